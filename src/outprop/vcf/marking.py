"""Writes verdicts into a VCF's records, and leaves all else as it was."""

from collections import Counter
from collections.abc import Iterator, Sequence
from heapq import merge
from itertools import groupby
from typing import Any

from outprop import __version__
from outprop.calling.filters import FILTERS
from outprop.calling.verdicts import NOISE, PASS, REASONS
from outprop.vcf.alleles import PLACEHOLDERS, alleles_of
from outprop.vcf.fields import STATISTICS, Field, cell, definition, filter_definition, settings_line
from outprop.vcf.header import Header
from outprop.vcf.source import FILTER, FIRST_SAMPLE, FORMAT, INFO, VcfSource
from outprop.vcf.verdicts import NOT_JUDGED, SHALLOW, JudgedAllele, SampleVerdicts

_FIELDS = [
    Field(
        "OP_VERDICT",
        "verdict",
        "String",
        "present, absent (above OP_LIMIT), shallow, or the artefact filters that it failed",
    ),
    Field("OP_CALLS", "calls", "Integer", "Calls by which the allele was judged"),
    Field("OP_DEPTH", "depth", "Integer", "Depth by which the allele was judged"),
    *STATISTICS,
]
_ADDED = "OP_FILTER"
_REASONS = {
    NOISE: REASONS[NOISE],
    SHALLOW: "Not found, but the depth is too low to say that it is absent",
    **{rule.name: rule.description for rule in FILTERS},
}
_WORDS = {PASS: "present", NOISE: "absent"}

Judged = dict[int | None, dict[int, JudgedAllele]]  # by sample column, then by allele


class Marker:
    def __init__(self, source: VcfSource, verdicts: Sequence[SampleVerdicts]) -> None:
        self._source, self._verdicts = source, verdicts
        self.outcomes: Counter[str] = Counter()
        self.reported: list[dict[str, Any]] = []  # all but the absent, with earlier filters

    def describe(self, header: Header, settings: dict[str, Any]) -> None:
        for name, description in _REASONS.items():
            header.define(filter_definition(name, description))
        header.define(definition("INFO", _ADDED, ".", "String", "The FILTERs that outprop added"))
        for sample in self._verdicts:
            section = "INFO" if sample.column is None else "FORMAT"
            for key, _, kind, description in _FIELDS:
                header.define(definition(section, key, "A", kind, description))
        header.set(settings_line("outprop_filter", {"version": __version__} | settings))

    def records(self, keep_reported: bool) -> Iterator[list[str]]:
        def tagged(sample: SampleVerdicts) -> Iterator[tuple[int, int | None, JudgedAllele]]:
            return ((row.line, sample.column, row) for row in sample.by_line())

        rows = merge(*map(tagged, self._verdicts), key=lambda entry: entry[0])
        by_line = groupby(rows, lambda entry: entry[0])
        ahead = next(by_line, None)
        for line, cells in self._source.records():
            found = []
            if ahead and ahead[0] == line:
                found, ahead = list(ahead[1]), next(by_line, None)
            judged: Judged = {sample.column: {} for sample in self._verdicts}
            for _, column, row in found:
                if row.verdict != NOT_JUDGED:
                    judged[column][row.number] = row
            earlier = _earlier_filters(cells)
            self.outcomes[
                _mark(cells, judged, earlier) if any(judged.values()) else NOT_JUDGED
            ] += 1
            if keep_reported:
                self.reported += [
                    row.columns
                    | {
                        "filter": ";".join([*earlier, *[row.verdict] * (row.verdict != PASS)])
                        or PASS
                    }
                    for _, _, row in found
                    if row.verdict not in (NOISE, SHALLOW) and row.columns["calls"]
                ]
            yield cells


def _earlier_filters(cells: list[str]) -> list[str]:
    """Those of the caller, without those that an earlier run of outprop added."""
    ours = next((x for x in cells[INFO].split(";") if x.startswith(f"{_ADDED}=")), "=")
    dropped = {PASS, ".", "", *ours.partition("=")[2].split(",")}
    return [name for name in cells[FILTER].split(";") if name not in dropped]


def _mark(cells: list[str], judged: Judged, earlier: list[str]) -> str:
    alleles = alleles_of(cells)
    real = [number for number, alt in enumerate(alleles) if number and alt not in PLACEHOLDERS]
    found = [
        rows[number].verdict if number in rows else NOT_JUDGED
        for column, rows in judged.items()
        if rows or column is None or cells[FIRST_SAMPLE + column].strip(".:,/|")
        for number in real
    ]
    outcome, reasons = _outcome(found)
    added = [name for name in reasons if name not in earlier]
    unmarked = PASS if outcome == PASS or cells[FILTER] == PASS else "."
    cells[FILTER] = ";".join([*earlier, *added]) or unmarked

    in_info = {_ADDED: ",".join(added)} | (
        _values(judged[None], len(alleles)) if None in judged else {}
    )
    kept = [x for x in cells[INFO].split(";") if x != "." and x.partition("=")[0] not in in_info]
    cells[INFO] = ";".join([*kept, *(f"{key}={x}" for key, x in in_info.items() if x)]) or "."
    for column, rows in judged.items():
        if column is not None and rows:
            _set_sample(cells, FIRST_SAMPLE + column, _values(rows, len(alleles)))
    return outcome


def _outcome(verdicts: list[str]) -> tuple[str, list[str]]:
    """One allele that is present, or might be, keeps the record from failing."""
    for outcome in (PASS, NOT_JUDGED):
        if outcome in verdicts:
            return outcome, []
    if not (others := [name for text in verdicts if text != NOISE for name in text.split(";")]):
        return NOISE, [NOISE]
    return SHALLOW if set(others) == {SHALLOW} else "artefact", list(dict.fromkeys(others))


def _values(rows: dict[int, JudgedAllele], alleles: int) -> dict[str, str]:
    columns = {
        number: row.columns | {"verdict": _WORDS.get(row.verdict, row.verdict.replace(";", "|"))}
        for number, row in rows.items()
    }
    return {
        field.key: ",".join(cell(columns.get(n, {}).get(field.column)) for n in range(1, alleles))
        for field in _FIELDS
    }


def _set_sample(cells: list[str], at: int, values: dict[str, str]) -> None:
    """Other samples need no change, since trailing fields may be left out."""
    keys = [] if cells[FORMAT] == "." else cells[FORMAT].split(":")
    old = dict(zip(keys, cells[at].split(":"), strict=False))
    keys += [key for key in values if key not in keys]
    cells[FORMAT] = ":".join(keys)
    cells[at] = ":".join((old | values).get(key, ".") for key in keys)
