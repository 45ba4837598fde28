"""Genetic codes, by the numbers of NCBI's translation tables."""

from functools import cache
from itertools import product

_CODONS = ["".join(letters) for letters in product("TCAG", repeat=3)]
_STANDARD = "FFLLSSSSYY**CC*WLLLLPPPPHHQQRRRRIIIMTTTTNNKKSSRRVVVVAAAADDEEGGGG"
# How each differs from the standard code, and its start codons besides ATG.
_TABLES = {
    1: ("", ""),
    2: ("AGA* AGG* ATAM TGAW", "ATT ATC ATA GTG"),
    3: ("ATAM CTTT CTCT CTAT CTGT TGAW", "ATA GTG"),
    4: ("TGAW", "TTA TTG CTG ATT ATC ATA GTG"),
    5: ("AGAS AGGS ATAM TGAW", "TTG ATT ATC ATA GTG"),
    6: ("TAAQ TAGQ", ""),
    9: ("AAAN AGAS AGGS TGAW", "GTG"),
    10: ("TGAC", ""),
    11: ("", "TTG CTG ATT ATC ATA GTG"),
    12: ("CTGS", "CTG"),
    13: ("AGAG AGGG ATAM TGAW", "TTG ATA GTG"),
    14: ("AAAN AGAS AGGS TAAY TGAW", ""),
}
NUMBERS = tuple(_TABLES)
STANDARD, MITOCHONDRIAL = 1, (2, 5, 4, 1)
_COMPLEMENTS = str.maketrans("ACGT", "TGCA")


@cache
def _residues(table: int) -> dict[str, str]:
    changed = {word[:3]: word[3] for word in _TABLES[table][0].split()}
    return dict(zip(_CODONS, _STANDARD, strict=True)) | changed


def translate(bases: str, table: int) -> str:
    """Whole codons only; X where one has another letter."""
    residues = _residues(table)
    return "".join(residues.get(bases[at : at + 3], "X") for at in range(0, len(bases) - 2, 3))


def is_start(codon: str, table: int) -> bool:
    return codon in ("ATG", *_TABLES[table][1].split())


def reverse_complement(bases: str) -> str:
    return bases.translate(_COMPLEMENTS)[::-1]
