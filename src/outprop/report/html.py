"""The report as one page that needs nothing from outside."""

import logging
import platform
from collections.abc import Sequence
from importlib import metadata, resources
from pathlib import Path
from typing import Any

import jinja2
from markupsafe import Markup

from outprop.calling.verdicts import REASONS
from outprop.counts.accounting import describe
from outprop.formats.vcf.verdicts import NOT_JUDGED
from outprop.qc.coverage import DROPOUT_DEPTH, DROPOUT_SHARE
from outprop.qc.tracks import SHALLOW_SHARE
from outprop.report import glance
from outprop.report.bundle import vega
from outprop.report.calls import REACH, page_calls
from outprop.report.charts import specifications
from outprop.report.dropouts import heat_map
from outprop.report.overview import UNDER, Row
from outprop.report.packing import MOST_SAMPLES, packed, sample_parts, with_fewer_calls, worst_first
from outprop.report.proportions import MOST_OTHERS
from outprop.report.summary import Summary

log = logging.getLogger(__name__)

_SCRIPTS = ("common", "sample", "reads", "why", "calls", "start")
_PER_SAMPLE = (
    "alignments",
    "vcf",
    "control",
    "sample",
    "dialect",
    "threshold",
    "replicate",
    "normal",
    "tumour_in_normal",
    "patient",
    "role",
    "time",
)
_LIBRARIES = ("pysam", "numpy", "scipy", "pyarrow")


def render(
    summaries: Sequence[Summary],
    rows: list[Row],
    failed: dict[str, str],
    proportions: Path,
    courses: Sequence[dict[str, Any]],
    evidence: Sequence[Path | None],
    shows_reads: bool,
) -> str:
    listed, left_out = with_fewer_calls(summaries)
    files = evidence if shows_reads else [None] * len(evidence)
    parts, without_room = sample_parts(listed, rows, files)
    tabled = sorted(worst_first(rows)[:MOST_SAMPLES])
    left_out += without_room
    if len(tabled) < len(rows):
        left_out.append(f"the rows of {len(rows) - len(tabled):,} samples, the sound ones first")
    data: dict[str, Any] = page_calls(listed, rows, proportions) | {
        "samples": [*map(_sample, summaries, evidence)],
        "reasons": REASONS
        | {NOT_JUDGED: "Passed through, as there was no background to judge it by"},
        "coverage": heat_map(summaries),
        "courses": [x for x in courses if x["rows"]],
        "charts": specifications(),
    }
    page = template("report.html").render(
        rows=rows,
        tabled=tabled,
        left_out=left_out,
        has_reads=any(name.startswith("reads") for name in parts),
        failed=failed,
        summaries=summaries,
        under=UNDER,
        found=list(glance.found(summaries)),
        wrong=list(glance.wrong(rows, failed, data["coverage"])),
        warnings=glance.warnings([rows[x] for x in tabled], [summaries[x] for x in tabled]),
        dropout=(DROPOUT_DEPTH, DROPOUT_SHARE),
        settings=shared_settings(summaries),
        versions=versions(summaries),
        reach=REACH,
        most_others=MOST_OTHERS,
        shallow_share=SHALLOW_SHARE,
        parts={"data": packed(data)} | parts,
        style=asset("report.css"),
        scripts=[Markup(vega()), Markup("\n").join(asset(f"{x}.js") for x in _SCRIPTS)],
    )
    if left_out:
        log.warning(
            "the report leaves out %s, to stay small; --sample makes one of fewer samples",
            "; and ".join(left_out),
        )
    return page


def template(name: str) -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("outprop.report", "page"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"whole": _whole, "percent": _percent, "fates": describe}
    return environment.get_template(name)


def _sample(summary: Summary, evidence: Path | None) -> dict[str, Any]:
    settings = summary["settings"]
    return {
        "sample": summary["sample"],
        "tracked": summary.get("tracked"),
        "has_hotspots": "hotspots" in summary,
        "has_background": bool((summary.get("fit") or {}).get("rows")),
        "unit": "molecules" if "umi" in settings else "fragments",
        "libraries": (summary.get("replicates") or {}).get("names"),
        "min_baseq": settings.get("min_baseq", 0),
        "evidence": evidence and f"{evidence.parent.name}/{evidence.name}",
    }


def _whole(value: int | None) -> str:
    return "\u2013" if value is None else f"{value:,}"


def _percent(value: float | None) -> str:
    if value is None:
        return "\u2013"
    # Rounded down, since 100% must mean all of it.
    return (
        f"{int(1000 * value + 1e-6) / 10:g}%"
        if value >= 0.01
        else f"{float(f'{100 * value:.2g}'):f}".rstrip("0").rstrip(".") + "%"
    )


def asset(name: str) -> Markup:
    return Markup((resources.files("outprop.report") / "page" / name).read_text("utf-8"))


def shared_settings(summaries: Sequence[Summary]) -> dict[str, str]:
    """Where samples differ, all their values."""
    values: dict[str, dict[str, None]] = {}
    for summary in summaries:
        for name, value in summary["settings"].items():
            if name not in _PER_SAMPLE:
                values.setdefault(name, {})[str(value)] = None
    return {name: " or ".join(found) for name, found in values.items()}


def versions(summaries: Sequence[Summary]) -> dict[str, str]:
    return {
        "outprop": ", ".join(sorted({summary["version"] for summary in summaries})),
        "Python": platform.python_version(),
        **{name: metadata.version(name) for name in _LIBRARIES},
    }
