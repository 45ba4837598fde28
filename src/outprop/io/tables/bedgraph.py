"""Detection limits as a bedGraph."""

import base64
import gzip
import json
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from outprop.arrays import Ints
from outprop.calling.limits import Spans
from outprop.counts.keys import contig_of, position_of, touching

MOST_PACKED = 2_000_000
# All numbers of two digits, from 1e-10 up to 1.
_LIMITS = np.array(
    [float(f"{x}e{power}") for power in range(-11, -1) for x in range(10, 100)] + [1]
)


def _rounded(spans: Spans) -> tuple[Ints, Ints, Ints]:
    """Starts, ends, and limits as indexes: rounded up to two digits, so that neighbours join."""
    powers = np.floor(np.log10(limit := np.clip(spans.limit, _LIMITS[0], 1))).astype(np.intp) + 10
    digits = np.ceil(limit * (10.0 ** (11 - np.arange(11)))[powers] - 1e-9).astype(np.intp)
    rounded = 90 * powers + digits - 10
    (starts, ends), first = touching(spans.start, spans.end, rounded)
    return starts, ends, rounded[first]


def write_bedgraph(
    parts: Iterable[Spans], contigs: dict[str, int], path: Path, packed: bool
) -> None:
    import pyarrow as pa

    from outprop.io.tables.tsv import as_lines, write_parts

    names = pa.array(list(contigs), pa.string())
    texts = pa.array(_LIMITS.astype(np.float32)).cast(pa.string())

    def lines(spans: Spans) -> bytes:
        starts, ends, limits = _rounded(spans)
        columns = names.take(contig_of(starts)), position_of(starts), position_of(ends)
        return as_lines(pa.table([*columns, texts.take(limits)], names=[*"csel"]))

    write_parts(map(lines, parts), path, packed)


class PackedLimits:
    """The bedGraph's lines in few bytes, for the report. A wide target has none."""

    def __init__(self, contigs: dict[str, int], positions: int) -> None:
        self._names, self._is_kept = list(contigs), positions <= MOST_PACKED
        self._lines: list[Ints] = [np.empty((3, 0), np.int64)]

    def add(self, spans: Spans) -> None:
        if self._is_kept and spans.size:
            self._lines.append(np.array(_rounded(spans)))

    def packed(self) -> str | None:
        """Returns a line of JSON, followed by the limits' indexes as planes of their low and high
        bytes.
        """
        if not self._is_kept:
            return None
        starts, ends, limits = np.hstack(self._lines)
        stretches = [
            (self._names[start >> 32], start & 0xFFFFFFFF, end - start)
            for start, end in touching(starts, ends)[0].T.tolist()
        ]
        planes = np.repeat(limits.astype("<u2"), ends - starts).view(np.uint8).reshape(-1, 2).T
        raw = json.dumps(stretches).encode() + b"\n" + planes.tobytes()
        return base64.b64encode(gzip.compress(raw, 3, mtime=0)).decode()
