"""State that Python and compiled code share, and the calls between separately compiled parts.

numba compiles a kernel anew inside each of its callers. A `service` is compiled once, when it is
first called, and is reached by its address. So is a *hook*: a field of a `State` that holds
another part's service. That is how the engine calls a protocol that it has never seen.

This file holds all that extends numba for that. Under NUMBA_DISABLE_JIT none of it is used: a state
is then a plain object, and a service a plain function.
"""

import collections.abc
import ctypes
import inspect
import operator
import weakref
import zlib
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, partial, update_wrapper, wraps
from typing import Annotated, Any, ClassVar, TypeVar, get_args, get_origin

import numba
import numpy as np
from llvmlite import binding, ir
from numba import extending, types
from numba.core import cgutils

from planner.common.arrays import Bytes, Elements, Ints
from planner.common.compilation import IS_COMPILING, compiled_apart
from sim.engine.records import Record, Table, appended, dtype_of

Callback = Callable[..., None]  # a method in Python, which kernels call with whole numbers
_Function = TypeVar("_Function", bound=Callable[..., Any])
_WORD = ir.IntType(64)
_PAIR = types.UniTuple(types.int64, 2)
_SCALARS = {int: types.int64, float: types.float64, bool: types.boolean, None: types.none}
_ELEMENTS = {Bytes: np.uint8, Elements: np.uint16, Ints: np.int64}


class StateType(types.Type):
    """numba's type for the address of a state's words. Each field has its first word and type."""

    def __init__(self, name: str, fields: Mapping[str, tuple[int, Any]]) -> None:
        self.fields = fields
        layout = str([(field, at, str(kind)) for field, (at, kind) in fields.items()])
        super().__init__(f"{name}_{zlib.crc32(layout.encode()):x}")


class _ArrayType(types.Array):
    """A contiguous array that takes no index below 0, and so compiles and runs sooner."""

    def __init__(self, dtype: Any, ndim: int, layout: str = "C") -> None:
        super().__init__(dtype, ndim, layout, name=f"table({dtype}, {ndim}, {layout})")

    def copy(self, dtype: Any = None, ndim: int | None = None, layout: Any = None, **_: Any) -> Any:
        return _ArrayType(dtype or self.dtype, ndim or self.ndim, layout or self.layout)


class _HookType(types.Type):
    """The address of two words: a service and its state or, with no signature, a `Callback`."""

    def __init__(self, signature: Any) -> None:
        self.signature = signature
        super().__init__(f"hook{signature}")


def _type_of(annotation: Any) -> Any:
    """numba's type for what an annotation names."""
    origin, parts = get_origin(annotation), get_args(annotation)
    if origin is collections.abc.Callable:
        is_python = parts[0] is ...
        return _HookType(None if is_python else _type_of(parts[1])(*map(_type_of, parts[0])))
    if annotation in _SCALARS:
        return _SCALARS[annotation]
    if origin is Table:
        return _ArrayType(numba.from_dtype(dtype_of(parts[0])), 1, "C")
    if annotation in _ELEMENTS:
        return _ArrayType(numba.from_dtype(_ELEMENTS[annotation]), 1, "C")
    if origin is Annotated:
        return _type_of(parts[0]).copy(ndim=parts[1])
    if issubclass(annotation, State):
        return annotation._numba_type_
    if issubclass(annotation, Record):
        return numba.from_dtype(annotation.dtype)
    fields = inspect.get_annotations(annotation).values()
    return types.BaseTuple.from_types([*map(_type_of, fields)], annotation)


