"""What a sheet says of patients: their normals, times and lists, and nf-core/sarek's status.

A sheet may have other things under these titles. A column that makes no sense is left out with a
warning, and one that contradicts the sheet is an error.
"""

import logging
import re
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from datetime import datetime
from difflib import get_close_matches
from pathlib import Path

from outprop.errors import OutpropError, listing
from outprop.io.tables.text import Table
from outprop.names import moment
from outprop.settings import NEGATIVE

log = logging.getLogger(__name__)

Row = tuple[int, dict[str, str]]  # a line, and its cells that are filled
COLUMNS = {
    "patient": ("patient", "patientid"),
    "normal": ("normal", "matchednormal"),
    "time": ("time", "timepoint"),
    "track": ("track",),
    "status": ("status",),
    "lane": ("lane",),
    "role": ("role",),
}
_IS_NORMAL = dict.fromkeys(("0", "0.0", "normal"), True)
_IS_NORMAL |= dict.fromkeys(("1", "1.0", "tumor", "tumour"), False)
_LOOK_MEANT = ("normalbam", "normalid", "normalsample", "tumorbam", "tumourbam", "subject")
_NEGATIVES = ("negative", "negative control", "negative_control", "neg", "ntc", "blank")
_DATE_FORMS = ("%d %m %Y", "%m %d %Y", "%d %b %Y", "%d %B %Y", "%b %d %Y", "%B %d %Y")
_FILES = (".bam", ".cram", ".sam", ".parquet", ".tsv", ".vcf", ".bcf", ".gz", ".bgz")


def places_of(table: Table) -> dict[str, int]:
    found = {}
    for name, keys in COLUMNS.items():
        if present := [key for key in keys if key in table.keys]:
            found[name] = table.keys.index(present[0])
    lacking = [name for name in ("patient", "normal", "track") if name not in found]
    for at, (key, title) in enumerate(zip(table.keys, table.titles, strict=True)):
        is_ours = key in _LOOK_MEANT or any(key in keys for keys in COLUMNS.values())
        if at not in found.values() and (is_ours or get_close_matches(key, lacking, 1, 0.8)):
            _ignore(table, title, "a sheet's own are patient, normal, status, time, track and role")
    return found


def _ignore(table: Table, column: str, reason: str) -> None:
    log.warning("%s: the column %s is not used: %s", table.name, column, reason)


def _settle_dates(table: Table, rows: Sequence[Row]) -> None:
    """Writes a spreadsheet's dates as ISO does, if the whole column has only one reading."""
    dated = [cells for _, cells in rows if moment(cells.get("time", "0")) is None]
    texts = [re.sub(r"[\s,./-]+", " ", cells["time"]) for cells in dated]
    readings = set()
    for form in _DATE_FORMS:
        with suppress(ValueError):
            readings.add(tuple(datetime.strptime(x, form).date().isoformat() for x in texts))
    if len(readings) > 1:
        reason = f"the day or the month may come first in {dated[0]['time']}; write YYYY-MM-DD"
        _ignore(table, "time", reason)
        for _, cells in rows:
            cells.pop("time", None)
    elif readings:
        for cells, date in zip(dated, readings.pop(), strict=True):
            cells["time"] = date


def settle_columns(table: Table, rows: Sequence[Row]) -> None:
    """Takes out of the rows what is of no use, and turns each status into a normal."""
    names = {cells["sample"] for _, cells in rows}
    _settle_patients(rows)
    _settle_dates(table, rows)
    for line, cells in rows:
        if (
            "," in (time := cells.get("time", ""))
            and moment(time) is None
            and moment(time.replace(",", ""))
        ):
            problem = f"expected a time without a thousands separator, found {time}"
            raise table.error(line, f"{problem}; for decimals, use a point")
    has_patients = any("patient" in cells for _, cells in rows)
    for column in ("normal", "track", "time", "status"):
        values = [cells[column] for _, cells in rows if column in cells]
        if values and (reason := _why_not(column, values, names, has_patients)):
            _ignore(table, column, reason)
            for _, cells in rows:
                cells.pop(column, None)
    roles = [(cells, cells.pop("role").lower()) for _, cells in rows if "role" in cells]
    for cells, role in roles:
        cells |= {"role": NEGATIVE} if role in _NEGATIVES else {}
    if others := sorted({role for _, role in roles} - {*_NEGATIVES, "sample"}):
        log.warning(
            "%s: the only role is negative, so these are samples: %s", table.name, listing(others)
        )
    normals: defaultdict[str | None, set[str]] = defaultdict(set)
    status = {x["sample"]: _IS_NORMAL[x.pop("status").lower()] for _, x in rows if "status" in x}
    without_status: defaultdict[str | None, set[str]] = defaultdict(set)
    for line, cells in rows:
        name, patient = cells["sample"], cells.get("patient")
        if name in status and not patient and "role" not in cells and "normal" not in cells:
            raise table.error(line, f"expected the patient of {name}, found an empty cell")
        if patient and "replicate_of" not in cells and status.get(name, True):
            (normals if name in status else without_status)[patient].add(name)
    # As in sarek, an empty status is 0, unless the patient has a normal already.
    for patient in without_status.keys() - normals.keys() if status else ():
        normals[patient] = without_status[patient]
    for line, cells in rows:
        own = sorted(normals[cells.get("patient")])
        if own and cells["sample"] not in (*status, *own) and "normal" not in cells:
            log.warning("%s, line %d: has no status, and so no normal", table.name, line)
        if "normal" in cells and status.get(cells["normal"]) is False:
            raise table.error(
                line, f"expected a normal of status 0, found {cells['normal']} of status 1"
            )
        if status.get(cells["sample"]) is False and own and "normal" not in cells:
            if len(own) > 1:
                problem = f"expected one normal of patient {cells['patient']}, found {listing(own)}"
                raise table.error(line, f"{problem}; choose in a column normal")
            cells["normal"] = own[0]


