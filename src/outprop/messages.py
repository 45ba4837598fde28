"""What the command tells its user, on standard error."""

import logging
import sys
from contextlib import suppress

ERROR, WARNING, NOTE = "outprop: error: ", "outprop: warning: ", "outprop: "
HINT = "hint: "  # starts the notes that `run` passes on from its jobs
KILLED = "the job was stopped without a message, perhaps for lack of memory"

_log = logging.getLogger("outprop")


def _say(line: str) -> None:
    """Writes a line. A log on a full disk must not hide an error, or become one."""
    for stream in (sys.stderr, sys.stdout)[: 1 + line.startswith(ERROR)]:
        with suppress(OSError):
            print(line, file=stream, flush=True)
            return


class Messages(logging.Handler):
    """Warnings come at once. Notes wait for the end, so that a failure has just one message."""

    def __init__(self, level: int) -> None:
        super().__init__(level)
        self.warnings: list[str] = []
        self._notes: list[str] = []

    def emit(self, record: logging.LogRecord) -> None:
        text = record.getMessage()
        if record.levelno < logging.WARNING:
            self._notes.append(text)
        elif text not in self.warnings:
            self.warnings.append(text)
            _say(WARNING + text)

    def fail(self, problem: str) -> None:
        self._notes.clear()
        _say(ERROR + problem)

    def __enter__(self) -> "Messages":
        self._level_before = _log.level
        self._outer = [x for x in _log.handlers if isinstance(x, Messages)]  # a chunk has one
        _log.setLevel(logging.INFO)
        _log.handlers = [*(x for x in _log.handlers if x not in self._outer), self]
        return self

    def __exit__(self, *_: object) -> None:
        _log.handlers = [*(x for x in _log.handlers if x is not self), *self._outer]
        _log.setLevel(self._level_before)
        for note in self._notes:
            _say(NOTE + note)
