"""Detection limits as the columns of a bedGraph."""

import numpy as np

from outprop.arrays import Titled
from outprop.calling.limits import Spans
from outprop.counts.keys import contig_of, position_of, touching


def as_bedgraph(spans: Spans, contigs: dict[str, int]) -> Titled:
    """Limits rounded up to two digits, so that neighbours can share a line."""
    scale = 10 ** (1 - np.floor(np.log10(spans.limit)))
    rounded = np.ceil(spans.limit * scale - 1e-9) / scale
    (starts, ends), first = touching(spans.start, spans.end, rounded)
    return {
        "chrom": np.array(list(contigs), object)[contig_of(starts)],
        "start": position_of(starts),
        "end": position_of(ends),
        "limit": rounded[first].astype(np.float32),
    }