def _settle_patients(rows: Sequence[Row]) -> None:
    """Gives each patient one spelling, whatever the letter case."""
    spellings: dict[str, str] = {}
    for _, cells in rows:
        if "patient" in cells:
            cells["patient"] = spellings.setdefault(cells["patient"].casefold(), cells["patient"])


def _why_not(column: str, values: list[str], names: Collection[str], has_patients: bool) -> str:
    if column in ("normal", "track"):
        alike = [name.casefold() for name in names]
        if any(
            x.lower().endswith(_FILES)
            or Path(x).is_file()
            or get_close_matches(x.casefold(), alike, 1, 0.85)
            for x in values
        ):
            return ""
        return f"expected a sample's name or a file, found {values[0]}"
    if column == "time" and (odd := [x for x in values if moment(x) is None]):
        return f"expected a number or a date such as 2026-01-31, found {odd[0]}"
    if column == "status" and (odd := [x for x in values if x.lower() not in _IS_NORMAL]):
        return f"expected 0 for a normal or 1 for a tumour, found {odd[0]}"
    return "" if has_patients else "expected a column patient beside it, found none"


def joined_lanes(table: Table, rows: Sequence[Row]) -> list[Row]:
    """Returns the rows, with those of one sample that differ only in their lane and alignments as
    one.
    """
    found: dict[tuple[str, int], Row] = {}
    for line, cells in rows:
        _, first = found.setdefault(
            (cells["sample"], 0 if cells.pop("lane", "") else line), (line, cells)
        )
        if first is not cells:
            differing = (
                x for x in sorted({*cells, *first} - {"bam"}) if cells.get(x) != first.get(x)
            )
            if column := next(differing, None):
                raise table.error(
                    line, f"expected one {column} in all lanes of {cells['sample']}, found two"
                )
            first["bam"] = f"{first.get('bam', '')};{cells.get('bam', '')}"
    return list(found.values())


def check_patients(samples: Mapping[str, Mapping[str, object]], places: Mapping[str, str]) -> None:
    kinds_of_time: dict[object, bool] = {}
    for name, row in samples.items():
        problem, patient = "", row.get("patient")
        for role in ("normal", "replicate_of"):
            other = samples.get(str(row.get(role)), {}) if role in row else {}
            if patient and other.get("patient", patient) != patient:
                found = f"{row[role]} of {other['patient']}"
                problem = f"{role}: expected a sample of patient {patient}, found {found}"
        normal = samples.get(str(row.get("normal")), {}) if "normal" in row else {}
        if "normal" in normal:
            problem = (
                f"normal: expected a sample without a normal of its own, found {row['normal']}"
            )
        for role in ("normal", "track"):
            if row.get(role) == name:
                problem = f"{role}: expected another sample than {name}, found itself"
        source = samples.get(str(row.get("track")), {}) if "track" in row else {}
        if not problem and source.get("track") in samples:
            problem = f"track: expected a sample that tracks no other, found {row['track']}"
        if "time" in row:
            if (when := moment(str(row["time"]))) is None:
                problem = (
                    f"time: expected a number or a date such as 2026-01-31, found {row['time']}"
                )
            elif kinds_of_time.setdefault(patient, when[0]) != when[0]:
                problem = (
                    f"time: expected only numbers or only dates for patient {patient}, found both"
                )
        if problem:
            raise OutpropError(f"{places[name]}{problem}")
