"""Variant calls as the lines of a new VCF."""

import logging
import math
import re
from collections.abc import Iterable, Iterator
from typing import Any

from outprop import __version__
from outprop.arrays import records
from outprop.calling.allele_table import (
    FIXED,
    NO_TEXT,
    PASS,
    UNREPORTED,
    UNTESTED,
    AlleleTable,
    status_descriptions,
)
from outprop.calling.filters.origins import Germline, NormalDepth
from outprop.counts.blocks import Counts
from outprop.errors import OutpropError, listing
from outprop.io.vcf.fields import (
    ANNOTATIONS,
    OF_OTHERS,
    STATISTICS,
    VERDICT,
    cell,
    definition,
    escaped,
    filter_definition,
    settings_line,
    status_word,
)
from outprop.io.vcf.header import warn_of_contig_names
from outprop.io.vcf.tested_alleles import UNDECIDED
from outprop.model.stats.constants import MINOR
from outprop.names import one_line
from outprop.qc.checked import CheckedSample

log = logging.getLogger(__name__)

_CONTIG = re.compile(r"[^\s,<>\"]+")
_ALLELE = re.compile("[ACGTN]+")
_MOST_QUALITY = 3000
_COUNTS = [
    ("GT", "1", "String", "0/1 for an outlier, 1/1 above 90%, 0/0 for noise, and ./. if unknown"),
    ("AD", "R", "Integer", "Fragments with each allele"),
    ("DP", "1", "Integer", "Fragments with a usable base or a deletion; for an indel, spanning it"),
    ("AF", "A", "Float", "Fraction of DP with the alternate allele"),
]
_STRANDS = [
    ("ADF", "R", "Integer", "AD on the forward strand"),
    ("ADR", "R", "Integer", "AD on the reverse strand"),
]
_CONSENSUS_LEVELS = [
    ("OP_FAMILY", "2", "Integer", "Alt reads and depth among molecules of two or more reads"),
    ("OP_DUPLEX", "2", "Integer", "Alt reads and depth among molecules with both strands"),
]
_REPLICATES = [
    ("OP_REP_CALLS", ".", "Integer", "Alt reads in each library, the sample's own first"),
    ("OP_REP_DEPTH", ".", "Integer", "Depth in each library"),
]
_LINKAGE = [("OP_GROUP", "A", "Integer", "Its group of linked minor alleles, in this sample")]
_PHASE = [("PS", "1", "Integer", "Calls with the same number are on the same molecules")]
_FLAGS = {
    "SOMATIC": "A call that the matched normal lacks",
    "OP_LOH": "Heterozygous in the normal, and clearly out of balance in the tumour",
}
# FILTER is the record's, and says nothing of one sample once files are merged.
_STATUSES = [
    ("FT", "1", "String", "The FILTER that the record has in this sample"),
    (VERDICT.key, "A", VERDICT.kind, VERDICT.description),
]


def check_writable(counts: Counts) -> None:
    if not counts.genomic:
        raise OutpropError(
            f"{counts.source}: expected chrom, pos, ref and alt for a VCF, found only counts; "
            "write .tsv instead"
        )
    for name in counts.contigs:
        if not _CONTIG.fullmatch(name):
            raise OutpropError(
                f"{counts.source}: expected a contig name that VCF allows, found {name!r}; "
                "write .tsv instead"
            )
    warn_of_contig_names(counts.contigs, counts.source)


