"""The report's first screen: what was found, and what went wrong."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import urlencode

from outprop.arrays import percent
from outprop.calling.allele_table import NO_TEXT, PASS, SHALLOW
from outprop.calling.tracking import DETECTED, PARTIAL
from outprop.errors import listing
from outprop.model.stats.constants import MINOR
from outprop.report.calls import with_reads_only
from outprop.report.overview import Row
from outprop.report.signing_off import kind_of
from outprop.report.summary import Summary, call_rows

Line = tuple[str, str, str]  # the address that has more, a title, and a text
_MOST_NAMES, _FEWEST_ALLELES, _MOST_HOTSPOTS = 3, 4, 12
_WORDS_OF_A_TITLE = 12
_HIGH_LIMIT = 0.02


class Folded(NamedTuple):
    """Like warnings."""

    title: str
    samples: str
    each: list[tuple[str, str, Any]]  # who has it, its text and its picture


def _samples(names: Sequence[str]) -> str:
    if len(names) <= _MOST_NAMES:
        return listing(names)
    return f"{len(names):,} samples: {listing(names, _MOST_NAMES)}"


def _label(call: dict[str, Any]) -> str:
    if (name := call.get("hotspot", NO_TEXT)) != NO_TEXT and not name.startswith(
        f"{call['chrom']}:"
    ):
        return str(name)
    if call.get("aa_change", NO_TEXT) != NO_TEXT:
        return " ".join(call[name].partition("|")[0] for name in ("gene", "aa_change"))
    return "{chrom}:{pos} {ref:.12}>{alt:.12}".format(**call)


def _address(call: dict[str, Any]) -> str:
    names = ("sample", "chrom", "pos", "ref", "alt")
    return urlencode({name: call[name] for name in names}, errors="replace")


def found(summaries: Sequence[Summary], proportions: Path) -> Iterator[Line]:
    if tracked := {x["sample"]: x["tracked"]["verdict"] for x in summaries if "tracked" in x}:
        if names := [name for name, status in tracked.items() if status == DETECTED]:
            yield "tracking", "Tracked alleles", f"detected in {_samples(names)}"
        elif PARTIAL not in tracked.values():
            yield "tracking", "Tracked alleles", "detected in no sample"
        if names := [name for name, status in tracked.items() if status == PARTIAL]:
            yield "tracking", "Tracked alleles", f"some are still calls in {_samples(names)}"
        if names := [name for name, status in tracked.items() if status == SHALLOW]:
            yield "tracking", "Tracked alleles", f"too little depth to tell in {_samples(names)}"
    hotspots, others = defaultdict(list), defaultdict(list)
    major = minor = 0
    for summary in summaries:
        for call in (x for x in call_rows(summary) if x["filter"] == PASS):
            call |= {"sample": summary["sample"], "af": call["calls"] / max(call["depth"], 1)}
            major, minor = major + (call["af"] >= MINOR), minor + (call["af"] < MINOR)
            name = call["chrom"], call["pos"], call["ref"], call["alt"]
            if call.get("hotspot", NO_TEXT) != NO_TEXT:
                hotspots[name].append(call)
            elif call["af"] < MINOR:
                others[name].append(call)
    yield (
        "found",
        "Calls",
        f"{minor:,} with a VAF under {MINOR:.0%}, and {major:,} with a higher one",
    )
    if any("hotspots" in x for x in summaries):
        more = f"; {_MOST_HOTSPOTS} follow" * (len(hotspots) > _MOST_HOTSPOTS)
        yield "listed", "Hotspots", f"{len(hotspots):,} found{more}" if hotspots else "none found"
    room = max(_FEWEST_ALLELES - len(hotspots), 0)
    shown = [
        pair
        for alleles, most in ((hotspots, _MOST_HOTSPOTS), (others, room))
        for pair in sorted(alleles.items(), key=lambda x: (-len(x[1]), -x[1][0]["af"]))[:most]
    ]
    uncalled, names_here = (
        with_reads_only(dict(shown), proportions),
        {x["sample"] for x in summaries},
    )
    for allele, variants in shown:
        fractions = [x["af"] for x in variants]
        ends = dict.fromkeys(map(percent, (min(fractions), max(fractions))))
        text = f"{' to '.join(ends)} in {_samples([x['sample'] for x in variants])}"
        if names := [x for x in uncalled.get(allele, ()) if x in names_here]:
            text += f"; reads but no call in {_samples(names)}"
        yield _address(variants[0]), _label(variants[0]), text


def _title(warning: str, sample: str) -> str:
    """Returns the warning's kind, or else its first words without what differs between samples."""
    words = warning.replace(sample, "0").split()[:_WORDS_OF_A_TITLE]
    plain = " ".join("…" if any(map(str.isdigit, word)) else word for word in words)
    title = kind_of(warning) or plain.lstrip("… ")
    return title[:1].upper() + title[1:]


def warnings(rows: Sequence[Row], summaries: Sequence[Summary]) -> list[Folded]:
    """Returns the warnings by kind. The rarer kinds come first, as they single out samples."""
    kinds: defaultdict[str, dict[str, tuple[list[str], Any]]] = defaultdict(dict)
    for row, summary in zip(rows, summaries, strict=True):
        for warning in row["warnings"]:
            picture = summary.get("pictures", {}).get(warning)
            alike = kinds[_title(warning, row["sample"])]
            alike.setdefault(warning, ([], picture))[0].append(row["sample"])
    names = {
        title: list({name: None for own, _ in texts.values() for name in own})
        for title, texts in kinds.items()
    }
    return [
        Folded(
            title,
            _samples(names[title]),
            [(", ".join(own), text, picture) for text, (own, picture) in kinds[title].items()],
        )
        for title in sorted(kinds, key=lambda title: len(names[title]))
    ]


def wrong(rows: Sequence[Row], failed: Iterable[str], heat_map: dict[str, Any]) -> Iterator[Line]:
    if failed:
        yield "failed", "No results", _samples(list(failed))
    if names := [x["sample"] for x in rows if x["verdict"] == "fail"]:
        yield "samples", "Failed QC", _samples(names)
    if names := [
        x["sample"] for x in rows if not x["role"] and (x["typical_limit"] or 0) > _HIGH_LIMIT
    ]:
        text = f"variants under {_HIGH_LIMIT:.0%} can be missed in {_samples(names)}"
        yield "missed", "High limit of detection", text
    if total := sum(row["dropouts"] or 0 for row in rows):
        times = sorted(
            zip(heat_map["times"], heat_map["columns"], strict=True), key=lambda x: -x[0]
        )
        worst = [f"{label} ({number})" for number, label in times if number]
        yield "coverage", "Dropouts", f"{total:,} in all: {listing(worst, 3)}"
