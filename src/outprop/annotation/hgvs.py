"""Alleles and changes of amino acids as HGVS writes them."""

import re
from collections.abc import Callable
from itertools import pairwise

from outprop.annotation.codes import reverse_complement, three_letters
from outprop.annotation.gff import Part, Transcript
from outprop.annotation.proteins import Consequence, Edit

_RESIDUE = re.compile(r"[A-Z*]")


def _along(parts: list[Part], position: int) -> tuple[int, int]:
    """Returns the nearest base of the spliced parts, from 0, and how far from it an intron's base
    lies.
    """
    found, before = [], 0
    for number, (start, end, is_reverse) in enumerate(parts):
        at = end - 1 - position if is_reverse else position - start
        nearest = min(max(at, 0), end - start - 1)
        is_outside = (at < 0 and not number) or (at > nearest and number == len(parts) - 1)
        found.append(
            (
                abs(at - nearest),
                (before + at, 0) if is_outside else (before + nearest, at - nearest),
            )
        )
        before += end - start
    return min(found, key=lambda x: x[0])[1]


def _numbering(transcript: Transcript) -> Callable[[int], str]:
    exons = [
        Part(*x, transcript.is_reverse)
        for x in transcript.exons[:: -1 if transcript.is_reverse else 1]
    ]
    parts = transcript.parts if transcript.exons == transcript.coding else exons
    first, length = 0, sum(x.end - x.start for x in transcript.parts or parts)
    if transcript.parts:
        start, end, is_reverse = transcript.parts[0]
        first = _along(parts, end - 1 if is_reverse else start)[0]

    def number(position: int) -> str:
        at, beyond = _along(parts, position)
        at -= first
        text = str(at) if at < 0 else str(at + 1) if at < length else f"*{at - length + 1}"
        return f"{text}{beyond:+}" if beyond else text

    return number


def in_transcript(transcript: Transcript, edit: Edit, fetch: Callable[[int, int], str]) -> str:
    """Returns the HGVS name of the edit in the transcript.

    An indel must lie as far towards the transcript's end as it can.
    """
    start, end, letters = edit
    is_reverse = next(
        (x.is_reverse for x in transcript.parts if x.start <= start < x.end), transcript.is_reverse
    )
    old, new = (reverse_complement(x) if is_reverse else x for x in (fetch(start, end), letters))
    change = f"{old}>{new}" if len(old) == len(new) == 1 else f"delins{new}" if new else "del"
    if not old:
        copied = (start, start + len(new)) if is_reverse else (start - len(new), start)
        is_copy = fetch(*copied) == letters
        (start, end), change = (copied, "dup") if is_copy else ((start - 1, start + 1), f"ins{new}")
    ends = dict.fromkeys(map(_numbering(transcript), (start, end - 1)[:: -1 if is_reverse else 1]))
    return f"{transcript.name}:{'c' if transcript.parts else 'n'}.{'_'.join(ends)}{change}"


def in_protein(transcript: Transcript, found: Consequence) -> str:
    change = found.aa_change
    if each := [x for x in change.split("+") if re.fullmatch(r"[A-Z*][0-9]+[A-Z*]", x)]:
        each = [x for x in each if x[0] != x[-1]] or each[:1]
        change = each[0]
        if found.effect == "start_lost":
            change = f"{change[:-1]}?"
        elif change[0] == change[-1]:
            change = f"{change[:-1]}="
        elif change[0] == "*":
            change += "ext*?"
        elif each[1:] and all(int(a[1:-1]) + 1 == int(b[1:-1]) for a, b in pairwise(each)):
            change = f"{change[:-1]}_{each[-1][:-1]}delins{''.join(x[-1] for x in each)}"
        elif each[1:]:
            change = f"[{';'.join(each)}]"
    spelled = _RESIDUE.sub(lambda x: three_letters()[x[0]], change)
    return f"{transcript.protein or transcript.name}:p.{spelled}" if change else ""
