"""What the command tells its user, on standard error."""

import logging
import sys

ERROR, WARNING, NOTE = "outprop: error: ", "outprop: warning: ", "outprop: "
HINT = "hint: "  # starts the notes that `run` passes on from its jobs

_log = logging.getLogger("outprop")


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
            print(WARNING + text, file=sys.stderr)

    def fail(self, problem: str) -> None:
        self._notes.clear()
        print(ERROR + problem, file=sys.stderr)

    def __enter__(self) -> "Messages":
        self._level_before = _log.level
        self._outer = [x for x in _log.handlers if isinstance(x, Messages)]  # a job's run has one
        _log.setLevel(logging.INFO)
        _log.handlers = [*(x for x in _log.handlers if x not in self._outer), self]
        return self

    def __exit__(self, *_: object) -> None:
        _log.handlers = [*(x for x in _log.handlers if x is not self), *self._outer]
        _log.setLevel(self._level_before)
        for note in self._notes:
            print(NOTE + note, file=sys.stderr)
