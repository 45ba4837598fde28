"""What a change of a coding sequence does to its protein."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from outprop.annotation.codes import STANDARD, is_start, translate

# The gravest first. The names are those of bcftools csq.
EFFECTS = (
    *("splice_acceptor", "splice_donor", "frameshift", "stop_gained", "start_lost", "stop_lost"),
    *("inframe_deletion", "inframe_insertion", "missense", "splice_region", "stop_retained"),
    *("synonymous", "5_prime_utr", "3_prime_utr", "non_coding", "intron", "intergenic"),
)
_CODONS_AHEAD = 60  # along which an indel in a repeat is moved towards the protein's end


class Edit(NamedTuple):
    """The bases from start to end, 0-based, give way to the letters."""

    start: int
    end: int
    letters: str


class Consequence(NamedTuple):
    effect: str
    aa_change: str = ""

    @property
    def rank(self) -> int:
        return EFFECTS.index(self.effect)


def _edited(bases: str, first: int, edits: Sequence[Edit]) -> str:
    for start, end, letters in sorted(edits, reverse=True):
        bases = bases[: start - first] + letters + bases[end - first :]
    return bases


def _growth(edits: Sequence[Edit]) -> int:
    return sum(len(x.letters) - (x.end - x.start) for x in edits)


def _fit(edits: Sequence[Edit]) -> bool:
    """Returns whether one molecule can have them all."""
    return all(a.end <= b.start for a, b in pairwise(sorted(edits)))


def _in_their_codons(substitutions: Sequence[Edit], indels: Sequence[Edit]) -> list[Edit]:
    return [
        x
        for x in substitutions
        if any(y.start // 3 <= x.start // 3 < -(-y.end // 3) for y in indels)
    ]


class Protein(NamedTuple):
    bases: str  # in whole codons; one that the annotation translates otherwise has small letters
    table: int
    exceptions: tuple[tuple[str, str], ...] = ()  # those codons, and their residues
    is_peptide: bool = False

    def _residues(self, bases: str, number: int) -> str:
        """Returns the residues of these bases.

        A start codon is read as M where it starts the protein.
        """
        found, special = translate(bases.upper(), self.table), dict(self.exceptions)
        if special:
            found = "".join(
                special.get(bases[3 * at : 3 * at + 3], x) for at, x in enumerate(found)
            )
        # The standard code's other starts are so weak that a change to one loses the protein.
        stays = bases[:3] == self.bases[:3] or (
            self.table != STANDARD and is_start(bases[:3], self.table)
        )
        return f"M{found[1:]}" if not number and stays else found

    def _starts(self) -> bool:
        is_excepted = dict(self.exceptions).get(self.bases[:3]) == "M"
        return not self.is_peptide and (is_excepted or is_start(self.bases[:3], self.table))

    def substituted(self, edits: Sequence[Edit], companions: Sequence[Edit]) -> Consequence:
        """Companions count only in the codons of the edits. Each edit is of one base."""
        gaps = [x for x in companions if _growth([x])]
        companions = [x for x in companions if x not in gaps]
        if breaking := [x for x in gaps if _in_their_codons(edits, [x]) and _fit([*edits, x])]:
            return self.with_indel(breaking, [*edits, *companions])
        found = []
        for number in sorted({edit.start // 3 for edit in edits}):
            codon = self.bases[3 * number : 3 * number + 3]
            inside = {x.start: x for x in (*companions, *edits) if x.start // 3 == number}
            changed = _edited(codon, 3 * number, list(inside.values()))
            old, new = (self._residues(x, number + (not self._starts())) for x in (codon, changed))
            if old == new:
                effect = "stop_retained" if old == "*" else "synonymous"
            elif not number and self._starts():
                effect = "start_lost"
            else:
                effect = "stop_lost" if old == "*" else "stop_gained" if new == "*" else "missense"
            found.append(Consequence(effect, f"{old}{number + 1}{new}"))
        gravest = min(found, key=lambda x: x.rank)
        return Consequence(gravest.effect, "+".join(x.aa_change for x in found))

    def with_indel(self, edits: Sequence[Edit], companions: Sequence[Edit]) -> Consequence:
        """Returns the consequence of an indel.

        Other indels count only if they restore the frame, and substitutions in its codons.
        """
        both = [*edits, *(x for x in companions if _growth([x]))]
        if _growth(edits) % 3 and not _growth(both) % 3 and _fit(both):
            edits = both
        beside = _in_their_codons([x for x in companions if not _growth([x])], edits)
        edits = [*edits, *(x for x in beside if _fit([*edits, x]))]
        # New residues are held against as many before them, and may repeat as many after them.
        added = max(_growth(edits), 0) // 3
        first = max(min(edit.start for edit in edits) // 3 - 1 - added, 0)
        last = max(edit.end for edit in edits) // 3 + _CODONS_AHEAD + added
        bases = self.bases[3 * first : 3 * last]
        changed = _edited(bases, 3 * first, edits)
        old, new = (self._residues(x, first + (not self._starts())) for x in (bases, changed))
        same = _in_common(old, new)

        def name(at: int) -> str:
            return f"{old[at]}{first + at + 1}"

        if old == new and len(bases) == len(changed):
            return Consequence("synonymous")
        shifts = (len(changed) - len(bases)) % 3
        if same == len(old):
            effect = "frameshift" if shifts else "inframe_insertion"
            return Consequence("stop_retained" if old.endswith("*") else effect)
        if not first + same and self._starts():
            return Consequence("start_lost", f"{name(0)}?")
        if shifts:
            change = name(same) + ("*" if new[same : same + 1] == "*" else "fs")
            return Consequence("stop_lost" if old[same] == "*" else "frameshift", change)
        tail = _in_common(old[same:][::-1], new[same:][::-1])
        lost, gained = old[same : len(old) - tail], new[same : len(new) - tail]
        if "*" in gained:
            gained = gained[: gained.index("*") + 1]
        effect = "inframe_deletion" if len(new) < len(old) else "inframe_insertion"
        effect = "missense" if len(new) == len(old) else effect
        effect = "stop_gained" if "*" in gained else "stop_lost" if "*" in lost else effect
        if not lost and old[:same].endswith(gained):
            ends = dict.fromkeys((name(same - len(gained)), name(same - 1)))
            return Consequence(effect, f"{'_'.join(ends)}dup")
        if not lost:
            return Consequence(effect, f"{name(max(same - 1, 0))}_{name(same)}ins{gained}")
        span = name(same) + f"_{name(same + len(lost) - 1)}" * (len(lost) > 1)
        return Consequence(effect, f"{span}delins{gained}" if gained else f"{span}del")


def _in_common(one: str, other: str) -> int:
    pairs = enumerate(zip(one, other, strict=False))
    return next((at for at, (a, b) in pairs if a != b), min(len(one), len(other)))
