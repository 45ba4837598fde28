"""The validation as one page to print."""

import hashlib
import json
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from jinja2.utils import htmlsafe_json_dumps
from markupsafe import Markup

from outprop.model.stats.limits import POWER
from outprop.report.bundle import vega
from outprop.report.charts import sensitivity_curves
from outprop.report.html import asset, shared_settings, template, versions
from outprop.report.summary import Summary
from outprop.validation import design

MOST_ROWS = 200


def _checksum(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _pooled(table: pd.DataFrame, *by: str) -> list[tuple[object, ...]]:
    """Returns a row for each group, with a cell for each VAF, over all kinds of allele."""
    sums = table.groupby([*by, "fraction"])[["found", "planted"]].sum().astype(str)
    cells = (sums["found"] + " of " + sums["planted"]).unstack(fill_value="")
    return list(cells.reset_index().itertuples(index=False, name=None))


def render(
    tables: Mapping[str, pd.DataFrame], summaries: Sequence[Summary], inputs: Sequence[Path]
) -> str:
    rows = {
        name: table.astype(object).where(table.notna(), None).to_dict("records")
        for name, table in tables.items()
        if name in ("sensitivity", "detection_limits", "blanks", "truth")
    }
    data = {"curves": rows["sensitivity"], "limits": rows["detection_limits"]}
    chart = sensitivity_curves(POWER) | {"datasets": data}
    highest = tables["blanks"]["highest_fraction"]
    return template("validation.html").render(
        **rows,
        fractions=sorted(set(tables["sensitivity"]["fraction"])),
        by_depth=_pooled(tables["sensitivity_by_depth"], "depth_from", "depth_to"),
        by_target=_pooled(tables["sensitivity_by_target"], "target"),
        rounds=len(tables["planted"].groupby(["sample", "round"])),
        planted=len(tables["planted"]),
        limit_of_blank=np.quantile(highest, POWER, method="higher") if len(highest) else None,
        summaries=summaries,
        design=design,
        most_rows=MOST_ROWS,
        settings=shared_settings(summaries),
        versions=versions(summaries),
        checksums={str(path): _checksum(path) for path in inputs},
        chart=htmlsafe_json_dumps(chart, json.dumps, allow_nan=False),
        style=asset("report.css"),
        vega=Markup(vega()),
    )
