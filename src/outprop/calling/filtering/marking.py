"""Writes outprop's results into a VCF's records, and leaves all else as it was."""

from collections import Counter
from collections.abc import Container, Iterator, Sequence
from heapq import merge
from itertools import groupby
from typing import Any

from outprop import __version__
from outprop.calling import filters
from outprop.calling.allele_table import NOISE, PASS, SHALLOW, status_descriptions
from outprop.io.vcf.alleles import PLACEHOLDERS, alleles_of
from outprop.io.vcf.fields import (
    OF_OTHERS,
    OF_THE_NORMAL,
    STATISTICS,
    VERDICT,
    Field,
    cell,
    definition,
    filter_definition,
    settings_line,
    status_of_word,
    status_word,
)
from outprop.io.vcf.header import Header
from outprop.io.vcf.source import FILTER, FIRST_SAMPLE, FORMAT, INFO, VcfSource
from outprop.io.vcf.tested_alleles import NOT_JUDGED, UNDECIDED, TestedAllele, TestedSample

# Only `filter` writes this one, so it tells its fields from those of `call`.
_CALLS = Field("OP_CALLS", "calls", "Integer", "Alt reads by which the allele was tested")
_FIELDS = [
    VERDICT,
    _CALLS,
    Field("OP_DEPTH", "depth", "Integer", "Depth by which the allele was tested"),
    *STATISTICS,
]
_WAS_FT = "OP_WAS_FT"
_KEYS = {field.key for field in (*_FIELDS, *OF_OTHERS, *OF_THE_NORMAL)} | {_WAS_FT}
_ADDED, _WAS_PASS = "OP_FILTER", "OP_WAS_PASS"

TestedBySample = dict[int | None, dict[int, TestedAllele]]  # by sample column, then by allele


class Marker:
    def __init__(
        self, source: VcfSource, tested: Sequence[TestedSample], marks_untested: bool
    ) -> None:
        """Without ``marks_untested``, a record with no tested allele is left as it is."""
        self._source, self._tested, self._marks_untested = source, tested, marks_untested
        self.outcomes: Counter[str] = Counter()
        self.reported: list[dict[str, Any]] = []  # all but the absent, with the caller's filters

    def describe(self, header: Header, settings: dict[str, Any]) -> None:
        unseen = {NOISE: status_descriptions()[NOISE], SHALLOW: UNDECIDED[SHALLOW]}
        for name, description in (unseen | filters.descriptions()).items():
            header.define(filter_definition(name, description))
        header.define(definition("INFO", _ADDED, ".", "String", "The FILTERs that outprop added"))
        header.define(definition("INFO", _WAS_PASS, "0", "Flag", "FILTER was PASS before those"))
        for sample in self._tested:
            section = "INFO" if sample.column is None else "FORMAT"
            for key, _, kind, description in _fields(
                {x for table in sample.tables for x in table.tested.flat_columns()}
            ):
                header.define(definition(section, key, "A", kind, description))
            if sample.column is not None:
                header.define(definition(section, _WAS_FT, "1", "String", "FT before outprop's"))
        header.set(settings_line("outprop_filter", {"version": __version__} | settings))

    def records(self, keep_reported: bool) -> Iterator[list[str]]:
        def tagged(sample: TestedSample) -> Iterator[tuple[int, int | None, TestedAllele]]:
            return ((row.line, sample.column, row) for row in sample.by_line())

        rows = merge(*map(tagged, self._tested), key=lambda entry: entry[0])
        by_line = groupby(rows, lambda entry: entry[0])
        ahead = next(by_line, None)
        for line, cells in self._source.records():
            found = []
            if ahead and ahead[0] == line:
                found, ahead = list(ahead[1]), next(by_line, None)
            tested: TestedBySample = {sample.column: {} for sample in self._tested}
            for _, column, row in found:
                if row.status != NOT_JUDGED or self._marks_untested:
                    tested[column][row.number] = row
            _unmark(cells, list(tested))
            callers = [name for name in cells[FILTER].split(";") if name not in (PASS, ".", "")]
            self.outcomes[_mark(cells, tested, callers)] += 1
            for _, _, row in found if keep_reported else ():
                if row.status not in (NOISE, SHALLOW) and row.columns["calls"]:
                    names = callers if row.status == PASS else [*callers, row.status]
                    self.reported.append(row.columns | {"filter": ";".join(names) or PASS})
            yield cells


def _fields(columns: Container[str]) -> list[Field]:
    return _FIELDS + [x for x in (*OF_OTHERS, *OF_THE_NORMAL) if x.column in columns]


def _sample_fields(cells: list[str], column: int) -> dict[str, str]:
    keys = [] if cells[FORMAT] == "." else cells[FORMAT].split(":")
    return dict(zip(keys, cells[FIRST_SAMPLE + column].split(":"), strict=False))


def _marked_columns(cells: list[str]) -> list[int]:
    if len(cells) <= FIRST_SAMPLE or _CALLS.key not in cells[FORMAT]:
        return []
    columns = range(len(cells) - FIRST_SAMPLE)
    return [x for x in columns if _sample_fields(cells, x).get(VERDICT.key, ".").strip(".,")]


