"""Tables of plain numbers, which is the form in which compiled loops keep their state.

A record is declared as a class with a typed field a line. A table of them is a numpy structured
array. Kernels and Python both read a row's fields as attributes, which mypy checks.
"""

import inspect
from collections.abc import Callable, Iterator, Sequence
from typing import Annotated, Any, ClassVar, Protocol, Self, TypeVar, cast, overload

import numpy as np
from numpy.typing import NDArray

from planner.common.arrays import Bytes, Ints

Count = int
Ticks = int  # a time, or a length of time
Row = int  # a place in another table
Small = Annotated[int, "32 bits"]  # for the records of which there are most
ByteRows = Annotated[Bytes, 2]  # this and the next two say their number of axes
ByteBlocks = Annotated[Bytes, 3]
IntRows = Annotated[Ints, 2]

NEVER = 2**62  # a tick later than any run, and a count that is never reached
NONE = -1  # no row

widened: Callable[[Small], int] = np.int64  # type: ignore[assignment]

_Item = TypeVar("_Item", covariant=True)
_Any = TypeVar("_Any")
_TYPES: dict[Any, Any] = {int: np.int64, Small: np.int32, float: np.float64, bool: np.bool_}


class Table(Protocol[_Item]):
    """A numpy array, as mypy is to see it."""

    @overload
    def __getitem__(self, at: int, /) -> _Item: ...
    @overload
    def __getitem__(self, at: str, /) -> NDArray[Any]: ...
    @overload
    def __getitem__(self, at: slice | list[int] | NDArray[Any], /) -> Self: ...
    def __setitem__(self, at: Any, value: Any, /) -> None: ...
    def __len__(self) -> int: ...
    def __iter__(self) -> Iterator[_Item]: ...
    def __array__(self) -> NDArray[Any]: ...
    def copy(self) -> Self: ...
    def tolist(self) -> Any: ...


def _field(name: str) -> property:
    """A field as an attribute. Its value is Python's own int, which cannot overflow."""
    return property(lambda row: row[name].item(), lambda row, value: row.__setitem__(name, value))


class Record:
    """A row of a table. Its fields are int, float or bool, and 0 unless they have a default."""

    dtype: ClassVar[np.dtype[Any]]
    _blank: ClassVar[NDArray[Any]]

    def __init_subclass__(cls) -> None:
        fields = inspect.get_annotations(cls)
        layout = np.dtype([(name, _TYPES[kind]) for name, kind in fields.items()], align=True)
        row = type(cls.__name__, (np.void,), {"__slots__": (), **{n: _field(n) for n in fields}})
        cls.dtype = np.dtype((row, layout))
        cls._blank = np.zeros(1, cls.dtype)
        cls._blank[0] = tuple(vars(cls).get(name, 0) for name in fields)

    @classmethod
    def table(cls, count: int = 0, /, **columns: Any) -> Table[Self]:
        """So many rows, with a value or a column of values for each field that is named."""
        # Copying a structured array goes field by field, and copying its bytes does not.
        table = np.tile(cls._blank.view(np.uint8), count).view(cls.dtype)
        for name, values in columns.items():
            table[name] = values
        return cast("Table[Self]", table)

    @classmethod
    def zeros(cls, count: int) -> Table[Self]:
        """So many rows of zeros, defaults or not. They take no memory until they are written."""
        return cast("Table[Self]", np.zeros(count, cls.dtype))

    @classmethod
    def of(cls, rows: Sequence[tuple[Any, ...]]) -> Table[Self]:
        """Rows with all their fields, in order."""
        return cast("Table[Self]", np.array(rows, cls.dtype))


def dtype_of(element: Any) -> Any:
    """numpy's type for the rows of a `Table` of records or of numbers."""
    return np.dtype(_TYPES.get(element) or element.dtype)


def rows_in(table: _Any, place: range) -> _Any:
    """A range of a table, which can be written to."""
    whole: Any = table
    return cast("_Any", whole[place.start : place.stop])


def joined(tables: Sequence[Table[_Any]]) -> Table[_Any]:
    """The rows of some tables of one kind."""
    arrays = [np.asarray(each) for each in tables]
    return cast("Table[_Any]", np.concatenate(arrays, dtype=arrays[0].dtype))


def numbers(count: int = 0) -> Any:
    """So many zeros, to serve as `Ints` or as a `Table` of whole numbers."""
    return np.zeros(count, np.int64)


def starts(counts: Sequence[int] | Ints, first: int = 0) -> Ints:
    """Where each run begins, when runs of these lengths follow one another from `first`."""
    lengths = np.asarray(counts, dtype=np.int64)
    return first + np.cumsum(lengths) - lengths


def appended(table: _Any, more: Any) -> _Any:
    """A table with more rows. It keeps spare room, so that many small additions stay cheap."""
    old: Any = table
    size, whole = len(old) + len(more), old.base
    if not (isinstance(whole, np.ndarray) and whole.dtype == old.dtype and len(whole) >= size):
        whole = np.zeros((size + len(old) // 2, *old.shape[1:]), old.dtype)
        whole[: len(old)] = old
    whole[len(old) : size] = more
    longer: Any = whole[:size]
    return longer
