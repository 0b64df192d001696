"""Passing a named tuple of tables between kernels as one pointer.

numba would spell out all its arrays at every call: hundreds of arguments, which are slow to pass
and slower still to compile.
"""

import zlib
from collections.abc import Callable
from typing import Any, TypeVar

from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    infer_getattr,
    intrinsic,
    lower_getattr_generic,
    models,
    register_model,
)

Tables = TypeVar("Tables")


class Borrowed(types.Type):
    """numba's type for a pointer to a named tuple."""

    def __init__(self, tables: Any) -> None:
        self.tables = tables
        # The fields count in the name, since compiled functions are told apart by it.
        super().__init__(f"{tables.instance_class.__name__}_{zlib.crc32(tables.name.encode()):x}")


@register_model(Borrowed)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Borrowed) -> None:
        super().__init__(manager, kind, manager.lookup(kind.tables).get_value_type().as_pointer())


@infer_getattr
class _Fields(AttributeTemplate):
    key = Borrowed

    def generic_resolve(self, kind: Borrowed, name: str) -> Any:
        return dict(zip(kind.tables.fields, kind.tables, strict=True)).get(name)


@lower_getattr_generic(Borrowed)
def _read_field(_: Any, builder: Any, kind: Borrowed, pointer: Any, name: str) -> Any:
    return builder.load(cgutils.gep_inbounds(builder, pointer, 0, kind.tables.fields.index(name)))


def _borrow(_: Any, tables: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return cgutils.alloca_once_value(builder, args[0])

    return Borrowed(tables)(tables), emit


# Reads like the tuple itself, until the kernel that borrowed it returns.
borrow: Callable[[Tables], Tables] = intrinsic(_borrow)