class State:
    """Tables, numbers, hooks and other states, which kernels reach through one pointer.

    A direct subclass declares them, a typed field a line. Tables start empty. Its own subclasses
    add what only Python needs. In a `Callback`, Python may replace a table, though no inner state.
    So no kernel keeps a row of a growing table across a call that can add one.
    """

    _numba_type_: ClassVar[Any]
    _blank: ClassVar[dict[str, Any]]
    _word_count: ClassVar[int]

    def __init_subclass__(cls, kind: type[StateType] = StateType) -> None:
        if State not in cls.__bases__:
            return
        fields, cls._blank, cls._word_count = {}, {}, 0
        for name, annotation in inspect.get_annotations(cls).items():
            field = _type_of(annotation)
            fields[name] = cls._word_count, field
            if isinstance(field, types.Array):
                element = _dtype_in(annotation)
                cls._blank[name] = np.zeros((0,) * field.ndim, element)
            elif isinstance(field, _HookType) or name in vars(cls):
                cls._blank[name] = vars(cls).get(name)
            is_number = field in _SCALARS.values()
            setattr(cls, name, (_Number if is_number else _Field)(name, cls._word_count, field))
            cls._word_count += 1 + getattr(field, "ndim", isinstance(field, _HookType))
        cls._numba_type_ = kind(cls.__name__, fields)

    def __init__(self, **fields: Any) -> None:
        words = (ctypes.c_int64 * self._word_count)()
        self.address, self._words = ctypes.addressof(words), memoryview(words).cast("B").cast("q")
        self._gaps: dict[str, list[range]] = {}
        for name, value in (self._blank | fields).items():
            getattr(type(self), name).__set__(self, value)

    def bind(self, state: "State", **services: Callable[..., Any]) -> None:
        """Have these hooks call these services, with `state` as their first argument."""
        for name, function in services.items():
            getattr(type(self), name).__set__(self, partial(function, weakref.proxy(state)))

    def add(self, **more: Any) -> range:
        """Append rows to the named tables. Gives where they are in the first."""
        first = next(iter(more))
        start = len(getattr(self, first))
        for name, rows in more.items():
            setattr(self, name, appended(getattr(self, name), rows))
        return range(start, len(getattr(self, first)))

    def lend(self, name: str, rows: Any) -> range:
        """Find a place in a table for rows that are needed only until `take_back`."""
        for number, gap in enumerate(gaps := self._gaps.get(name, [])):
            if len(gap) >= len(rows):
                gaps[number], place = gap[len(rows) :], gap[: len(rows)]
                getattr(self, name)[place.start : place.stop] = rows
                return place
        return self.add(**{name: rows})

    def take_back(self, **places: range) -> None:
        """Free ranges of the named tables."""
        for name, place in places.items():
            gaps: list[range] = []
            for gap in sorted([*self._gaps.get(name, ()), place], key=lambda gap: gap.start):
                follows = gaps and gaps[-1].stop == gap.start
                gaps += [range(gaps.pop().start, gap.stop) if follows else gap] * bool(gap)
            self._gaps[name] = gaps


def _dtype_in(annotation: Any) -> Any:
    inner = get_args(annotation)[0]
    if get_origin(annotation) is Table:
        return dtype_of(inner)
    return _ELEMENTS.get(annotation) or _ELEMENTS[inner]


class _Field:
    """Keeps a table, a state or a hook alive, and writes where it is into the state's words."""

    def __init__(self, name: str, at: int, kind: Any) -> None:
        self._name, self._at, self._kind = name, at, kind

    def __set__(self, state: State, value: Any) -> None:
        if isinstance(self._kind, types.Array):
            blank = state._blank[self._name]
            fits = (value.dtype, value.ndim) == (blank.dtype, blank.ndim)
            assert fits and value.flags.c_contiguous, self._name
            words = value.ctypes.data, *value.shape
        elif isinstance(self._kind, StateType):
            words = (value.address,)
        elif value is None:
            value, words = lambda *_: False, (0, 0)
        elif self._kind.signature is None:
            method = weakref.WeakMethod(value)  # or a run's memory would outlast it
            value = lambda *numbers: method()(*numbers)  # type: ignore[misc]  # noqa: E731
            words = 0, id(value)
        else:
            code = value.func.link(self._kind.signature) if IS_COMPILING else 0
            words = code, value.args[0].address
        vars(state)[self._name] = value
        for at, word in enumerate(words, self._at):
            state._words[at] = word


class _Number(_Field):
    """A number, which lives in the state's words alone."""

    def __get__(self, state: State | None, _: type) -> Any:
        if state is None:
            return self
        if self._kind is types.float64:
            return state._words.cast("B").cast("d")[self._at]
        return state._words[self._at] if self._kind is types.int64 else state._words[self._at] != 0

    def __set__(self, state: State, value: Any) -> None:
        if self._kind is types.float64:
            state._words.cast("B").cast("d")[self._at] = value
        else:
            state._words[self._at] = int(value)


@extending.register_model(StateType)
@extending.register_model(_HookType)
class WordsModel(extending.models.PrimitiveModel):
    """How LLVM holds the address of some words."""

    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _WORD.as_pointer())


extending.register_model(_ArrayType)(extending.models.ArrayModel)


@extending.unbox(StateType)
def _unbox(_: StateType, state: Any, c: Any) -> Any:
    number = c.pyapi.object_getattr_string(state, "address")
    address = c.pyapi.long_as_voidptr(number)
    c.pyapi.decref(number)
    return extending.NativeValue(c.builder.bitcast(address, _WORD.as_pointer()))


