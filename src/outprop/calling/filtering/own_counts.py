"""The counts in a VCF's own fields, and whether they show any noise."""

from collections import Counter
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import groupby
from typing import NamedTuple

import numpy as np

from outprop.arrays import Flags, Ints, locate, transposed
from outprop.counts.keys import make_keys
from outprop.counts.proportions import Names
from outprop.counts.spelling import BASES
from outprop.errors import OutpropError
from outprop.io.tables.cells import MAX_COUNT
from outprop.io.vcf.alleles import PLACEHOLDERS, alleles_of, is_plain, spelled, trimmed
from outprop.io.vcf.dialects import Dialect, Reading
from outprop.io.vcf.source import CHROM, FIRST_SAMPLE, FORMAT, INFO, POS, VcfSource

MAX_CELLS = 10_000_000  # records times samples
_FEWEST_NOISE_ROWS = 30
_NOISE_FRACTION, _NOISE_ALT_READS, _NEAR = 0.05, 2, 2
# Below this, the site's major allele is probably in a record that the file no longer has.
_LEAST_SHARE_COUNTED = 0.2
Entry = tuple[str, int, str, str, int, int, int, int, int, int]


@dataclass(frozen=True, eq=False)
class OwnCounts(Names):
    line: Ints
    number: Ints  # among the record's alleles; 0 for a substitution that is only implied
    alt_reads: Ints
    depth: Ints
    calls_fwd: Ints  # negative where the strands are not known
    depth_fwd: Ints


def read_own_counts(
    source: VcfSource, dialect: Dialect, columns: Sequence[int | None], skipped: Counter[str]
) -> list[OwnCounts]:
    """Returns, for each sample, a row for every allele whose counts can be used."""
    if source.size * len(columns) > MAX_CELLS:
        raise OutpropError(
            f"{source.name}: expected at most {MAX_CELLS:,} records times samples, found "
            f"{source.size * len(columns):,}; choose a --sample, or use --bam"
        )
    found: list[list[Entry]] = [[] for _ in columns]
    for _, at_site in groupby(source.records(), lambda record: record[1][: POS + 1]):
        readings: list[list[_Reading]] = [[] for _ in columns]
        for line, cells in at_site:
            pairs = (entry.partition("=") for entry in cells[INFO].split(";"))
            info = {f"INFO/{key}": value for key, _, value in pairs}
            for of_sample, column in zip(readings, columns, strict=True):
                fields = info
                if column is not None:
                    values = cells[FIRST_SAMPLE + column].split(":")
                    fields = info | dict(zip(cells[FORMAT].split(":"), values, strict=False))
                of_sample += _read(line, cells, fields, dialect, skipped)
        for entries, of_sample in zip(found, readings, strict=True):
            for split in _split_records(of_sample):
                entries += _entries(split, dialect, skipped)
    types = (object, int, object, object, *[int] * 6)
    return [_with_implied_rows(OwnCounts(*transposed(entries, types))) for entries in found]


class _Reading(NamedTuple):
    """One sample's counts in one record."""

    line: int
    chrom: str
    pos: int
    alleles: list[str]
    plain: list[int]  # the numbers of the alleles that can be tested
    both: Reading
    forward: Reading
    fields: dict[str, str]


def _read(
    line: int, cells: list[str], fields: dict[str, str], dialect: Dialect, skipped: Counter[str]
) -> list[_Reading]:
    alleles, pos = alleles_of(cells), int(cells[POS])
    real = [n for n, alt in enumerate(alleles) if n and alt not in PLACEHOLDERS]
    plain = [n for n in real if is_plain(spelled(pos, alleles[0], alleles[n]))]
    skipped["symbolic or ambiguous"] += len(real) - len(plain)
    try:
        both = dialect.read(fields, alleles)
    except (LookupError, ValueError):
        skipped["without counts"] += len(plain)
        return []
    forward: Reading = -1, [-1] * len(alleles)
    with suppress(LookupError, ValueError):
        forward = dialect.forward(fields, alleles) if dialect.forward else forward
    return [_Reading(line, cells[CHROM], pos, alleles, plain, both, forward, fields)]


def _split_records(at_site: list[_Reading]) -> Iterable[list[_Reading]]:
    """Records that share their count of the reference allele are one record that was split."""
    groups: dict[object, list[_Reading]] = {}
    for reading in at_site:
        groups.setdefault(reading.both[1][0], []).append(reading)
    return groups.values()


