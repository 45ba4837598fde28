"""Detection limits as a bedGraph."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np
import pyarrow as pa

from outprop.calling.limits import Spans
from outprop.counts.keys import contig_of, position_of, touching
from outprop.formats.tables.tsv import as_lines, write_parts

# All numbers of two digits, from 1e-10 up to 1.
_LIMITS = np.array(
    [float(f"{x}e{power}") for power in range(-11, -1) for x in range(10, 100)] + [1]
)


def write_bedgraph(
    parts: Iterable[Spans], contigs: dict[str, int], path: Path, packed: bool
) -> None:
    """Limits are rounded up to two digits, so that neighbours can share a line."""
    names = pa.array(list(contigs), pa.string())
    texts = pa.array(_LIMITS.astype(np.float32)).cast(pa.string())

    def lines(spans: Spans) -> bytes:
        powers = (
            np.floor(np.log10(limit := np.clip(spans.limit, _LIMITS[0], 1))).astype(np.intp) + 10
        )
        digits = np.ceil(limit * (10.0 ** (11 - np.arange(11)))[powers] - 1e-9).astype(np.intp)
        rounded = 90 * powers + digits - 10
        (starts, ends), first = touching(spans.start, spans.end, rounded)
        columns = names.take(contig_of(starts)), position_of(starts), position_of(ends)
        return as_lines(pa.table([*columns, texts.take(rounded[first])], names=[*"csel"]))

    write_parts(map(lines, parts), path, packed)