def _unmark(cells: list[str], columns: list[int | None]) -> None:
    """Removes what an earlier run wrote, except for the samples that are not tested now."""
    if "OP_" in cells[INFO]:
        entries = [entry.partition("=") for entry in cells[INFO].split(";")]
        info = {key: value for key, _, value in entries}
        if _ADDED in info:
            left = [x for x in cells[FILTER].split(";") if x not in info[_ADDED].split(",")]
            cells[FILTER] = ";".join(left) or (PASS if _WAS_PASS in info else ".")
        ours = {*_KEYS, _ADDED, _WAS_PASS}
        cells[INFO] = ";".join("".join(x) for x in entries if x[0] not in ours) or "."
    if not (marked := _marked_columns(cells)):
        return
    stale = [column for column in marked if column in columns or None in columns]
    for column in stale:
        if (before := _sample_fields(cells, column).get(_WAS_FT, ".")) != ".":
            _set_sample(cells, column, {"FT": before})
        _set_sample(cells, column, dict.fromkeys(_KEYS & {*cells[FORMAT].split(":")}, "."))
    if stale == marked:
        samples = [_sample_fields(cells, x) for x in range(len(cells) - FIRST_SAMPLE)]
        # Another sample may have such fields from `call`.
        idle = {key for key in _KEYS if all(x.get(key, ".") == "." for x in samples)}
        cells[FORMAT] = ":".join(x for x in cells[FORMAT].split(":") if x not in idle) or "."
        cells[FIRST_SAMPLE:] = [
            ":".join(value for key, value in fields.items() if key not in idle) or "."
            for fields in samples
        ]


def _mark(cells: list[str], tested: TestedBySample, callers: list[str]) -> str:
    others = _marked_columns(cells)
    if not (others or any(tested.values())):
        return NOT_JUDGED
    alleles = alleles_of(cells)
    real = [number for number, alt in enumerate(alleles) if number and alt not in PLACEHOLDERS]
    found = [
        rows[number].status if number in rows else NOT_JUDGED
        for column, rows in tested.items()
        if rows or column is None or cells[FIRST_SAMPLE + column].strip(".:,/|")
        for number in real
    ]
    for other in others:
        words = dict(enumerate(_sample_fields(cells, other)[VERDICT.key].split(","), 1))
        found += [status_of_word(words.get(x, ".").replace(".", NOT_JUDGED)) for x in real]
    outcome, reasons = _outcome(found)

    added, info = [name for name in reasons if name not in callers], []
    if outcome == PASS and not callers and cells[FILTER] != PASS:
        added = [PASS]
    if added:
        info = [f"{_ADDED}={','.join(added)}", *[_WAS_PASS] * (cells[FILTER] == PASS)]
        cells[FILTER] = ";".join([*callers, *added])
    for column, rows in tested.items():
        if rows and column is None:
            info += [f"{key}={value}" for key, value in _values(rows, len(alleles)).items()]
        elif rows and column is not None:
            _set_sample(cells, column, _values(rows, len(alleles)))
            own = [rows[x].status if x in rows else NOT_JUDGED for x in real]
            _fail_sample(cells, column, _outcome(own)[1])
    cells[INFO] = ";".join([cells[INFO]] * (cells[INFO] != ".") + info) or "."
    return outcome


def _fail_sample(cells: list[str], column: int, reasons: list[str]) -> None:
    """Adds the reasons to FT, which is all that is left of FILTER once files are merged."""
    before = _sample_fields(cells, column).get("FT", ".")
    names = [name for name in before.split(";") if name != PASS]
    if before not in (".", "") and (added := [name for name in reasons if name not in names]):
        _set_sample(cells, column, {"FT": ";".join(names + added), _WAS_FT: before})


def _outcome(statuses: list[str]) -> tuple[str, list[str]]:
    """Returns the record's outcome, and the filters that it fails.

    One allele that is present, or might be, keeps the record from failing.
    """
    if PASS in statuses:
        return PASS, []
    if NOT_JUDGED in statuses or not statuses:
        return NOT_JUDGED, []
    if not (others := [name for text in statuses if text != NOISE for name in text.split(";")]):
        return NOISE, [NOISE]
    return SHALLOW if set(others) == {SHALLOW} else "artefact", list(dict.fromkeys(others))


def _values(rows: dict[int, TestedAllele], alleles: int) -> dict[str, str]:
    columns = {
        number: {"verdict": status_word(row.status)}
        | ({} if row.status == NOT_JUDGED else row.columns)
        for number, row in rows.items()
    }
    return {
        field.key: ",".join(cell(columns.get(n, {}).get(field.column)) for n in range(1, alleles))
        for field in _fields(next(iter(rows.values())).columns)
    }


def _set_sample(cells: list[str], column: int, values: dict[str, str]) -> None:
    """Sets fields in one sample's column.

    Other samples need no change, since trailing fields may be left out.
    """
    fields = _sample_fields(cells, column) | values
    keys = [] if cells[FORMAT] == "." else cells[FORMAT].split(":")
    keys += [key for key in values if key not in keys]
    cells[FORMAT] = ":".join(keys)
    cells[FIRST_SAMPLE + column] = ":".join(fields.get(key, ".") for key in keys)
