"""The report's first screen: what was found, and what went wrong."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from outprop.arrays import percent
from outprop.calling.tracking import DETECTED
from outprop.calling.verdicts import NO_TEXT, PASS, SHALLOW
from outprop.errors import listing
from outprop.report.overview import Row
from outprop.report.signing_off import FAILS, REVIEW, kind_of
from outprop.report.summary import Summary
from outprop.stats.constants import MINOR

Line = tuple[str, str, str]  # the section that has more, a title, and a text
_MOST_NAMES, _MOST_ALLELES = 4, 4


def _samples(names: Sequence[str]) -> str:
    if len(names) <= _MOST_NAMES:
        return listing(names)
    return f"{len(names):,} samples: {listing(names, _MOST_NAMES)}"


def _calls(summary: Summary) -> Iterator[dict[str, Any]]:
    for values in zip(*summary["calls"].values(), strict=True):
        if (call := dict(zip(summary["calls"], values, strict=True)))["filter"] == PASS:
            yield call


def _label(call: dict[str, Any]) -> str:
    if (name := call.get("hotspot", NO_TEXT)) != NO_TEXT and not name.startswith(
        f"{call['chrom']}:"
    ):
        return str(name)
    if call.get("aa_change", NO_TEXT) != NO_TEXT:
        return " ".join(call[name].partition("|")[0] for name in ("gene", "aa_change"))
    return "{chrom}:{pos} {ref:.12}>{alt:.12}".format(**call)


def found(summaries: Sequence[Summary]) -> Iterator[Line]:
    if tracked := {x["sample"]: x["tracked"]["verdict"] for x in summaries if "tracked" in x}:
        names = [name for name, verdict in tracked.items() if verdict == DETECTED]
        yield (
            "tracking",
            "Tracked alleles",
            f"detected in {_samples(names) if names else 'no sample'}",
        )
        if names := [name for name, verdict in tracked.items() if verdict == SHALLOW]:
            yield "tracking", "Tracked alleles", f"too little depth to tell in {_samples(names)}"
    alleles: defaultdict[tuple[bool, str], list[tuple[str, float]]] = defaultdict(list)
    major = minor = 0
    for summary in summaries:
        for call in _calls(summary):
            fraction = call.get("af") or 0
            is_hotspot = call.get("hotspot", NO_TEXT) != NO_TEXT
            major, minor = major + (fraction >= MINOR), minor + (fraction < MINOR)
            if is_hotspot or fraction < MINOR:
                alleles[is_hotspot, _label(call)].append((summary["sample"], fraction))
    if any("hotspots" in x for x in summaries) and not any(is_hotspot for is_hotspot, _ in alleles):
        yield "listed", "Hotspots", "none was found"
    yield "found", "Calls", f"{minor:,} below {MINOR:.0%}, and {major:,} above"
    notable = sorted(alleles, key=lambda x: (x[0], len(alleles[x]), alleles[x][0][1]), reverse=True)
    for is_hotspot, label in notable[:_MOST_ALLELES]:
        carriers, fractions = zip(*alleles[is_hotspot, label], strict=True)
        ends = dict.fromkeys(map(percent, (min(fractions), max(fractions))))
        text = f"{' to '.join(ends)} in {_samples(carriers)}"
        yield "listed" if is_hotspot else "found", label, text


def warnings(rows: Sequence[Row], summaries: Sequence[Summary]) -> Iterator[tuple[str, str, Any]]:
    """Who has each, its text and its picture. One that many share stands once, at the end."""
    names: defaultdict[str, list[str]] = defaultdict(list)
    for row in rows:
        for warning in row["warnings"]:
            names[warning].append(row["sample"])
    shared = {}
    for row, summary in zip(rows, summaries, strict=True):
        for warning in row["warnings"]:
            picture = summary.get("pictures", {}).get(warning)
            if len(names[warning]) > _MOST_NAMES:
                shared[warning] = picture
            else:
                yield row["sample"], warning, picture
    yield from ((_samples(names[text]), text, picture) for text, picture in shared.items())


def wrong(rows: Sequence[Row], failed: Iterable[str], heat_map: dict[str, Any]) -> Iterator[Line]:
    """The rarer kinds of warning first, as they single out samples."""
    if failed:
        yield "failed", "Failed", _samples(list(failed))
    for verdict, title in ((FAILS, "Verdict fail"), (REVIEW, "Verdict review")):
        if named := [row["sample"] for row in rows if row["verdict"] == verdict]:
            yield "samples", title, _samples(named)
    kinds: defaultdict[str, dict[str, None]] = defaultdict(dict)
    for row in rows:
        for warning in row["warnings"]:
            kinds[(kind_of(warning) or "other warnings").capitalize()][row["sample"]] = None
    lost = [row for row in rows if 2 * (row["dropouts"] or 0) >= (row["regions"] or 1)]
    if lost:
        yield (
            "coverage",
            "Half of the target or more dropped out",
            _samples([x["sample"] for x in lost]),
        )
    for kind, names in sorted(kinds.items(), key=lambda pair: len(pair[1])):
        yield "warnings", kind, _samples(list(names))
    if total := sum(row["dropouts"] or 0 for row in rows):
        times = sorted(
            zip(heat_map["times"], heat_map["columns"], strict=True), key=lambda x: -x[0]
        )
        worst = [f"{label} ({number})" for number, label in times if number]
        yield "coverage", "Dropouts", f"{total:,} in all: {listing(worst, 3)}"
