"""A target of any size as a few hundred bins, and its shallow stretches."""

from typing import Any

import numpy as np

from outprop.arrays import Array, Flags, ratio
from outprop.calling.limits import Spans, TargetPiece
from outprop.counts.blocks import Counts
from outprop.counts.keys import contig_of, position_of, touching
from outprop.counts.proportions import listed_rows
from outprop.model.stats._loops import distinct

BINS = 400
LIMITS = (0.01, 0.005, 0.001)
SHALLOW_SHARE = 0.2
_MOST_STRETCHES = 200
_STEPS = 1024  # to a doubling of depth, in the histogram that gives the median


def median_depth(counts: Counts) -> int:
    """Returns the median depth of the covered sites.

    It is exact up to 1,400, and within 0.1% above.
    """
    sites = np.zeros(34 * _STEPS, np.int64)
    for block in counts.blocks():
        depths, inverse = distinct(block.sites.depth)
        steps = np.round(np.log2(np.maximum(depths, 1)) * _STEPS).astype(np.int64)
        np.add.at(sites, steps, np.bincount(inverse) * (depths > 0))
    middle = np.searchsorted(np.cumsum(sites), sites.sum() / 2)
    return round(2 ** (int(middle) / _STEPS)) if sites.any() else 0


class Tracks:
    """Positions are laid end to end along the target; that is their *offset*."""

    def __init__(self, counts: Counts, target: Array) -> None:
        self._target, self._names = target, list(counts.contigs)
        self._offsets = np.append(0, np.cumsum(target[1] - target[0]))
        self.size = int(self._offsets[-1])
        self.depth = median_depth(counts)
        self._width = max(-(-self.size // BINS), 1)
        self._bins = -(-self.size // self._width)
        starts = np.arange(self._bins) * self._width
        at = np.searchsorted(self._offsets, starts, "right") - 1
        self._first_keys = target[0][at] + starts - self._offsets[at]  # of the bins
        self._sums = {x: np.zeros(self._bins) for x in ("sites", "depth", "limit", "mean", "of")}
        self._noise, self._worst = np.zeros((2, self._bins))
        self._under = np.zeros(len(LIMITS), np.int64)
        self._shallow: list[Spans] = []

    def offset(self, keys: Array) -> Array:
        at = np.maximum(np.searchsorted(self._target[0], keys, "right") - 1, 0)
        return np.asarray(self._offsets[at] + keys - self._target[0][at])

    def add(self, piece: TargetPiece, is_noise: Flags) -> None:
        """Takes in a piece of the target.

        ``is_noise`` marks the block's substitutions that are no outliers.
        """
        spans, block = piece.spans, piece.block
        self._shallow.append(
            _joined(spans.take((spans.depth < SHALLOW_SHARE * self.depth) | (spans.depth == 0)))
        )
        if block is None or piece.limit is None or piece.background is None:
            return
        self._under += [np.count_nonzero(piece.limit < limit) for limit in LIMITS]
        first = np.searchsorted(block.sites.key, self._first_keys)
        bins = np.flatnonzero(np.diff(first, append=block.sites.size))
        depth, known = block.sites.depth, np.isfinite(piece.background)
        for name, values in (
            ("sites", depth > 0),
            ("depth", depth),
            ("limit", np.log(piece.limit)),
            ("mean", np.where(known, piece.background * depth, 0)),
            ("of", depth * known),
        ):
            self._sums[name][bins] += np.add.reduceat(values, first[bins], dtype=float)
        worst = np.maximum.reduceat(piece.limit, first[bins])
        self._worst[bins] = np.maximum(self._worst[bins], worst)
        noisy = listed_rows(block).take(is_noise & (block.alleles.alt_reads > 0))
        at = self.offset(block.sites.key[noisy.site]) // self._width
        np.maximum.at(self._noise, at, ratio(noisy.alt_reads, noisy.depth))

    def shares_under_limits(self) -> dict[str, float]:
        shares = self._under / max(self.size, 1)
        return dict(zip(map(str, LIMITS), shares.tolist(), strict=True))

    def covered(self) -> int:
        return int(self._sums["sites"].sum())

    def binned(self) -> dict[str, Any]:
        """Returns the figures of each bin.

        A bin's limit is the geometric mean, with 1 for its uncovered positions.
        """
        starts = np.arange(self._bins) * self._width
        widths = np.minimum(self._width, self.size - starts)
        keys = self._first_keys
        contigs, first = np.unique(contig_of(self._target[0]), return_index=True)
        return {
            "size": self.size,
            "width": self._width,
            "contigs": {
                "name": [self._names[contig] for contig in contigs],
                "offset": self._offsets[first],
            },
            "contig": np.searchsorted(contigs, contig_of(keys)),
            "pos": position_of(keys) + 1,
            "depth": self._sums["depth"] / widths,
            "limit": np.exp(self._sums["limit"] / widths),
            "worst": np.where(self._sums["sites"] < widths, 1, self._worst),
            "background": ratio(self._sums["mean"], self._sums["of"], np.nan),
            "noise": self._noise,
        }

    def shallow(self) -> dict[str, Any]:
        found = _joined(Spans.concat(self._shallow))
        lengths = found.end - found.start
        longest = found.take(np.sort(np.argsort(-lengths, kind="stable")[:_MOST_STRETCHES]))
        return {
            "count": found.size,
            "positions": int(lengths.sum()),
            "longest": {
                "chrom": [self._names[contig] for contig in contig_of(longest.start)],
                "start": position_of(longest.start) + 1,
                "end": position_of(longest.end),
                "depth": longest.depth,
                "limit": longest.limit,
            },
        }


def _joined(spans: Spans) -> Spans:
    """Returns the spans joined where they touch, with their least depth and worst limit."""
    if not spans.size:
        return spans
    (starts, ends), first = touching(spans.start, spans.end)
    return Spans(
        start=starts,
        end=ends,
        depth=np.minimum.reduceat(spans.depth, first),
        limit=np.maximum.reduceat(spans.limit, first),
    )
