"""Where each caller keeps its counts.

A dialect reads one sample's fields and gives the depth, with alt reads for each allele (the
reference first). A value that is missing or malformed raises LookupError or ValueError.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

from outprop.errors import OutpropError
from outprop.io.vcf.header import Header, Usage

Fields = Mapping[str, str]  # FORMAT's keys, and INFO's as INFO/KEY
Reading = tuple[int, list[int | None]]
Reader = Callable[[Fields, list[str]], Reading]


def _numbers(text: str, count: int | None = None) -> list[int]:
    values = [int(value) for value in text.split(",")]
    if min(values) < 0 or count not in (None, len(values)):
        raise ValueError(text)
    return values


def _by_allele(key: str, depth: str | None = None) -> Reader:
    """Returns the reader of a field with one value for each allele.

    Without a field for the depth, that is their sum.
    """

    def read(fields: Fields, alleles: list[str]) -> Reading:
        values = _numbers(fields[key], len(alleles))
        return _numbers(fields[depth], 1)[0] if depth else sum(values), [*values]

    return read


def _alternates(key: str, depth: str | None = None, reference: str | None = None) -> Reader:
    """Returns the reader of a field with one value for each alternate allele, beside a field for
    the depth or the reference.
    """

    def read(fields: Fields, alleles: list[str]) -> Reading:
        alt_reads = _numbers(fields[key], len(alleles) - 1) if len(alleles) > 1 else []
        if reference:
            (others,) = _numbers(fields[reference], 1)
            return others + sum(alt_reads), [others, *alt_reads]
        return max(_numbers(fields[depth or ""])), [None, *alt_reads]

    return read


def _pooled(key: str, strand: slice = slice(2)) -> Reader:
    """Returns the reader of a field with the reference and the others, each by strand.

    It cannot tell several alternates apart.
    """

    def read(fields: Fields, alleles: list[str]) -> Reading:
        values = _numbers(fields[key], 4)
        reference, others = sum(values[:2][strand]), sum(values[2:][strand])
        real = [not allele.startswith("<") for allele in alleles[1:]]
        if sum(real) > 1:
            raise ValueError(key)
        return reference + others, [reference, *(others * is_real for is_real in real)]

    return read


def _by_base(counts: Callable[[Fields], list[int]]) -> Reader:
    def read(fields: Fields, alleles: list[str]) -> Reading:
        values = dict(zip("ACGT", counts(fields), strict=True))
        return sum(values.values()), [values.get(allele) for allele in alleles]

    return read


def _strelka_indel(fields: Fields, alleles: list[str]) -> Reading:
    if len(alleles) != 2:
        raise ValueError(alleles)
    values = [_numbers(fields[key], 2)[0] for key in ("TAR", "TIR")]
    return sum(values), [*values]


def _ivar(fields: Fields, alleles: list[str]) -> Reading:
    depth = next((key for key in ("TOTAL_DP", "INFO/TOTAL_DP") if key in fields), "INFO/DP")
    return _alternates("ALT_DP" if "ALT_DP" in fields else "INFO/ALT_DP", depth)(fields, alleles)


@dataclass(frozen=True)
class Dialect:
    name: str
    fields: str  # for the log
    keys: str  # that the records must use; KEY=N must not be defined with another Number
    read: Reader
    forward: Reader | None = None  # the same for the forward strand alone

    @property
    def by_sample(self) -> bool:
        return not self.keys.startswith("INFO/")

    def fits(self, header: Header, used: Usage) -> bool:
        for entry in self.keys.split():
            key, _, number = entry.partition("=")
            section, _, key = key.rpartition("/")
            if key not in (used.info if section else used.formats):
                return False
            if number and header.number(section or "FORMAT", key) not in (None, number):
                return False
        return True


_STRELKA_BASES = _by_base(lambda fields: [_numbers(fields[f"{x}U"], 2)[0] for x in "ACGT"])
# The first that fits is taken, so those that merely add to plain AD come before it.
DIALECTS = [
    Dialect("strelka-snv", "first values of AU, CU, GU and TU", "AU CU GU TU", _STRELKA_BASES),
    Dialect("strelka-indel", "first values of TIR and TAR", "TAR TIR", _strelka_indel),
    Dialect("somaticsniper", "BCOUNT", "BCOUNT", _by_base(lambda x: _numbers(x["BCOUNT"], 4))),
    Dialect("vardict", "VD of DP", "VD DP", _alternates("VD", "DP")),
    Dialect(
        "varscan",
        "AD of RD + AD",
        "AD=1 RD=1",
        _alternates("AD", reference="RD"),
        _alternates("ADF", reference="RDF"),
    ),
    Dialect("iontorrent", "AO of DP", "AO DP FAO", _alternates("AO", "DP")),
    Dialect(
        "freebayes",
        "AO of RO + AO",
        "AO RO",
        _alternates("AO", reference="RO"),
        _alternates("INFO/SAF", reference="INFO/SRF"),
    ),
    Dialect("platypus", "NV of NR", "NV NR", _alternates("NV", "NR")),
    Dialect("ivar", "ALT_DP of TOTAL_DP or INFO DP", "ALT_DP", _ivar),
    Dialect("pisces", "AD of DP", "AD DP VF NL", _by_allele("AD", "DP")),
    Dialect("ad", "AD of the sum of AD", "AD", _by_allele("AD"), _by_allele("ADF")),
    Dialect("format-dp4", "DP4", "DP4", _pooled("DP4"), _pooled("DP4", slice(1))),
    Dialect("info-ivar", "INFO ALT_DP of TOTAL_DP or DP", "INFO/ALT_DP", _ivar),
    Dialect(
        "info-ad",
        "INFO AD of its sum",
        "INFO/AD",
        _by_allele("INFO/AD"),
        _by_allele("INFO/ADF"),
    ),
    Dialect("dp4", "INFO DP4", "INFO/DP4", _pooled("INFO/DP4"), _pooled("INFO/DP4", slice(1))),
    Dialect(
        "info-freebayes",
        "INFO AO of RO + AO",
        "INFO/AO INFO/RO",
        _alternates("INFO/AO", reference="INFO/RO"),
        _alternates("INFO/SAF", reference="INFO/SRF"),
    ),
]
# Its records hold one allele each, so AD leaves out the site's other alleles.
_OWN = Dialect("outprop", "AD of DP", "AD DP", _by_allele("AD", "DP"))
NAMES = [dialect.name for dialect in (*DIALECTS, _OWN)]


def choose_dialect(header: Header, used: Usage, name: str | None, source: str) -> Dialect:
    if name is None:
        ours = any(line.startswith("##source=outprop") for line in header.lines)
        for dialect in [_OWN] * ours + DIALECTS:
            if dialect.fits(header, used):
                return dialect
        raise OutpropError(
            f"{source}: expected read counts in its records (such as AD, DP4 or AO), found no "
            "counts; give the alignments with --bam and --ref"
        )
    if name not in NAMES:
        raise OutpropError(f"dialect: expected one of {', '.join(NAMES)}, found {name}")
    dialect = (*DIALECTS, _OWN)[NAMES.index(name)]
    keys = {*used.formats, *(f"INFO/{key}" for key in used.info)}
    if dialect.keys.split()[0].partition("=")[0] not in keys:
        raise OutpropError(
            f"{source}: expected the counts of {name} ({dialect.fields}), found none"
        )
    return dialect
