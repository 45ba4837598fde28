"""Genetic codes, by the numbers of NCBI's translation tables."""

from functools import cache

STANDARD, BACTERIAL, MITOCHONDRIAL = 1, 11, (2, 5, 4, 1)
_COMPLEMENTS = str.maketrans("ACGT", "TGCA")


@cache
def _tables() -> dict[int, tuple[dict[str, str], list[str]]]:
    """Returns the residues and the start codons of each genetic code.

    A codon that may also be a stop has its residue.
    """
    from Bio.Data.CodonTable import unambiguous_dna_by_id

    return {
        number: (dict.fromkeys(x.stop_codons, "*") | x.forward_table, x.start_codons)
        for number, x in unambiguous_dna_by_id.items()
    }


@cache
def three_letters() -> dict[str, str]:
    from Bio.Data.IUPACData import protein_letters_1to3_extended

    return {**protein_letters_1to3_extended, "*": "Ter"}


def numbers() -> list[int]:
    return sorted(_tables())


def translate(bases: str, table: int) -> str:
    """Returns the residues of the whole codons, with X for a codon that has an ambiguous base."""
    residues = _tables()[table][0]
    return "".join(residues.get(bases[at : at + 3], "X") for at in range(0, len(bases) - 2, 3))


def is_start(codon: str, table: int) -> bool:
    return codon in _tables()[table][1]


def reverse_complement(bases: str) -> str:
    return bases.translate(_COMPLEMENTS)[::-1]