def _whole_depth(reading: Reading, split: list[_Reading], forward: bool) -> int:
    """Returns the depth of the whole site.

    A depth that is the sum of a record's alleles lacks those of the site's other records.
    """
    depth, alt_reads = reading
    if len(split) == 1 or None in alt_reads or depth != sum(filter(None, alt_reads)):
        return depth
    alternates = {
        (other.alleles[0], alt): count
        for other in split
        for alt, count in zip(
            other.alleles, (other.forward if forward else other.both)[1], strict=True
        )
        if alt != other.alleles[0] and count and count > 0
    }
    return (alt_reads[0] or 0) + sum(alternates.values())


def _stated_depth(fields: dict[str, str], *keys: str) -> int:
    return next((int(fields[key]) for key in keys if fields.get(key, "").isdecimal()), 0)


def _entries(split: list[_Reading], dialect: Dialect, skipped: Counter[str]) -> list[Entry]:
    entries: list[Entry] = []
    for line, chrom, pos, alleles, plain, both, forward, fields in split:
        depth, depth_fwd = _whole_depth(both, split, False), _whole_depth(forward, split, True)
        raw = _stated_depth(fields, "DP" if dialect.by_sample else "INFO/DP")
        for number in plain:
            if (count := both[1][number]) is None:
                skipped["without counts"] += 1
            elif not count <= depth <= MAX_COUNT:
                skipped["with more alt reads than depth"] += 1
            elif depth < _LEAST_SHARE_COUNTED * raw:
                skipped["whose counts leave out most of DP"] += 1
            else:
                allele = trimmed(spelled(pos, alleles[0], alleles[number]))
                counts = count, depth, forward[1][number] or 0, depth_fwd
                entries.append((chrom, *allele, line, number, *counts))
    return entries + _implied_substitutions(split)


def _implied_substitutions(split: list[_Reading]) -> list[Entry]:
    """Returns the substitutions that a site does not list, if it says that it lists all that it
    has.
    """
    line, chrom, pos, (ref, *_), _, both, forward, fields = split[0]
    listed = {alt for reading in split for alt in reading.alleles[1:]}
    real = listed - {*PLACEHOLDERS}
    depth, depth_fwd = _whole_depth(both, split, False), _whole_depth(forward, split, True)
    left = 0
    if not real and both[1][0] is not None:
        # What a reference line leaves unexplained is shared out among the substitutions.
        if (stated := _stated_depth(fields, "DP")) > depth:
            depth, depth_fwd = stated, -1
        left = max(depth - both[1][0], 0)
    lists_all = not real or not listed.isdisjoint(PLACEHOLDERS[:3])
    is_site = pos and ref in set(BASES) and "INFO/END" not in fields and 0 < depth <= MAX_COUNT
    if not (lists_all and is_site and all(len(alt) == 1 for alt in real)):
        return []
    unlisted = [base for base in BASES if base != ref and base not in real]
    shares = [(left + turn % 3) // 3 for turn in range(pos, pos + len(unlisted))]
    return [
        (chrom, pos, ref, base, line, 0, share, depth, -share, depth_fwd)
        for base, share in zip(unlisted, shares, strict=True)
    ]


def _is_crowded(rows: OwnCounts) -> Flags:
    """Returns whether a row's site has other listed sites close by on both sides."""
    contig = np.unique(rows.chrom, return_inverse=True)[1]
    keys = make_keys(contig, rows.pos)
    sites, steps = np.unique(keys), np.arange(1, _NEAR + 1)
    near = [[locate(sites, keys + side * step)[1] for step in steps] for side in (-1, 1)]
    return np.asarray(np.any(near, axis=1).all(axis=0))


def _with_implied_rows(rows: OwnCounts) -> OwnCounts:
    """Returns the rows, less those whose lack of alt reads is only a guess.

    That can be inferred only where the file lists every site.
    """
    return rows.take((rows.number > 0) | _is_crowded(rows))


def has_background(rows: OwnCounts) -> Flags:
    """Returns, for each row, whether most rows of its kind (substitution, or other) look like
    noise.

    Noise has a low VAF, and either very few alt reads or rows at site after site. Variants have
    neither.
    """
    like_noise = (rows.alt_reads <= _NOISE_ALT_READS) | _is_crowded(rows)
    like_noise &= rows.alt_reads < _NOISE_FRACTION * rows.depth
    lengths = np.array([len(a) + len(b) for a, b in zip(rows.ref, rows.alt, strict=True)])
    found = np.zeros(rows.size, bool)
    for kind in (lengths == 2, lengths != 2):
        noise = int(like_noise[kind].sum())
        found[kind] = noise >= _FEWEST_NOISE_ROWS and 2 * noise > (rows.depth[kind] > 0).sum()
    return found