@extending.infer_getattr
class _Fields(numba.core.typing.templates.AttributeTemplate):
    key = StateType

    def generic_resolve(self, state: StateType, name: str) -> Any:
        return state.fields[name][1] if name in state.fields else None


def _word(builder: Any, words: Any, at: int, kind: Any = _WORD) -> Any:
    """A pointer to one of some words, as a value of this kind."""
    return builder.bitcast(builder.gep(words, [_WORD(at)], inbounds=True), kind.as_pointer())


@extending.lower_getattr_generic(StateType)
def _read_field(context: Any, builder: Any, state: StateType, words: Any, name: str) -> Any:
    at, kind = state.fields[name]
    model = context.data_model_manager[kind]
    if isinstance(kind, _HookType):
        return _word(builder, words, at)
    if isinstance(kind, StateType):
        inner = builder.load(_word(builder, words, at, _WORD.as_pointer()))
        inner.set_metadata("invariant.load", builder.module.add_metadata([]))
        return inner
    if not isinstance(kind, types.Array):
        return model.load_from_data_pointer(
            builder, _word(builder, words, at, model.get_data_type())
        )
    shape = [builder.load(_word(builder, words, at + 1 + axis)) for axis in range(kind.ndim)]
    data = builder.load(_word(builder, words, at, context.get_data_type(kind.dtype).as_pointer()))
    return _array(context, builder, kind, data, shape)


def _array(context: Any, builder: Any, kind: _ArrayType, data: Any, shape: Sequence[Any]) -> Any:
    steps = [_WORD(numba.np.numpy_support.as_dtype(kind.dtype).itemsize)]
    for length in reversed(shape[1:]):
        steps.insert(0, builder.mul(steps[0], length))
    model = context.data_model_manager[kind]
    array = model.set(builder, model.get_value_type()(None), data, "data")
    array = model.set(builder, array, steps[-1], "itemsize")
    for name, values in (("shape", shape), ("strides", steps)):
        array = model.set(builder, array, cgutils.pack_array(builder, values), name)
    return array


def _locate(context: Any, builder: Any, signature: Any, args: Any) -> tuple[Any, list[Any]]:
    """Where `array[index]` starts, and the axes that are left."""
    (kind, index, *_), offset = signature.args, _WORD(0)
    model, is_one = context.data_model_manager[kind], isinstance(index, types.Integer)
    places = (
        [(args[1], index)]
        if is_one
        else zip(cgutils.unpack_tuple(builder, args[1]), index, strict=True)
    )
    shape = cgutils.unpack_tuple(builder, model.get(builder, args[0], "shape"))
    given = [context.cast(builder, place, own, types.int64) for place, own in places]
    for axis, length in enumerate(shape):
        place = given[axis] if axis < len(given) else _WORD(0)
        offset = builder.add(builder.mul(offset, length), place) if axis else place
    return builder.gep(model.get(builder, args[0], "data"), [offset]), shape[len(given) :]


