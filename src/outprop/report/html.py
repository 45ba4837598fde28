"""The report as one page that needs nothing from outside."""

import base64
import gzip
import json
import logging
import platform
from collections.abc import Sequence
from importlib import metadata, resources
from pathlib import Path
from typing import Any

import jinja2
from jinja2.utils import htmlsafe_json_dumps
from markupsafe import Markup

from outprop.calling.verdicts import REASONS
from outprop.counts.accounting import describe
from outprop.formats.vcf.verdicts import NOT_JUDGED
from outprop.qc.coverage import DROPOUT_DEPTH, DROPOUT_SHARE
from outprop.qc.tracks import SHALLOW_SHARE
from outprop.report import glance
from outprop.report.bundle import vega
from outprop.report.calls import MOST_OTHERS, REACH, page_calls
from outprop.report.charts import specifications
from outprop.report.dropouts import heat_map
from outprop.report.overview import UNDER, Row
from outprop.report.summary import Summary

log = logging.getLogger(__name__)

MOST_BYTES = 15_000_000
_PLAIN_BYTES = 1_000_000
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
_SHOWN = (
    *("sample", "tracks", "shallow", "spectrum", "fit"),
    *("families", "replicates", "hotspots", "tracked"),
)
_LIBRARIES = ("pysam", "numpy", "scipy", "pyarrow")


def render(
    summaries: Sequence[Summary],
    rows: list[Row],
    failed: dict[str, str],
    proportions: Path,
    courses: Sequence[dict[str, Any]] = (),
) -> str:
    data: dict[str, Any] = page_calls(summaries, rows, proportions) | {
        "samples": [{name: summary.get(name) for name in _SHOWN} for summary in summaries],
        "reasons": REASONS
        | {NOT_JUDGED: "Passed through, as there was no background to judge it by"},
        "coverage": heat_map(summaries),
        "courses": [x for x in courses if x["rows"]],
        "charts": specifications(),
    }
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("outprop.report", "page"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"whole": _whole, "percent": _percent, "fates": describe}
    page = environment.get_template("report.html").render(
        rows=rows,
        failed=failed,
        summaries=summaries,
        under=UNDER,
        found=list(glance.found(summaries)),
        wrong=list(glance.wrong(rows, failed, data["coverage"])),
        warnings=glance.warnings(rows, summaries),
        dropout=(DROPOUT_DEPTH, DROPOUT_SHARE),
        settings=_shared_settings(summaries),
        versions=_versions(summaries),
        reach=REACH,
        most_others=MOST_OTHERS,
        shallow_share=SHALLOW_SHARE,
        data=_embedded(data),
        style=_asset("report.css"),
        scripts=[Markup(vega()), _asset("report.js")],
    )
    if len(page) > MOST_BYTES:
        log.warning(
            "the report takes %.0f MB, as it keeps all %s calls; --sample makes one of fewer "
            "samples",
            *(len(page) / 1e6, f"{len(data['calls']['allele']):,}"),
        )
    return page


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


def _asset(name: str) -> Markup:
    return Markup((resources.files("outprop.report") / "page" / name).read_text("utf-8"))


def _embedded(data: dict[str, Any]) -> dict[str, str]:
    text = htmlsafe_json_dumps(data, json.dumps, separators=(",", ":"), allow_nan=False)
    if len(text) <= _PLAIN_BYTES:
        return {"type": "application/json", "text": text}
    packed = base64.b64encode(gzip.compress(text.encode(), 6, mtime=0))
    return {"type": "application/gzip", "text": packed.decode()}


def _shared_settings(summaries: Sequence[Summary]) -> dict[str, str]:
    """Where samples differ, all their values."""
    values: dict[str, dict[str, None]] = {}
    for summary in summaries:
        for name, value in summary["settings"].items():
            if name not in _PER_SAMPLE:
                values.setdefault(name, {})[str(value)] = None
    return {name: " or ".join(found) for name, found in values.items()}


def _versions(summaries: Sequence[Summary]) -> dict[str, str]:
    return {
        "outprop": ", ".join(sorted({summary["version"] for summary in summaries})),
        "Python": platform.python_version(),
        **{name: metadata.version(name) for name in _LIBRARIES},
    }
