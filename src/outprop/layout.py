"""The files in a folder of results."""

import json
from pathlib import Path
from typing import Any

COUNTS = "counts/{sample}.parquet"
CALLS = "calls/{sample}.vcf.gz"
LIMITS = "limits/{sample}.bedgraph.gz"
SUMMARY = "summaries/{sample}.json"
CONSENSUS = "consensus/{sample}.fa"
HAPLOTYPES = "haplotypes/{sample}.tsv"
CODONS = "codons/{sample}.tsv"
DEPTHS = "depths/{sample}.tsv"
IVAR = "ivar/{sample}.tsv"
EVIDENCE = "evidence/{sample}.bam"
# By the option that writes each.
OPTIONAL = {
    "consensus": CONSENSUS,
    "haplotypes": HAPLOTYPES,
    "codons": CODONS,
    "depths": DEPTHS,
    "ivar": IVAR,
    "evidence": EVIDENCE,
}
_INDEXES = (f"{CALLS}.tbi", f"{CALLS}.csi", f"{EVIDENCE}.bai", f"{EVIDENCE}.csi")
OF_A_SAMPLE = (COUNTS, LIMITS, SUMMARY, *OPTIONAL.values(), CALLS, *_INDEXES)
# Until the check across samples, a sample's files are kept here, in the same layout.
WORK = ".work/"
MARKED = "marked/{sample}"
STATUS = WORK + "samples.json"
PANEL = "panel.parquet"
PROPORTIONS = "proportions.tsv"
REPORT = "report.html"
SUMMARY_TSV = "summary.tsv"
SUMMARY_JSON = "summary.json"
MULTIQC = "outprop_mqc.json"
COVERAGE = "coverage.tsv"
GAPS = "gaps.tsv"
FOREIGN = "foreign.vcf"
TRACK = "track.tsv"
CHANGES = "changes.tsv"
HOTSPOTS = "hotspots.tsv"
MAF = "mutations.maf"
OPTIONAL_TABLES = {"track": TRACK, "changes": CHANGES, "hotspots": HOTSPOTS, "maf": MAF}
OF_THE_REPORT = (REPORT, SUMMARY_TSV, SUMMARY_JSON, MULTIQC, COVERAGE, GAPS)
OF_THE_RUN = (PROPORTIONS, FOREIGN, *OF_THE_REPORT, *OPTIONAL_TABLES.values())
VALIDATION = "validation.html"
OF_THE_VALIDATION = (
    *(VALIDATION, "sensitivity.tsv", "sensitivity_by_depth.tsv", "sensitivity_by_target.tsv"),
    *("detection_limits.tsv", "planted.tsv", "blanks.tsv", "truth.tsv"),
)
ROUNDS = "rounds/{sample}/{part}.parquet"
CONFIG = "run-config.yaml"
RECORD = "run-record.json"
REFERENCE = "indexes/reference.fa"
ALIGNMENT_INDEX = "indexes/{sample}/{file}.index"
SHARD = "shards/{sample}/{shard}of{shards}.parquet"


# The names that the jobs use under logs/ and benchmarks/.
JOB_FOLDERS = (
    *("indexes", "counts", "shards", "merge", "calls", "filter"),
    *("mark", "publish", "rounds", "chunks"),
)
JOB_NAMES = ("panel", "cross_check", "failed_samples", "proportions", "report", "validation")


def read_record(folder: Path) -> dict[str, Any]:
    """Returns what the last run noted of itself, if there was one."""
    try:
        return dict(json.loads((folder / RECORD).read_bytes()))
    except (OSError, ValueError, TypeError):
        return {}