@extending.lower_builtin(operator.getitem, _ArrayType, types.Integer)
@extending.lower_builtin(operator.getitem, _ArrayType, _PAIR)
def _read_item(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    (place, shape), kind = _locate(context, builder, signature, args), signature.return_type
    if shape:
        return _array(context, builder, kind, place, shape)
    return context.data_model_manager[kind].load_from_data_pointer(builder, place)


@extending.lower_builtin(operator.setitem, _ArrayType, types.Integer, types.Any)
@extending.lower_builtin(operator.setitem, _ArrayType, _PAIR, types.Any)
def _write_item(context: Any, builder: Any, signature: Any, args: Any) -> None:
    kind, (place, _) = signature.args[0].dtype, _locate(context, builder, signature, args)
    value = context.cast(builder, args[2], signature.args[2], kind)
    builder.store(context.data_model_manager[kind].as_data(builder, value), place)


@extending.lower_setattr_generic(StateType)
def _write_field(context: Any, builder: Any, signature: Any, args: Any, name: str) -> None:
    at, kind = signature.args[0].fields[name]
    model = context.data_model_manager[kind]
    value = model.as_data(builder, context.cast(builder, args[1], signature.args[1], kind))
    builder.store(value, _word(builder, args[0], at, value.type))


def _call_code(context: Any, builder: Any, code: Any, signature: Any, args: Sequence[Any]) -> Any:
    """Call compiled code at an address. An exception there passes up, as through any call."""
    convention, result, kinds = context.call_conv, signature.return_type, signature.args
    function = builder.inttoptr(code, convention.get_function_type(result, kinds).as_pointer())
    status, value = convention.call_function(builder, function, result, kinds, args)
    with cgutils.if_unlikely(builder, status.is_error):
        convention.return_status_propagate(builder, status)
    return value


def _call_python(context: Any, builder: Any, function: Any, numbers: Sequence[Any]) -> None:
    python = context.get_python_api(builder)
    boxed = [python.long_from_longlong(each) for each in numbers]
    result = python.call_function_objargs(builder.inttoptr(function, python.pyobj), boxed)
    for each in (*boxed, result):
        python.decref(each)
    with cgutils.if_unlikely(builder, cgutils.is_null(builder, result)):
        context.call_conv.return_exc(builder)


def _call_hook(_: Any, hook: _HookType, *given: Any) -> Any:
    own = hook.signature or types.none(*[types.int64] * len(given))

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        code, subject = (builder.load(_word(builder, args[0], at)) for at in (0, 1))
        values = cgutils.unpack_tuple(builder, args[1], len(given))
        if not hook.signature:
            _call_python(context, builder, subject, values)
            return context.get_dummy_value()
        result = cgutils.alloca_once(builder, context.get_value_type(own.return_type), zfill=True)
        with builder.if_then(cgutils.is_not_null(builder, code), likely=True):
            state = builder.inttoptr(subject, _WORD.as_pointer())
            bound = own.return_type(hook, *own.args)  # a state is passed just as a hook is
            builder.store(_call_code(context, builder, code, bound, [state, *values]), result)
        return builder.load(result)

    return own.return_type(hook, types.StarArgTuple.from_types(own.args)), emit


# `call(state.hook, …)`. A hook that is not bound does nothing, and gives False.
call = operator.call
if IS_COMPILING:
    call = extending.intrinsic(_call_hook)


def words_named(builder: Any, name: str) -> Any:
    """A pointer to the words that a symbol stands for, in whichever process the code is loaded."""
    return builder.module.globals.get(name) or ir.GlobalVariable(builder.module, _WORD, name)


class _Service:
    """Its callers find two words under its name: its code and, until that is there, `link`."""

    def __init__(self, function: Callable[..., Any], is_entry: bool) -> None:
        update_wrapper(self, function)
        self._is_entry = is_entry
        *arguments, result = map(_type_of, inspect.get_annotations(function).values())
        self._function, self._signature, self._linker = function, result(*arguments), self.link
        self._name = f"{function.__module__}.{function.__qualname__}"
        self._words = (ctypes.c_int64 * 2)(0, id(self._linker))
        binding.add_symbol(self._name, ctypes.addressof(self._words))
        extending.type_callable(self)(lambda _: wraps(function)(lambda *_, **__: self._signature))
        extending.lower_builtin(self, *arguments)(self._emit)

    @cached_property
    def _compiled(self) -> Any:
        return compiled_for(compiled_apart(self._function, self._is_entry), self._signature)

    def __call__(self, *args: Any) -> Any:
        assert self._is_entry, self._name
        return self._compiled.entry_point(*args)

    def link(self, as_hook: Any = None) -> int:
        """Load or compile its code, and give the address. A hook's signature must be its own."""
        own = self._signature
        assert as_hook is None or as_hook == own.return_type(*own.args[1:]), self._name
        self._words[0] = address_of(self._compiled)
        return int(self._words[0])

    def _emit(self, context: Any, builder: Any, signature: Any, args: Any) -> Any:
        words = words_named(builder, self._name)
        with cgutils.if_unlikely(builder, cgutils.is_null(builder, builder.load(words))):
            _call_python(context, builder, builder.load(builder.gep(words, [_WORD(1)])), ())
        return _call_code(context, builder, builder.load(words), signature, args)


def compiled_for(dispatcher: Any, signature: Any) -> Any:
    """A kernel's code for one signature."""
    dispatcher.compile(signature)
    return dispatcher.overloads[signature.args]


def address_of(compiled: Any) -> int:
    """Where that code starts."""
    return int(compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name))


def service(function: _Function) -> _Function:
    """Compile a function by itself, once for all its callers. Its annotations are its signature."""
    compiled: Any = _Service(function, is_entry=False) if IS_COMPILING else function
    return compiled


def entry_point(function: _Function) -> _Function:
    """A `service` that Python can call too."""
    compiled: Any = _Service(function, is_entry=True) if IS_COMPILING else function
    return compiled
