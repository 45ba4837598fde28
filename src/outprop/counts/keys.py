"""A position is a *key*: the contig's index times 2**32, plus the 0-based position."""

from collections.abc import Collection, Iterable, Mapping

import numpy as np

from outprop.arrays import Array, Floats, Ints
from outprop.errors import OutpropError, listing

MAX_POSITION = 2**31 - 1
END_OF_KEYS = 2**62
_ASSEMBLIES = {249250621: "GRCh37", 248956422: "GRCh38", 195471971: "GRCm38", 195154279: "GRCm39"}


def make_keys(contig: Ints | int, position: Ints | int) -> Ints:
    return np.asarray((np.asarray(contig, np.int64) << 32) + position)


def contig_of(keys: Ints) -> Ints:
    return keys >> 32


def position_of(keys: Ints) -> Ints:
    return keys & 0xFFFFFFFF


def contig_numbers(names: Iterable[str], contigs: Iterable[str]) -> Ints:
    """Returns each name's index among the contigs, or -1."""
    index = {name: at for at, name in enumerate(contigs)}
    return np.array([index.get(name, -1) for name in names], np.int64)


def assembly_of(contigs: Mapping[str, int]) -> str:
    """Returns the name of a human or mouse assembly, by the length of chromosome 1, or else NA."""
    return _ASSEMBLIES.get(contigs.get("chr1", contigs.get("1", 0)), "NA")


def plain_name(contig: str) -> str:
    """Returns the name by which 1 and chr1, or MT and chrM, are one contig."""
    return "MT" if contig == "chrM" else contig.removeprefix("chr")


def matching_names(names: Iterable[str], contigs: Collection[str]) -> dict[str, str]:
    """Returns the contig that each name stands for. A name that fits none stands for itself."""
    by_plain_name = {plain_name(contig): contig for contig in contigs}
    return {x: x if x in contigs else by_plain_name.get(plain_name(x), x) for x in names}


def scramble(keys: Ints) -> Floats:
    """Returns a number in [0, 1) that looks random, but depends on the key alone."""
    mixed = keys.astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    mixed = (mixed ^ mixed >> np.uint64(32)) * np.uint64(0xBF58476D1CE4E5B9)
    return np.asarray((mixed >> np.uint64(11)) / 2.0**53)


def touching(starts: Ints, ends: Ints, values: Array | None = None) -> tuple[Ints, Ints]:
    """Returns the runs of neighbours that touch and have one value, and each run's first member."""
    apart = np.ones(len(starts) + 1, bool)
    apart[1:-1] = starts[1:] != ends[:-1]
    if values is not None:
        apart[1:-1] |= values[1:] != values[:-1]
    return np.array([starts[apart[:-1]], ends[apart[1:]]]), np.flatnonzero(apart[:-1])


def all_unless_shared(names: Collection[str], expected: Mapping[str, int]) -> list[str]:
    """Returns the contigs to insist on. Some may be extra, but none in common means other names."""
    return list(names) if expected.keys().isdisjoint(names) else []


def check_contigs(
    found: Mapping[str, int],
    needed: list[str],
    source: object,
    expected: Mapping[str, int],
    authority: object,
) -> None:
    """Raises an error for other names or another assembly. A length of 0 is unknown."""
    if missing := [name for name in needed if name not in expected]:
        raise OutpropError(
            f"{source}: expected the contigs of {authority} ({listing(expected)}), "
            f"found {listing(missing)}"
        )
    for name, length in found.items():
        if length and expected.get(name) and length != expected[name]:
            raise OutpropError(
                f"{source}: expected {name} to have the {expected[name]} bases that it has in "
                f"{authority}, found {length}: are they of different assemblies?"
            )
