from collections.abc import Iterator, Sequence
from typing import Any

from outprop.arrays import Array

def records_before(inflated: bytes, key: int) -> tuple[int, bool]: ...
def ends_in_a_umi(name: bytes) -> bool: ...
def whole_blocks(raw: bytes | memoryview, most_inflated: int) -> tuple[int, int]: ...
def inflate(raw: bytes | memoryview, new: int, decompress: int, dispose: int) -> bytes | None: ...

class Source:
    def __init__(
        self,
        name: str,
        path: bytes,
        fasta: bytes,
        read_groups: Sequence[bytes] | None,
        threads: int,
        has_several_groups: bool,
    ) -> None: ...
    def restrict(self, index: bytes, starts: Array, ends: Array) -> list[tuple[int, int]]: ...
    def set_libraries(self, libraries: Sequence[tuple[bytes, int]]) -> None: ...
    def feed(self, batches: Iterator[bytes]) -> None: ...

class Counter:
    key: int
    records: int
    answers: list[Any]
    def __init__(
        self,
        sources: Sequence[Source],
        fasta: bytes,
        contigs: Sequence[bytes],
        lengths: Array,
        shapes: Array,
        targets: Array,
        reach: Array,
        accounted_from: int,
        account_unplaced: bool,
        primers: Sequence[Array],
        min_baseq: int,
        min_mapq: int,
        vectors: bool,
        realigns: bool,
        umi: bytes,
        min_family: int,
        span: int,
    ) -> None: ...
    def ask(self, questions: Sequence[Any], margin: int) -> None: ...
    def run(self) -> bool: ...
    def take(self) -> tuple[dict[str, Array], dict[str, Array], str, str]: ...
    def unknown_sites(self) -> list[tuple[int, ...]]: ...
    def accounting(self) -> tuple[dict[str, int], dict[str, int], dict[str, int]]: ...
    def agreement(self) -> tuple[int, int, int]: ...
