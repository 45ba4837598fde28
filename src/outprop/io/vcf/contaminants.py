"""The calls of a run that another sample explains: as a VCF of sites, and in each one's own."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from urllib.parse import unquote

from outprop.io.vcf.alleles import alleles_of, spelled, trimmed
from outprop.io.vcf.fields import definition, escaped
from outprop.io.vcf.source import CHROM, INFO, POS, open_vcf

Allele = tuple[str, int, str, str]
Sources = Mapping[Allele, str]  # the sample that each came from

_FOUND_IN, _SOURCE = "OP_FOUND_IN", "OP_FOREIGN"
_KEYS = {
    _FOUND_IN: "The samples in which another sample explains it",
    _SOURCE: "For each of those, the sample that it came from",
}


def contaminant_lines(by_sample: Mapping[str, Sources]) -> Iterator[str]:
    pairs = defaultdict(list)
    for sample, sources in by_sample.items():
        for allele, source in sources.items():
            pairs[allele].append((sample, source))
    yield "##fileformat=VCFv4.2"
    yield from (f"##contig=<ID={name}>" for name in sorted({x[0] for x in pairs}))
    yield from (definition("INFO", key, ".", "String", text) for key, text in _KEYS.items())
    yield "#CHROM\tPOS\tID\tREF\tALT\tQUAL\tFILTER\tINFO"
    for (chrom, pos, ref, alt), own in sorted(pairs.items()):
        lists = zip(_KEYS, zip(*own, strict=True), strict=True)
        info = ";".join(f"{key}={','.join(escaped(x, key) for x in names)}" for key, names in lists)
        yield f"{chrom}\t{pos}\t.\t{ref}\t{alt}\t.\t.\t{info}"


def read_contaminants(path: Path) -> dict[str, Sources]:
    found: defaultdict[str, dict[Allele, str]] = defaultdict(dict)
    with open_vcf(path) as vcf:
        for line, cells in vcf.records():
            info = dict(entry.partition("=")[::2] for entry in cells[INFO].strip().split(";"))
            samples, sources = (info.get(key, "").split(",") for key in _KEYS)
            if len(samples) != len(sources) or not all(samples + sources):
                expected = f"as many names in {_FOUND_IN} as in {_SOURCE}"
                raise vcf.error(line, f"expected {expected}, found {cells[INFO][:60]!r}")
            for allele in _alleles(cells):
                for sample, source in zip(samples, sources, strict=True):
                    found[unquote(sample)][allele] = unquote(source)
    return dict(found)


def with_sources(lines: Iterable[str], sources: Sources) -> Iterator[str]:
    """Yields the lines of one sample's VCF with each contaminant's source, which replaces any that
    they had.
    """
    for line in lines:
        if line.startswith("#CHROM"):
            text = "The sample of the same run whose contamination explains it"
            yield definition("INFO", _SOURCE, "A", "String", text)
        elif line.startswith(f"##INFO=<ID={_SOURCE},"):
            continue
        elif not line.startswith("#"):
            cells = line.split("\t")
            info = [x for x in cells[INFO].split(";") if x.partition("=")[0] not in (_SOURCE, ".")]
            if any(names := [sources.get(x) for x in _alleles(cells)]):
                info.append(f"{_SOURCE}={','.join(escaped(x or '.', _SOURCE) for x in names)}")
            line = "\t".join((*cells[:INFO], ";".join(info) or ".", *cells[INFO + 1 :]))
        yield line


def _alleles(cells: list[str]) -> list[Allele]:
    ref, *alternates = alleles_of(cells)
    return [(cells[CHROM], *trimmed(spelled(int(cells[POS]), ref, alt))) for alt in alternates]
