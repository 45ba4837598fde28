"""The depth and the detection limit of each target or amplicon."""

from collections.abc import Callable
from typing import Any

import numpy as np

from outprop.arrays import Array, Flags, Ints, Texts, transposed
from outprop.calling.limits import TargetPiece
from outprop.counts.blocks import Counts
from outprop.counts.keys import contig_of, make_keys, position_of, touching

# A region has dropped out below this depth, or below this share of the sample's median depth.
DROPOUT_DEPTH, DROPOUT_SHARE = 10, 0.1
COLUMNS = (
    *("chrom", "start", "end", "name", "depth", "min_depth"),
    *("covered", "limit", "worst_limit", "dropout", "genes"),
)
GAP_COLUMNS = ("chrom", "start", "end", "genes")
GenesIn = Callable[[str, int, int], list[str]]


def _positions_before(target: Ints, keys: Ints) -> Ints:
    lengths = target[1] - target[0]
    at = np.maximum(np.searchsorted(target[0], keys, "right") - 1, 0)
    return np.asarray(
        (np.cumsum(lengths) - lengths)[at] + np.clip(keys - target[0][at], 0, lengths[at])
    )


def _own_parts(starts: Ints, ends: Ints) -> tuple[Ints, Ints]:
    """Returns each region less what its neighbours cover too, unless that leaves nothing.

    The starts are sorted.
    """
    first = np.maximum(starts, np.append(0, np.maximum.accumulate(ends)[:-1]))
    last = np.minimum(ends, np.append(starts[1:], ends[-1:]))
    return np.where(first < last, first, starts), np.where(first < last, last, ends)


def _has_dropped(depth: Array, median_depth: int) -> Flags:
    return np.asarray(depth < max(DROPOUT_DEPTH, DROPOUT_SHARE * median_depth))


