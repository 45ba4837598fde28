"""A reference standard's list against a sample's calls, however each spells an allele."""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import combinations
from pathlib import Path
from typing import NamedTuple

from outprop.errors import OutpropError, listing
from outprop.io.vcf.alleles import (
    PLACEHOLDERS,
    Allele,
    alleles_of,
    components,
    is_plain,
    spelled,
    trimmed,
)
from outprop.io.vcf.source import CHROM, FIRST_SAMPLE, FORMAT, INFO, POS, open_vcf
from outprop.reference import Reference
from outprop.validation.design import Fetch

Name = tuple[str, int, str, str]
_NEAR, _MOST_TOGETHER, _MOST_NEAR = 50, 4, 8


class Listed(NamedTuple):
    name: Name
    fractions: dict[str | None, float]  # by sample, and under None for all; 0 if it lacks it

    def expected_in(self, sample: str) -> float:
        return self.fractions.get(sample, self.fractions.get(None, math.nan))


def atoms(chrom: str, pos: int, ref: str, alt: str, fetch: Fetch) -> list[Name]:
    """Returns the allele's substitutions, or its indel at the leftmost position, or else itself."""
    allele = Allele(pos, ref, alt)
    parts = components(allele, lambda at: fetch(chrom, at - 1, at)) or [trimmed(allele)]
    return [(chrom, *part) for part in parts]


def _fraction(fields: dict[str, str], number: int) -> float | None:
    with suppress(ValueError, IndexError):
        text = fields.get("AF", fields.get("VAF", "")).split(",")[number - 1]
        return float(text.removesuffix("%")) / (100 if text.endswith("%") else 1)
    genotype = fields.get("GT", ".").replace("|", "/").split("/")
    return 0.0 if "." not in genotype and str(number) not in genotype else None


def read_truth(path: Path, reference: Reference) -> list[Listed]:
    found = []
    with open_vcf(path, is_list=True) as source:
        lengths = source.header.contig_lengths()
        if missing := [x for x in source.used.contigs if x not in reference.contigs]:
            raise OutpropError(
                f"{path}: expected a truth on the reference {reference.name} "
                f"({listing(reference.contigs)}), found the contig {missing[0]}"
            )
        reference.check(lengths, [], path)
        for line, cells in source.records():
            chrom, pos, (ref, *alternates) = cells[CHROM], int(cells[POS]), alleles_of(cells)
            if (there := reference.fetch(chrom, pos - 1, pos - 1 + len(ref))) != ref:
                problem = f"expected REF {there[:20]} at {chrom}:{pos}, as {reference.name} has it"
                raise source.error(line, f"{problem}, found {ref[:20]}: is it another reference?")
            fields: dict[str | None, dict[str, str]] = {
                None: dict(entry.partition("=")[::2] for entry in cells[INFO].split(";"))
            }
            for sample, cell in zip(source.header.samples, cells[FIRST_SAMPLE:], strict=False):
                fields[sample] = dict(zip(cells[FORMAT].split(":"), cell.split(":"), strict=False))
            for number, alt in enumerate(alternates, 1):
                if alt in PLACEHOLDERS:
                    continue
                if not is_plain(allele := spelled(pos, ref, alt)):
                    raise source.error(line, f"expected an allele of bases, found {alt[:20]}")
                each = ((x, _fraction(own, number)) for x, own in fields.items())
                found.append(Listed((chrom, *allele), {x: y for x, y in each if y is not None}))
    if not found:
        raise OutpropError(f"{path}: expected at least one allele, found none")
    return found


def _sequence(alleles: Sequence[Name], start: int, reference: str) -> str | None:
    """Returns the reference with the alleles applied, or None if they overlap."""
    parts, done = [], start
    for _, pos, ref, alt in sorted(alleles):
        if len(ref) != len(alt) and ref[0] == alt[0]:  # its anchor may be another's base
            pos, ref, alt = pos + 1, ref[1:], alt[1:]
        if pos < done:
            return None
        parts += [reference[done - start : pos - start], alt]
        done = pos + len(ref)
    return "".join(parts) + reference[done - start :]


def _near(name: Name, others: Sequence[Name]) -> list[Name]:
    def gap(other: Name) -> int:
        return max(other[1] - name[1] - len(name[2]), name[1] - other[1] - len(other[2]))

    return sorted((x for x in others if x[0] == name[0] and gap(x) <= _NEAR), key=gap)[:_MOST_NEAR]


def _subsets(names: Sequence[Name], fewest: int) -> Iterator[tuple[Name, ...]]:
    for size in range(fewest, _MOST_TOGETHER + fewest):
        yield from combinations(names, size)


def matches(
    truth: Sequence[Name], variants: Sequence[Name], fetch: Fetch
) -> dict[Name, list[Name]]:
    """Returns, for each listed allele that was called, the calls that spell it."""
    by_atom = {atom: call for call in variants for atom in atoms(*call, fetch)}
    found = {}
    for name in truth:
        if all(atom in by_atom for atom in atoms(*name, fetch)):
            found[name] = list(dict.fromkeys(by_atom[atom] for atom in atoms(*name, fetch)))
    # The rest are the same change if, with their neighbours, they give the same sequence.
    for name in (x for x in truth if x not in found):
        if not (called := _near(name, variants)):
            continue
        listed = _near(name, [x for x in truth if x != name])
        start = min(x[1] for x in (name, *listed, *called))
        end = max(x[1] + len(x[2]) for x in (name, *listed, *called))
        reference = fetch(name[0], start - 1, end - 1)
        spellings = {_sequence(x, start, reference): x for x in [*_subsets(called, 1)][::-1]}
        for others in _subsets(listed, 0):
            sequence = _sequence([name, *others], start, reference)
            if sequence is not None and sequence != reference and sequence in spellings:
                found[name] = list(spellings[sequence])
                break
    return found
