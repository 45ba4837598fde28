"""The files in a folder of results."""

import json
from pathlib import Path

COUNTS = "counts/{sample}.parquet"
CALLS = "calls/{sample}.vcf.gz"
LIMITS = "limits/{sample}.bedgraph.gz"
SUMMARY = "summaries/{sample}.json"
CONSENSUS = "consensus/{sample}.fa"
OF_A_SAMPLE = (COUNTS, LIMITS, SUMMARY, CONSENSUS, CALLS, f"{CALLS}.tbi", f"{CALLS}.csi")
PANEL = "panel.parquet"
PROPORTIONS = "proportions.tsv"
REPORT = "report.html"
SUMMARY_TSV = "summary.tsv"
SUMMARY_JSON = "summary.json"
MULTIQC = "outprop_mqc.json"
COVERAGE = "coverage.tsv"
TRACK = "track.tsv"
OF_THE_REPORT = (REPORT, SUMMARY_TSV, SUMMARY_JSON, MULTIQC, COVERAGE)
OF_THE_RUN = (PROPORTIONS, *OF_THE_REPORT, TRACK)
CONFIG = "run-config.yaml"
RECIPES = "run-record.json"


def samples_on_record(folder: Path, *kinds: str) -> list[str]:
    """The last run's ``samples``, or those of earlier runs that it has ``left_out``."""
    try:
        record = json.loads((folder / RECIPES).read_bytes())
        return [name for kind in kinds for name in record[kind]]
    except (OSError, ValueError, KeyError, TypeError):
        return []
