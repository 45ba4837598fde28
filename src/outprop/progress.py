"""A line of progress on a terminal, and nothing in a log."""

import sys
import time

_QUIET_SECONDS = 1.0
_SECONDS_BETWEEN = 0.25


class Progress:
    def __init__(self) -> None:
        self._due = time.monotonic() + _QUIET_SECONDS if sys.stderr.isatty() else float("inf")
        self._shown = False

    def show(self, text: str) -> None:
        if time.monotonic() >= self._due:
            print(f"\r{text}\x1b[K", end="", file=sys.stderr, flush=True)
            self._due, self._shown = time.monotonic() + _SECONDS_BETWEEN, True

    def close(self) -> None:
        if self._shown:
            print("\r\x1b[K", end="", file=sys.stderr, flush=True)
