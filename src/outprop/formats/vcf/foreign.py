"""The calls of a run that another sample explains, as a VCF of sites."""

from collections import defaultdict
from collections.abc import Iterable, Iterator

from outprop.formats.vcf.fields import definition, escaped

_KEYS = {
    "OP_FOUND_IN": "The samples in which another sample explains it",
    "OP_FOREIGN": "For each of those, the sample that it came from",
}


def foreign_lines(
    found: Iterable[tuple[str, str, Iterable[tuple[str, int, str, str]]]],
) -> Iterator[str]:
    """From each sample, its source and their alleles."""
    pairs = defaultdict(list)
    for sample, source, alleles in found:
        for allele in alleles:
            pairs[allele].append((sample, source))
    yield "##fileformat=VCFv4.2"
    yield from (f"##contig=<ID={name}>" for name in sorted({x[0] for x in pairs}))
    yield from (definition("INFO", key, ".", "String", text) for key, text in _KEYS.items())
    yield "#CHROM\tPOS\tID\tREF\tALT\tQUAL\tFILTER\tINFO"
    for (chrom, pos, ref, alt), own in sorted(pairs.items()):
        lists = zip(_KEYS, zip(*own, strict=True), strict=True)
        info = ";".join(f"{key}={','.join(escaped(x, key) for x in names)}" for key, names in lists)
        yield f"{chrom}\t{pos}\t.\t{ref}\t{alt}\t.\t.\t{info}"
