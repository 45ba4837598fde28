"""Names for array types, and a table of columns that costs no import of pandas."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


class Columns(dict[str, Array]):
    """Named arrays of one length."""

    @property
    def size(self) -> int:
        return len(next(iter(self.values()))) if self else 0

    def take(self, rows: Array | slice) -> "Columns":
        if isinstance(rows, np.ndarray) and rows.dtype == bool:
            rows = np.flatnonzero(rows)
        return Columns({name: values[rows] for name, values in self.items()})

    def records(self) -> Iterator[dict[str, Any]]:
        for values in zip(*(column.tolist() for column in self.values()), strict=True):
            yield dict(zip(self, values, strict=True))

    @staticmethod
    def of_rows(rows: Sequence[tuple[Any, ...]], types: Mapping[str, type]) -> "Columns":
        return Columns(
            {
                name: np.array([row[at] for row in rows], kind)
                for at, (name, kind) in enumerate(types.items())
            }
        )

    @staticmethod
    def concat(parts: Sequence["Columns"]) -> "Columns":
        if len(parts) == 1:
            return parts[0]
        return Columns({name: np.concatenate([p[name] for p in parts]) for name in parts[0]})


def ratio(top: Array, bottom: Array, otherwise: float = 0.0) -> Array:
    """Divide, with a stated value where the denominator is not positive."""
    result = np.full(np.broadcast(top, bottom).shape, otherwise)
    np.divide(top, bottom, out=result, where=bottom > 0)
    return result


def locate(keys: Array, wanted: Array) -> tuple[Array, Array]:
    """Where each wanted value stands among sorted keys, and whether it is there at all."""
    if not len(keys):
        return np.zeros(len(wanted), np.intp), np.zeros(len(wanted), bool)
    index = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
    return index, keys[index] == wanted
