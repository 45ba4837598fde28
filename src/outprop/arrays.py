"""Names for array types, and the base of the tables that are made of them."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Ints = NDArray[np.integer[Any]]
Floats = NDArray[np.floating[Any]]
Flags = NDArray[np.bool_]
Texts = NDArray[np.object_]
Selection = Ints | Flags | slice
# Columns by their titles. Only for what is read from a file, or is about to be written to one.
Columns = dict[str, Array]


@dataclass(frozen=True, eq=False)
class Columnar:
    """A table whose fields are arrays, with the rows along their last axis.

    A field may also be such a table itself, or None. The first field is always an array.
    """

    @property
    def size(self) -> int:
        return int(getattr(self, next(iter(self.__dataclass_fields__))).shape[-1])

    def columns(self) -> dict[str, Any]:
        """Returns the fields that are not None."""
        values = ((name, getattr(self, name)) for name in self.__dataclass_fields__)
        return {name: value for name, value in values if value is not None}

    def take(self, rows: Selection) -> Self:
        if isinstance(rows, np.ndarray) and rows.dtype == bool:
            rows = np.flatnonzero(rows)
        return type(self)(**{name: _take(value, rows) for name, value in self.columns().items()})

    @classmethod
    def concat(cls, parts: Sequence[Self]) -> Self:
        if len(parts) == 1:
            return parts[0]
        return cls(**{x: _concat([getattr(part, x) for part in parts]) for x in parts[0].columns()})


def _take(value: Any, rows: Selection) -> Any:
    if isinstance(value, Columnar):
        return value.take(rows)
    return value[..., rows] if isinstance(rows, slice) else value.take(rows, axis=-1)


def _concat(values: list[Any]) -> Any:
    if isinstance(values[0], Columnar):
        return type(values[0]).concat(values)
    return np.concatenate(values, axis=-1)


def transposed(rows: Sequence[Sequence[Any]], types: Iterable[type]) -> list[Array]:
    """Returns an array for each column of these rows."""
    return [np.array([row[at] for row in rows], kind) for at, kind in enumerate(types)]


def records(table: Mapping[str, Array]) -> Iterator[dict[str, Any]]:
    for values in zip(*(column.tolist() for column in table.values()), strict=True):
        yield dict(zip(table, values, strict=True))


def stacked(parts: Sequence[Columns]) -> Columns:
    return {title: np.concatenate([part[title] for part in parts]) for title in parts[0]}


def ratio(top: Array, bottom: Array, otherwise: float = 0.0) -> Floats:
    """Returns the quotient, or ``otherwise`` where the denominator is not positive."""
    result = np.full(np.broadcast(top, bottom).shape, otherwise)
    np.divide(top, bottom, out=result, where=bottom > 0)
    return result


def locate(keys: Array, wanted: Array) -> tuple[Ints, Flags]:
    """Returns where each wanted value stands among sorted keys, and whether it is there at all."""
    if not len(keys):
        return np.zeros(len(wanted), np.intp), np.zeros(len(wanted), bool)
    index = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
    return index, keys[index] == wanted


def percent(fraction: float) -> str:
    """Returns the fraction as a percentage with two digits and no exponent."""
    return np.format_float_positional(float(f"{100 * fraction:.2g}"), trim="-") + "%"