class Coverage:
    """Only positions of the target count. Without regions, each contig is one."""

    def __init__(
        self, counts: Counts, target: Ints, genes_in: GenesIn | None, least_depth: int | None
    ) -> None:
        self._genes_in, self._least = genes_in, least_depth or DROPOUT_DEPTH
        self._gaps: list[Ints] = [np.empty((2, 0), np.int64)]
        self.deep_sites = self._sum_of_deep = 0
        self._contigs, self._target = list(counts.contigs), target
        regions = sorted(counts.regions, key=lambda region: tuple(region[1:]))
        if not regions:
            contigs = np.unique(contig_of(target[0]))
            last = np.searchsorted(target[0], make_keys(contigs + 1, 0)) - 1
            lengths = np.array(list(counts.contigs.values()), np.int64)[contigs]
            starts = make_keys(contigs, 0)
            ends = np.maximum(starts + lengths, target[1][last])
            regions = [("", *edges) for edges in zip(starts, ends, strict=True)]
        names, starts, ends = transposed(regions, (object, np.int64, np.int64))
        self._names, self._edges = names, np.array([starts, ends])
        # A neighbour's reads would hide that an amplicon has dropped out.
        is_tiled = "primers" in counts.settings and len(names) > 1
        self._parts = np.array(_own_parts(starts, ends)) if is_tiled else self._edges
        self._sums = np.zeros((3, len(names)))  # sites, depth and the log of the limit
        self._least_depth, self._worst_limit = np.full(len(names), np.inf), np.zeros(len(names))

    def add(self, piece: TargetPiece) -> None:
        spans = piece.spans
        self._gaps.append(touching(spans.start[spans.depth == 0], spans.end[spans.depth == 0])[0])
        deep = spans.depth[spans.depth >= self._least]
        self.deep_sites, self._sum_of_deep = (
            self.deep_sites + len(deep),
            self._sum_of_deep + int(deep.sum()),
        )
        if piece.block is None or piece.limit is None:
            return
        keys, depth = piece.block.sites.key, piece.block.sites.depth
        at = np.flatnonzero((self._parts[0] <= keys[-1]) & (self._parts[1] > keys[0]))
        edges = np.searchsorted(keys, self._parts[:, at])
        at, edges = at[edges[0] < edges[1]], edges[:, edges[0] < edges[1]]

        def reduced(how: np.ufunc, values: Array) -> Array:
            return np.asarray(how.reduceat(np.append(values, 0.0), edges.T.ravel())[::2])

        for sums, values in zip(self._sums, (depth > 0, depth, np.log(piece.limit)), strict=True):
            sums[at] += reduced(np.add, values)
        self._least_depth[at] = np.minimum(self._least_depth[at], reduced(np.minimum, depth))
        self._worst_limit[at] = np.maximum(self._worst_limit[at], reduced(np.maximum, piece.limit))

    def figures(self) -> dict[str, Any]:
        """Returns the share of the target that is deep enough, its mean depth, and the gaps."""
        gaps, size = (
            touching(*np.hstack(self._gaps))[0],
            int((self._target[1] - self._target[0]).sum()),
        )
        columns = np.array(self._contigs, object)[contig_of(gaps[0])], *position_of(gaps)
        return {
            "deep_share": self.deep_sites / size if size else 0.0,
            "deep_depth": round(self._sum_of_deep / max(self.deep_sites, 1)),
            "gaps": dict(
                zip(GAP_COLUMNS, (*columns, [self._genes(x[:, None]) for x in gaps.T]), strict=True)
            ),
        }

    def _genes(self, stretches: Ints) -> str:
        if self._genes_in is None:
            return ""
        each = zip(contig_of(stretches[0]).tolist(), *position_of(stretches).tolist(), strict=True)
        found = (
            x
            for contig, start, end in each
            for x in self._genes_in(self._contigs[contig], start, end)
        )
        return ",".join(dict.fromkeys(found))

    def _lost_genes(self, dropout: Flags) -> Texts:
        """Returns the genes of a region that dropped out, and otherwise those of its gaps."""
        found, gaps = np.full(len(dropout), "", object), touching(*np.hstack(self._gaps))[0]
        for at, (start, end) in enumerate(self._parts.T.tolist() if self._genes_in else ()):
            inside = gaps[
                :, np.searchsorted(gaps[1], start, "right") : np.searchsorted(gaps[0], end)
            ]
            found[at] = self._genes(
                self._parts[:, [at]] if dropout[at] else np.clip(inside, start, end)
            )
        return found

    def dropouts(self, median_depth: int) -> list[tuple[str, str, int, int]]:
        """Returns the name of each region that dropped out, and the stretch that only it covers."""
        size = np.diff(_positions_before(self._target, self._parts), axis=0)[0]
        at = np.flatnonzero(
            (size > 0) & _has_dropped(self._sums[1] / np.maximum(size, 1), median_depth)
        )
        starts, ends = position_of(self._parts[:, at]).tolist()
        contigs = [self._contigs[x] for x in contig_of(self._parts[0, at])]
        return list(zip(self._names[at], contigs, starts, ends, strict=True))

    def table(self, median_depth: int) -> dict[str, Any]:
        """Returns a row for each region.

        A limit is the geometric mean, with 1 for an uncovered position.
        """
        if not self._target.size:
            return {name: [] for name in COLUMNS}
        size = np.diff(_positions_before(self._target, self._parts), axis=0)[0]
        covered, depth, log_limit = self._sums / np.maximum(size, 1)
        columns = (
            np.array(self._contigs, object)[contig_of(self._edges[0])],
            *position_of(self._edges),
            self._names,
            depth,
            np.where(covered < 1, 0, self._least_depth).astype(np.int64),
            covered,
            np.exp(log_limit),
            np.where(covered < 1, 1, self._worst_limit),
            dropout := _has_dropped(depth, median_depth),
            self._lost_genes(dropout),
        )
        return {name: values[size > 0] for name, values in zip(COLUMNS, columns, strict=True)}
