"""The report as one page that needs nothing from outside."""

import logging
import math
import platform
from collections.abc import Collection, Sequence
from datetime import date
from importlib import metadata, resources
from pathlib import Path, PurePath
from typing import Any

import jinja2
from markupsafe import Markup

from outprop.calling.allele_table import status_descriptions
from outprop.counts.accounting import describe
from outprop.io.vcf.tested_alleles import NOT_JUDGED
from outprop.names import without_folders
from outprop.qc.coverage import DROPOUT_DEPTH, DROPOUT_SHARE
from outprop.qc.tracks import SHALLOW_SHARE
from outprop.report import glance
from outprop.report.bundle import vega
from outprop.report.calls import REACH, page_calls
from outprop.report.charts import specifications
from outprop.report.dropouts import dropout_rows, heat_map
from outprop.report.overview import Row
from outprop.report.packing import (
    MOST_SAMPLES,
    packed,
    sample_parts,
    with_fewer_alt_reads,
    worst_first,
)
from outprop.report.proportions import MOST_OTHERS
from outprop.report.summary import Summary
from outprop.report.tables import hotspot_grid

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
_FILES = (
    *("alignments", "vcf", "control", "normal", "replicate", "targets", "primers", "ref"),
    *("reference", "hotspots", "track", "annotation", "population"),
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
    normals: Collection[str],
) -> str:
    """Returns the page. It gets passed around, so it has no paths, and no reads of a normal."""
    summaries = [_without_paths(summary) for summary in summaries]
    rows = [row | {"warnings": [*map(without_folders, row["warnings"])]} for row in rows]
    listed, left_out = with_fewer_alt_reads(summaries)
    files = [
        path if shows_reads and row["sample"] not in normals else None
        for path, row in zip(evidence, rows, strict=True)
    ]
    parts, without_room = sample_parts(listed, rows, files, proportions.parent)
    tabled = sorted(worst_first(rows)[:MOST_SAMPLES])
    left_out += without_room
    if len(tabled) < len(rows):
        left_out.append(f"the rows of {len(rows) - len(tabled):,} samples, the sound ones first")
    data: dict[str, Any] = page_calls(listed, rows, proportions) | {
        "samples": [*map(_sample, summaries, evidence)],
        "reasons": status_descriptions()
        | {NOT_JUDGED: "Passed through, as there was no background to test it against"},
        "coverage": heat_map(summaries),
        "courses": [x for x in courses if x["rows"]],
        "genes": next((x["genes"] for x in summaries if x.get("genes")), []),
        "contigs": list({x: None for own in summaries for x in own.get("contigs", ())}),
        "charts": specifications(),
    }
    page = template("report.html").render(
        name=proportions.parent.resolve().name,
        date=date.today().isoformat(),
        hotspots=hotspot_grid(summaries),
        dropouts=dropout_rows(summaries),
        rows=rows,
        tabled=tabled,
        left_out=left_out,
        has_reads=any(name.startswith("reads") for name in parts),
        failed=failed,
        summaries=summaries,
        found=list(glance.found(summaries, proportions)),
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
    environment.filters |= {
        "whole": _whole,
        "percent": _percent,
        "limit": _limit,
        "fates": describe,
    }
    return environment.get_template(name)


def _sample(summary: Summary, evidence: Path | None) -> dict[str, Any]:
    settings = summary["settings"]
    return {
        "sample": summary["sample"],
        "tracked": summary.get("tracked"),
        "has_background": bool((summary.get("fit") or {}).get("rows")),
        "unit": "molecules" if "umi" in settings else "fragments",
        "libraries": (summary.get("replicates") or {}).get("names"),
        "min_baseq": settings.get("min_baseq", 0),
        "evidence": evidence and f"{evidence.parent.name}/{evidence.name}",
    }


def _without_paths(summary: Summary) -> Summary:
    def named(value: Any) -> Any:
        return [*map(named, value)] if isinstance(value, list) else PurePath(str(value)).name

    settings = {x: named(y) if x in _FILES else y for x, y in summary["settings"].items()}
    return summary | {"settings": settings}


def _limit(value: float | None) -> str:
    """Returns a limit as a percentage that is rounded up, so that it promises no more."""
    if not value or math.isnan(value):
        return _percent(value and None)
    step = 10 ** (math.floor(math.log10(value)) - 1)
    return _percent(math.ceil(value / step - 1e-6) * step)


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
    """Returns the run's settings, with all their values where samples differ."""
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
