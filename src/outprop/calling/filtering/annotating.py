"""Writes genes and effects into the records of another caller's VCF."""

from collections.abc import Callable, Iterable, Iterator

from outprop.annotation.genes import Annotation
from outprop.io.vcf.alleles import alleles_of, is_plain, spelled, trimmed
from outprop.io.vcf.fields import ANNOTATIONS, definition, escaped
from outprop.io.vcf.header import Header
from outprop.io.vcf.source import CHROM, INFO, POS

Annotate = Callable[[str, int, str, str], Annotation]
_KEYS = {field.key for field in ANNOTATIONS}


def describe_annotations(header: Header) -> None:
    for key, _, kind, description in ANNOTATIONS:
        header.define(definition("INFO", key, "A", kind, description))


def annotated(records: Iterable[list[str]], annotate: Annotate) -> Iterator[list[str]]:
    """Yields the records with our annotation, which replaces any earlier one of ours."""
    for cells in records:
        ref, *alternates = alleles_of(cells)
        alleles = (spelled(int(cells[POS]), ref, alt) for alt in alternates)
        found = [
            annotate(cells[CHROM], *trimmed(x)) if is_plain(x) else Annotation() for x in alleles
        ]
        info = [x for x in cells[INFO].split(";") if x.partition("=")[0] not in (*_KEYS, ".")]
        for at, field in enumerate(ANNOTATIONS):
            if (values := ",".join(escaped(x[at], field.key) for x in found)).strip(".,"):
                info.append(f"{field.key}={values}")
        cells[INFO] = ";".join(info) or "."
        yield cells
