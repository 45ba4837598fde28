"""Inflates the wanted parts of a BAM with libdeflate, ahead of the counting."""

import ctypes
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from functools import cache, partial
from importlib import import_module
from pathlib import Path

from outprop.counting import _kernel
from outprop.errors import OutpropError
from outprop.files import Input

_READ_BYTES = 1 << 17
_INFLATED_BYTES = 1 << 18
_LARGEST_BLOCK = 1 << 16

Task = Callable[[], bytes]


@cache
def libdeflate() -> tuple[int, ...] | None:
    """Returns the addresses of its functions in the deflate package, if this build shows them."""
    try:
        library = ctypes.CDLL(import_module("deflate._deflate").__file__)
        return tuple(
            ctypes.cast(getattr(library, f"libdeflate_{name}"), ctypes.c_void_p).value or 0
            for name in ("alloc_decompressor", "gzip_decompress", "free_decompressor")
        )
    except (ImportError, OSError, AttributeError):
        return None


def _merged(chunks: Iterable[tuple[int, int]]) -> list[list[int]]:
    """Returns the chunks, joined where they share a block, so that no block is inflated twice."""
    merged: list[list[int]] = []
    for start, end in sorted(chunks):
        if merged and start >> 16 <= merged[-1][1] >> 16:
            merged[-1][1] = max(merged[-1][1], end)
        else:
            merged.append([start, end])
    return merged


def _corrupt(name: Path, offset: int) -> OutpropError:
    return OutpropError(
        f"{name}: expected whole BGZF blocks near byte {offset:,}, found the file truncated "
        "or corrupt"
    )


def _inflate(name: Path, offset: int, raw: memoryview, start: int, end: int) -> bytes:
    inflated = _kernel.inflate(raw, *libdeflate() or ())
    if inflated is None:
        raise _corrupt(name, offset)
    return inflated[start:end]


def _tasks(given: Input, chunks: Iterable[tuple[int, int]]) -> Iterator[Task]:
    """Yields the batches to inflate.

    A virtual offset is a block's place in the file times 2**16, plus a place in the block.
    """
    name = given.name
    with given.path.open("rb", buffering=0) as file:
        for start, end in _merged(chunks):
            offset, skip, last_block = start >> 16, start & 0xFFFF, end >> 16
            while offset << 16 < end:
                file.seek(offset)
                before_last = last_block - offset
                raw = memoryview(file.read(min(before_last or _LARGEST_BLOCK, _READ_BYTES)))
                used, size = _kernel.whole_blocks(raw, _INFLATED_BYTES if before_last else 1)
                if not used:
                    raise _corrupt(name, offset)
                yield partial(
                    _inflate, name, offset, raw[:used], skip, size if before_last else end & 0xFFFF
                )
                offset, skip = offset + used, 0


def inflated_batches(
    file: Input, chunks: Iterable[tuple[int, int]], threads: int
) -> Iterator[bytes]:
    tasks = _tasks(file, chunks)
    if threads == 1:
        yield from (task() for task in tasks)
        return
    ahead: deque[tuple[Task, Future[bytes]]] = deque()
    with ThreadPoolExecutor(threads - 1) as helpers:
        for task in tasks:
            ahead.append((task, helpers.submit(task)))
            if len(ahead) >= 4 * threads:
                yield _first_result(ahead)
        while ahead:
            yield _first_result(ahead)


def from_key(batches: Iterator[bytes], key: int) -> Iterator[bytes]:
    """Pass over the records that end before the key, at half the cost of parsing them."""
    rest = b""
    for batch in batches:
        rest += batch
        passed, more = _kernel.records_before(rest, key)
        rest = rest[passed:]
        if not more:
            break
    yield rest
    yield from batches


def _first_result(ahead: deque[tuple[Task, Future[bytes]]]) -> bytes:
    """Returns the next batch.

    While it waits, it takes over batches that the helpers have not begun.
    """
    for at, (task, future) in enumerate(list(ahead)):
        if ahead[0][1].done():
            break
        if future.cancel():
            taken: Future[bytes] = Future()
            taken.set_result(task())
            ahead[at] = (task, taken)
    return ahead.popleft()[1].result()