def vcf_lines(
    called: CheckedSample, tested: Iterable[AlleleTable], command: str, recorded: dict[str, Any]
) -> Iterator[str]:
    counts = called.counts
    own = _COUNTS + _STRANDS * counts.stranded
    yield "##fileformat=VCFv4.2"
    yield f"##source=outprop {__version__}"
    yield f"##outprop_command={one_line(command)}"
    yield settings_line("outprop_settings", recorded)
    for name, length in counts.contigs.items():
        yield f"##contig=<ID={name},length={length}>" if length else f"##contig=<ID={name}>"
    undecided = UNDECIDED if "hotspots" in recorded else {}
    for name, description in {
        PASS: "All filters passed",
        **status_descriptions(),
        **undecided,
    }.items():
        yield filter_definition(name, description)
    if "hotspots" in recorded:
        yield definition("INFO", "OP_HOTSPOT", "1", "String", "Its name in the list of hotspots")
    for key, _, kind, description in ANNOTATIONS * ("annotation" in recorded):
        yield definition("INFO", key, "A", kind, description)
    further = _CONSENSUS_LEVELS * counts.has_umis + _REPLICATES * bool(counts.replicates)
    further += _LINKAGE * bool(called.findings.groups) + _PHASE * counts.has_haplotypes
    known = called.caller.empty_table().flat_columns()
    further += [(x.key, "A", x.kind, x.description) for x in OF_OTHERS if x.column in known]
    columns = [counts.sample]
    if normal := called.pair.get("column"):
        columns.append(normal)
        yield from (definition("INFO", key, "0", "Flag", text) for key, text in _FLAGS.items())
        yield f"##tumor_sample={counts.sample}"
        yield f"##normal_sample={normal}"
    else:
        yield from (definition("INFO", *field) for field in _COUNTS if field[0] in ("AF", "DP"))
    for field in own:
        yield definition("FORMAT", *field)
    for key, _, kind, description in STATISTICS:
        yield definition("FORMAT", key, "A", kind, description)
    for field in (*_STATUSES, *further):
        yield definition("FORMAT", *field)
    yield "\t".join(("#CHROM\tPOS\tID\tREF\tALT\tQUAL\tFILTER\tINFO\tFORMAT", *columns))
    keys = ":".join(field[0] for field in (*own, *STATISTICS, *_STATUSES, *further))
    left_out = []
    for table in tested:
        for row in records(table.flat_columns()):
            if _ALLELE.fullmatch(row["ref"]) and _ALLELE.fullmatch(row["alt"]):
                yield _record(row, keys, called)
            else:
                left_out.append("{chrom}:{pos} {ref}>{alt}".format(**row))
    if left_out:
        log.warning(
            "%s: %d alleles have letters that VCF does not allow, and are only in a .tsv: %s",
            *(counts.source, len(left_out), listing(left_out)),
        )


def _record(row: dict[str, Any], keys: str, called: CheckedSample) -> str:
    counts = called.counts
    seen = row["calls"] > 0 and row["filter"] not in (*UNREPORTED, *UNDECIDED)
    genotype = "0/0" if not seen else "1/1" if row["af"] > FIXED else "0/1"
    if not row["depth"] or row["filter"] in (UNTESTED, *UNDECIDED):
        genotype = "./."
    if row.get("phase_set", NO_TEXT) != NO_TEXT:
        name = row["chrom"], row["pos"], row["ref"], row["alt"]
        genotype = called.phases.phased_genotype(*name) if genotype == "0/1" else "1|1"
    values = [genotype, f"{row['ref_calls']},{row['calls']}", row["depth"], row["af"]]
    if counts.stranded:
        values += [f"{row[f'ref_{x}']},{row[f'calls_{x}']}" for x in ("fwd", "rev")]
    values += [row[field.column] for field in STATISTICS]
    values += [row["filter"], status_word(row["filter"])]
    if counts.has_umis:
        values += [f"{row[f'{x}_calls']},{row[f'{x}_depth']}" for x in ("family", "duplex")]
    if counts.replicates:
        values += [row["replicate_calls"], row["replicate_depth"]]
    values += [row[x] for x in ("linked_group", "phase_set") if x in row]
    values += [row[x.column] for x in OF_OTHERS if x.column in row]
    samples, flags = [":".join(map(cell, values))], [f"AF={cell(row['af'])}", f"DP={row['depth']}"]
    if "normal_calls" in row:
        normal = _of_the_normal(row)
        samples.append(":".join(normal.get(key, ".") for key in keys.split(":")))
        flags = ["SOMATIC"] * (row["filter"] == PASS) + ["OP_LOH"] * (row["loh"] != NO_TEXT)
    texts = {"OP_HOTSPOT": "hotspot"} | {field.key: field.column for field in ANNOTATIONS}
    info = (
        f"{key}={escaped(row[x], key)}"
        for key, x in texts.items()
        if row.get(x, NO_TEXT) != NO_TEXT
    )
    quality = -10 * math.log10(row["p_value"]) if row["p_value"] else _MOST_QUALITY
    fixed = (
        row["chrom"],
        row["pos"],
        ".",
        row["ref"],
        row["alt"],
        "." if math.isnan(quality) else min(round(quality), _MOST_QUALITY),
    )
    return "\t".join(
        (*map(str, fixed), row["filter"], ";".join([*flags, *info]) or ".", keys, *samples)
    )


def _of_the_normal(row: dict[str, Any]) -> dict[str, str]:
    alt_reads, depth, filters = row["normal_calls"], row["normal_depth"], row["filter"].split(";")
    genotype = "./." if NormalDepth.name in filters or not depth else "0/0"
    if Germline.name in filters or (
        alt_reads > max(MINOR * depth, 1) and NormalDepth.name not in filters
    ):
        genotype = "1/1" if alt_reads > FIXED * depth else "0/1"
    fraction = cell(alt_reads / depth if depth else None)
    return {
        "GT": genotype,
        "AD": f"{row['normal_ref_calls']},{alt_reads}",
        "DP": str(depth),
        "AF": fraction,
    }
