"""What the jobs of a run had to say, so that nobody needs to read their logs."""

import logging
import re
from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path

from outprop.errors import listing
from outprop.messages import ERROR, HINT, NOTE, WARNING

log = logging.getLogger(__name__)

_MOST_SHOWN, _MOST_HINTS, _MOST_ALIKE = 20, 1, 4
_NUMBER = re.compile(r"\d[\d,.]*")


class JobLogs:
    def __init__(self, folder: Path) -> None:
        self._logs = folder / "logs"
        self._times = self._now()
        self.lines: dict[Path, list[str]] = {}  # of the logs that this run wrote

    def _now(self) -> dict[Path, int]:
        return {path: path.stat().st_mtime_ns for path in self._logs.rglob("*.log")}

    def read(self) -> None:
        before, self._times = self._times, self._now()
        for path in sorted(x for x, time in self._times.items() if before.get(x) != time):
            name = path.relative_to(self._logs)
            self.lines[name] = path.read_text(errors="replace").splitlines()

    def _said(self, start: str, names: Iterable[Path]) -> list[str]:
        lines = (line for name in names for line in self.lines[name])
        return [*dict.fromkeys(x.removeprefix(start) for x in lines if x.startswith(start))]

    def errors(self) -> list[str]:
        return self._said(ERROR, self.lines)

    def pass_on(self) -> None:
        for warning in self.first(_joined(self._said(WARNING, self.lines))):
            log.warning("%s", warning)
        for hint in self._said(NOTE + HINT, self.lines)[:_MOST_HINTS]:
            log.info("%s", HINT + hint)

    def first(self, messages: list[str]) -> list[str]:
        more = len(messages) - _MOST_SHOWN
        return messages[:_MOST_SHOWN] + [f"and {more:,} more, under {self._logs}"] * (more > 0)


def _joined(warnings: list[str]) -> list[str]:
    """Returns the warnings, with a kind that many samples share told once, in the first's words."""
    by_kind: defaultdict[str, list[str]] = defaultdict(list)
    for warning in warnings:
        by_kind[_NUMBER.sub("", warning.partition(": ")[2])].append(warning)
    found = []
    for kind, alike in by_kind.items():
        if kind and len(alike) > _MOST_ALIKE:
            names, _, texts = zip(*(warning.partition(": ") for warning in alike), strict=True)
            whose = f" (the figures are {names[0]}'s)" if len(set(texts)) > 1 else ""
            alike = [f"{listing(names, _MOST_ALIKE)} ({len(alike):,} in all): {texts[0]}{whose}"]
        found += alike
    return found
