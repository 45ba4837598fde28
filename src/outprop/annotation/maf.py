"""The passing calls in the Mutation Annotation Format, as cBioPortal and maftools read it."""

import re
from collections.abc import Iterable
from itertools import takewhile
from typing import Any

import numpy as np

from outprop.annotation.codes import three_letters
from outprop.arrays import Columns
from outprop.calling.allele_table import NO_TEXT, PASS

COLUMNS = (
    *("Hugo_Symbol", "Entrez_Gene_Id", "Center", "NCBI_Build", "Chromosome", "Start_Position"),
    *("End_Position", "Strand", "Variant_Classification", "Variant_Type", "Reference_Allele"),
    *("Tumor_Seq_Allele1", "Tumor_Seq_Allele2", "Tumor_Sample_Barcode"),
    *("Matched_Norm_Sample_Barcode", "Mutation_Status", "HGVSc", "HGVSp", "HGVSp_Short"),
    *("Transcript_ID", "t_depth", "t_ref_count", "t_alt_count"),
    *("n_depth", "n_ref_count", "n_alt_count"),
)
_SUBSTITUTIONS = {1: "SNP", 2: "DNP", 3: "TNP"}
_CLASSES = {
    "splice_acceptor": "Splice_Site",
    "splice_donor": "Splice_Site",
    "stop_gained": "Nonsense_Mutation",
    "start_lost": "Translation_Start_Site",
    "stop_lost": "Nonstop_Mutation",
    "inframe_deletion": "In_Frame_Del",
    "inframe_insertion": "In_Frame_Ins",
    "missense": "Missense_Mutation",
    "splice_region": "Splice_Region",
    "stop_retained": "Silent",
    "synonymous": "Silent",
    "5_prime_utr": "5'UTR",
    "3_prime_utr": "3'UTR",
    "non_coding": "RNA",
    "intron": "Intron",
    "": "Targeted_Region",  # without an annotation
}


def maf_table(
    variants: Iterable[dict[str, Any]], sample: str, normal: str | None, assembly: str
) -> Columns:
    """Returns a row for each call that passed. Where genes overlap, the gravest effect stands."""
    rows = [_row(x, sample, normal, assembly) for x in variants if x["filter"] == PASS]
    cells = np.array([[str(cell) for cell in row] for row in rows], object)
    return dict(zip(COLUMNS, cells.reshape(-1, len(COLUMNS)).T, strict=True))


def coordinates(pos: int, ref: str, alt: str) -> tuple[int, int, str, str, str]:
    """Returns the start, the end, the type and the two alleles, without a VCF's anchor base."""
    shared = sum(1 for _ in takewhile(lambda x: x[0] == x[1], zip(ref, alt, strict=False)))
    start, ref, alt = pos + shared, ref[shared:], alt[shared:]
    if not ref:  # an insertion is placed by the bases on either side of it
        return start - 1, start, "INS", "-", alt
    kind = "INS" if len(alt) > len(ref) else "DEL"
    if len(ref) == len(alt):
        kind = _SUBSTITUTIONS.get(len(ref), "ONP")
    return start, start + len(ref) - 1, kind, ref, alt or "-"


def _row(call: dict[str, Any], sample: str, normal: str | None, assembly: str) -> list[Any]:
    def first(column: str) -> str:
        value = str(call.get(column) or NO_TEXT).partition("|")[0]
        return "" if value == NO_TEXT else value

    def count(column: str) -> Any:
        return "" if call.get(column) is None else call[column]

    start, end, kind, ref, alt = coordinates(call["pos"], call["ref"], call["alt"])
    classes = _CLASSES | {
        "frameshift": "Frame_Shift_Ins" if kind == "INS" else "Frame_Shift_Del",
        "intergenic": "5'Flank" if first("gene") else "IGR",
    }
    transcript, _, in_transcript = first("hgvs_c").rpartition(":")
    in_protein = first("hgvs_p").rpartition(":")[2]
    is_splice_site = classes[first("effect")] == "Splice_Site"
    in_short = _at_splice_site(in_transcript) if is_splice_site else _shortened(in_protein)
    return [
        *(first("gene") or "Unknown", 0, "NA", assembly, call["chrom"], start, end, "+"),
        *(classes[first("effect")], kind, ref, ref, alt, sample, normal or ""),
        *("Somatic" if normal else "Unknown", in_transcript, in_protein),
        *(in_short, transcript),
        *map(count, ("depth", "ref_calls", "calls")),
        *map(count, ("normal_depth", "normal_ref_calls", "normal_calls")),
    ]


def _at_splice_site(hgvs_c: str) -> str:
    """Returns the name by which vcf2maf and cBioPortal place it on the protein."""
    base = re.match(r"c\.(\d+)", hgvs_c)
    return f"p.X{(int(base[1]) + 2) // 3}_splice" if base else ""


def _shortened(hgvs: str) -> str:
    codes = {long: short for short, long in three_letters().items()}
    return re.sub("|".join(codes), lambda found: codes[found[0]], hgvs)
