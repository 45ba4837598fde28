"""The counts in a VCF's own fields, and whether they show any noise."""

from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from outprop.arrays import Flags, Ints, locate, transposed
from outprop.counts.keys import make_keys
from outprop.counts.proportions import Names
from outprop.counts.spelling import BASES
from outprop.errors import OutpropError
from outprop.tables.cells import MAX_COUNT
from outprop.vcf.alleles import PLACEHOLDERS, alleles_of, is_plain, spelled, trimmed
from outprop.vcf.dialects import Dialect, Reading
from outprop.vcf.source import CHROM, FIRST_SAMPLE, FORMAT, INFO, POS, VcfSource

MAX_CELLS = 10_000_000  # records times samples
_FEWEST_NOISE_ROWS = 30
_NOISE_FRACTION, _NOISE_CALLS, _NEAR = 0.05, 2, 2
Entry = tuple[str, int, str, str, int, int, int, int, int, int]


@dataclass(frozen=True, eq=False)
class OwnCounts(Names):
    line: Ints
    number: Ints  # among the record's alleles; 0 for a substitution that is only implied
    calls: Ints
    depth: Ints
    calls_fwd: Ints  # negative where the strands are not known
    depth_fwd: Ints


def read_own_counts(
    source: VcfSource, dialect: Dialect, columns: Sequence[int | None], skipped: Counter[str]
) -> list[OwnCounts]:
    """For each sample, a row for every allele whose counts can be used."""
    if source.size * len(columns) > MAX_CELLS:
        raise OutpropError(
            f"{source.name}: expected at most {MAX_CELLS:,} records times samples, found "
            f"{source.size * len(columns):,}; choose a --sample, or use --bam"
        )
    found: list[list[Entry]] = [[] for _ in columns]
    for line, cells in source.records():
        pairs = (entry.partition("=") for entry in cells[INFO].split(";"))
        info = {f"INFO/{key}": value for key, _, value in pairs}
        for entries, column in zip(found, columns, strict=True):
            fields = info
            if column is not None:
                values = cells[FIRST_SAMPLE + column].split(":")
                fields = info | dict(zip(cells[FORMAT].split(":"), values, strict=False))
            entries += _entries(line, cells, fields, dialect, skipped)
    types = (object, int, object, object, *[int] * 6)
    return [_with_implied_rows(OwnCounts(*transposed(entries, types))) for entries in found]


def _entries(
    line: int, cells: list[str], fields: dict[str, str], dialect: Dialect, skipped: Counter[str]
) -> list[Entry]:
    alleles = alleles_of(cells)
    chrom, pos, ref = cells[CHROM], int(cells[POS]), alleles[0]
    real = [(n, alt) for n, alt in enumerate(alleles) if n and alt not in PLACEHOLDERS]
    plain = [(n, alt) for n, alt in real if is_plain(spelled(pos, ref, alt))]
    skipped["symbolic or ambiguous"] += len(real) - len(plain)
    try:
        depth, calls = dialect.read(fields, alleles)
    except (LookupError, ValueError):
        skipped["without counts"] += len(plain)
        return []
    forward: Reading = -1, [-1] * len(alleles)
    with suppress(LookupError, ValueError):
        forward = dialect.forward(fields, alleles) if dialect.forward else forward

    entries: list[Entry] = []
    for number, alt in plain:
        if (count := calls[number]) is None:
            skipped["without counts"] += 1
        elif not count <= depth <= MAX_COUNT:
            skipped["with calls above the depth"] += 1
        else:
            allele, by_strand = trimmed(spelled(pos, ref, alt)), forward[1][number] or 0
            entries.append((chrom, *allele, line, number, count, depth, by_strand, forward[0]))

    lists_all = not real or any(alt in PLACEHOLDERS[:3] for alt in alleles)
    is_site = pos and ref in set(BASES) and "INFO/END" not in fields and 0 < depth <= MAX_COUNT
    if lists_all and is_site and all(len(alt) == 1 for _, alt in real):
        # What a reference line leaves unexplained is shared out among the substitutions.
        left = 0 if real or calls[0] is None else max(depth - calls[0], 0)
        unlisted = [base for base in BASES if base not in alleles]
        for turn, base in enumerate(unlisted, pos):
            share = (left + turn % 3) // 3
            entries.append((chrom, pos, ref, base, line, 0, share, depth, -share, forward[0]))
    return entries


def _is_crowded(rows: OwnCounts) -> Flags:
    """Whether a row's site has other listed sites close by on both sides."""
    contig = np.unique(rows.chrom, return_inverse=True)[1]
    keys = make_keys(contig, rows.pos)
    sites, steps = np.unique(keys), np.arange(1, _NEAR + 1)
    near = [[locate(sites, keys + side * step)[1] for step in steps] for side in (-1, 1)]
    return np.asarray(np.any(near, axis=1).all(axis=0))


def _with_implied_rows(rows: OwnCounts) -> OwnCounts:
    """Zero calls can be inferred only where the file lists every site."""
    return rows.take((rows.number > 0) | _is_crowded(rows))


def has_background(rows: OwnCounts) -> Flags:
    """For each row, whether most rows of its kind (substitution, or other) look like noise.

    Noise is rare, and either of very few calls or at site after site. Variants are neither.
    """
    like_noise = (rows.calls <= _NOISE_CALLS) | _is_crowded(rows)
    like_noise &= rows.calls < _NOISE_FRACTION * rows.depth
    lengths = np.array([len(a) + len(b) for a, b in zip(rows.ref, rows.alt, strict=True)])
    found = np.zeros(rows.size, bool)
    for kind in (lengths == 2, lengths != 2):
        noise = int(like_noise[kind].sum())
        found[kind] = noise >= _FEWEST_NOISE_ROWS and 2 * noise > (rows.depth[kind] > 0).sum()
    return found
