"""Which samples of a run failed, and which are contaminated.

A job with bad input writes its error in the place of its outputs, and succeeds. Such a failure
note passes down the workflow, so that one bad sample does not stop the others.
"""

import json
from dataclasses import asdict, dataclass, field
from pathlib import Path

_NOTE = b"outprop: this file was not made: "


def write_failure_note(path: Path, problem: str) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(_NOTE + problem.encode(errors="backslashreplace"))


def failure_noted_in(path: Path) -> str | None:
    """Returns the error that stands in the place of this file, or None if it is a real one."""
    if not path.is_file():
        return None
    with path.open("rb") as file:
        return file.read().decode() if file.read(len(_NOTE)) == _NOTE else None


@dataclass
class Status:
    samples: list[str] = field(default_factory=list)  # in the sheet's order
    failed: dict[str, str] = field(default_factory=dict)  # with the error
    contaminated: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)  # reasons to review every sample

    @property
    def good(self) -> list[str]:
        return [name for name in self.samples if name not in self.failed]

    @classmethod
    def read(cls, path: Path | str) -> "Status":
        return cls(**json.loads(Path(path).read_bytes()))

    def write(self, path: Path) -> None:
        path.write_text(json.dumps(asdict(self), indent=1) + "\n")
