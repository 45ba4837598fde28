"""Memory and time for a job: a fixed part, and a part that follows the size of its input.

The figures leave a margin over those in docs/performance.md, and double with each retry.
"""

from dataclasses import dataclass
from pathlib import Path
from typing import Any


@dataclass(frozen=True)
class Need:
    memory: float  # megabytes
    memory_by_gigabyte: float
    most_memory: float  # jobs stream, so beyond this more input takes only more time
    minutes_by_gigabyte: float
    memory_by_file: float = 0
    minutes: float = 10

    def mem_mb(self, wildcards: Any, input: Any, attempt: int) -> int:
        memory = min(
            self.memory + self.memory_by_gigabyte * _gigabytes(wildcards, input), self.most_memory
        )
        return int((memory + self.memory_by_file * len(input)) * 2 ** (attempt - 1))

    def runtime(self, wildcards: Any, input: Any, attempt: int) -> int:
        minutes = self.minutes + self.minutes_by_gigabyte * _gigabytes(wildcards, input)
        return int(minutes * 2 ** (attempt - 1))


def _gigabytes(wildcards: Any, input: Any) -> float:
    """Returns the size of the inputs.

    What is only read in pieces does not count, nor does what is yet to be made.
    """
    in_pieces = {input.get("ref"), *input.get("reads", ())}
    files = [Path(name) for name in input if name not in in_pieces]
    return (
        sum(file.stat().st_size for file in files if file.is_file())
        / 1e9
        / int(wildcards.get("shards", 1))
    )


INDEX = Need(500, 20, 2000, 3)
COUNT = Need(700, 100, 2000, 3)
MERGE = Need(700, 500, 2000, 10)
PANEL = Need(1000, 100, 4000, 20, memory_by_file=15)
DETECT = Need(900, 5000, 4000, 60)
FILTER = Need(900, 20_000, 32_000, 100)
PLANT = Need(1200, 5000, 4000, 200, minutes=120)
CHUNK = Need(2000, 0, 2000, 0, minutes=30)
GATHER = Need(900, 100, 16_000, 5)
REPORT = Need(1500, 20_000, 32_000, 100)
