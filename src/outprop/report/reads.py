"""The reads around each call, cut down to what the page draws."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import count, zip_longest
from pathlib import Path
from typing import Any

import pysam

from outprop.calling.allele_table import NO_TEXT, PASS, own_counts
from outprop.calling.filters.origins import NOT_SOMATIC
from outprop.counting.evidence.bam import Drawn, label, read_evidence
from outprop.model.stats.constants import MINOR
from outprop.report.summary import Summary, call_rows

MOST_ALLELES = 4000
MOST_MOLECULES = 16, 8, 2  # with the allele, without it, and not counted
MOST_OF_A_FAMILY = 3  # fragments
_GROUPS = {"alt": 0, "other": 1, "ref": 1, "none": 2}
# A quality as one letter, in steps of 5, which compress far better.
_QUALITIES = bytes(ord("a") + min(x // 5, 8) for x in range(256))
_MATCH, _LONGEST_SHOWN = (pysam.CMATCH, pysam.CEQUAL, pysam.CDIFF), 200


def shown_alleles(summaries: Sequence[Summary]) -> list[dict[tuple[str, str], tuple[int, int]]]:
    """Returns the alleles whose reads the page may hold, with their counts, for each sample.

    The samples take turns, each with its hotspots first and then its lowest fractions.
    """
    queues = []
    for at, summary in enumerate(summaries):
        rows = [x for x in call_rows(summary) if x["filter"] == PASS or _is_hotspot(x)]
        rows = [x for x in rows if not _may_be_germline(x, summary)]
        rows.sort(key=lambda x: (not _is_hotspot(x), x["calls"] / max(x["depth"], 1)))
        queues.append([(at, row) for row in rows])
    turns = [x for turn in zip_longest(*queues) for x in turn if x]
    found: list[dict[tuple[str, str], tuple[int, int]]] = [{} for _ in summaries]
    for at, row in turns[:MOST_ALLELES]:
        found[at][row["chrom"], label(row["pos"], row["ref"], row["alt"])] = own_counts(row)
    return found


def _may_be_germline(row: dict[str, Any], summary: Summary) -> bool:
    """Returns whether the allele may be germline.

    Without a normal, a common allele of a person may be.
    """
    is_a_person = "patient" in summary["settings"] or summary.get("assembly", "NA") != "NA"
    if is_a_person and "normal" not in summary["settings"] and row["calls"] >= MINOR * row["depth"]:
        return True
    return not set(NOT_SOMATIC).isdisjoint(row["filter"].split(";"))


def _is_hotspot(row: dict[str, Any]) -> bool:
    return bool(row.get("hotspot", NO_TEXT) != NO_TEXT)


def page_reads(path: Path, alleles: dict[tuple[str, str], tuple[int, int]]) -> dict[str, Any]:
    """Returns the reads to draw.

    A file whose counts are not the calls' is of another run, and is not shown.
    """
    return {
        " ".join(name): {
            "start": drawn.start + 1,
            "reference": drawn.letters,
            "molecules": list(_molecules(drawn)),
        }
        for name, drawn in read_evidence(path, alleles).items()
        if drawn.counts == alleles[name]
    }


def _molecules(drawn: Drawn) -> Iterator[list[Any]]:
    """Yields the molecules.

    The file numbers them in the order of their draws, so the first are a fair draw too.
    """
    room, numbers = list(MOST_MOLECULES), defaultdict[str | None, int](count(1).__next__)
    start, end = drawn.start, drawn.start + len(drawn.letters)
    for _, (vote, consensus_level, reads) in sorted(drawn.molecules.items()):
        if room[_GROUPS[vote]] <= 0:
            continue
        fragments = defaultdict(list)
        for read in reads:
            if read.reference_start < end and (read.reference_end or 0) > start:
                fragments[read.query_name].append(read)
        shown = [x for each in [*fragments.values()][:MOST_OF_A_FAMILY] for x in each]
        room[_GROUPS[vote]] -= max(len(shown) // 3, 1)
        yield [
            vote,
            consensus_level,
            reads[0].get_tag("of") if consensus_level else 1,
            [[numbers[x.query_name], *_read(x, start, drawn.letters)] for x in shown],
        ]


def _read(read: pysam.AlignedSegment, start: int, reference: str) -> list[Any]:
    """Returns a read to draw.

    Clipped bases are in lower case, and positions count from the start of the reference shown.
    """
    letters, cigar = read.query_sequence or "", read.cigartuples or []
    quality = bytes(read.query_qualities or b"\xff" * len(letters)).translate(_QUALITIES).decode()
    place, at, first = read.reference_start - start, 0, None
    bases, qualities, insertions = "", "", []
    for operation, length in cigar:
        if operation == pysam.CINS and 0 < place < len(reference):
            insertions.append([place, length, letters[at : at + min(length, _LONGEST_SHOWN)]])
        if operation == pysam.CSOFT_CLIP and not at:
            place -= length
        has_letters = operation in _MATCH or operation == pysam.CSOFT_CLIP
        if has_letters or operation in (pysam.CDEL, pysam.CREF_SKIP):
            low, high = max(-place, 0), min(len(reference) - place, length)
            if low < high:
                first = place + low if first is None else first
                own = letters[at + low : at + high]
                if operation == pysam.CSOFT_CLIP:
                    own = own.lower()
                gap = "-" if operation == pysam.CDEL else " "
                bases += own if has_letters else gap * (high - low)
                qualities += quality[at + low : at + high] if has_letters else "i" * (high - low)
            place += length
        at += length * (has_letters or operation == pysam.CINS)
    counted: Any = read.get_tag("os")
    between = [max(counted[0] - 1 - start, 0), min(counted[1] - start, len(reference))]
    return [
        *(read.flag, read.mapping_quality, read.next_reference_start + 1),
        *(first or 0, bases, qualities, insertions, between),
    ]
