"""Opening inputs, and writing outputs whole or not at all."""

import gzip
import os
import resource
import secrets
import shutil
import sys
import tempfile
import weakref
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from pathlib import Path
from typing import IO, cast

from outprop.errors import OutpropError

STANDARD_STREAM = Path("-")
DAMAGED_GZIP = (EOFError, gzip.BadGzipFile, zlib.error)


def require_file(path: Path) -> Path:
    """Returns the absolute path of a regular file. htslib cannot mistake that for a URL."""
    if not path.is_file():
        found = "a folder" if path.is_dir() else "a pipe" if path.exists() else "no such file"
        raise OutpropError(f"{path}: expected a file, found {found}")
    return path.absolute()


class Input:
    """A file that can be read many times. What comes through a pipe is copied, and kept as long."""

    def __init__(self, name: Path) -> None:
        self.name = name
        self.is_copy = name == STANDARD_STREAM or (
            name.exists() and not (name.is_file() or name.is_dir())
        )
        if not self.is_copy:
            self.path = require_file(name)
            return
        handle, copy = tempfile.mkstemp(prefix="outprop-")
        self.path = Path(copy)
        weakref.finalize(self, self.path.unlink, missing_ok=True)
        source = nullcontext(sys.stdin.buffer) if name == STANDARD_STREAM else name.open("rb")
        with os.fdopen(handle, "wb") as file, source as pipe:
            shutil.copyfileobj(pipe, file)


def as_input(file: Path | Input) -> Input:
    return file if isinstance(file, Input) else Input(file)


@contextmanager
def rereadable(path: Path) -> Iterator[Path]:
    file = Input(path)
    yield file.path


def index_names(alignments: Path) -> list[Path]:
    """Returns where an index may be: beside the file, or beside what it links to."""
    return [
        name
        for file in (alignments, alignments.resolve())
        for ending in (".csi", ".bai", ".crai")
        for name in (file.with_name(file.name + ending), file.with_suffix(ending))
    ]


def open_unpacked(path: Path) -> IO[bytes]:
    """Opens a file that may be gzipped, whatever its name."""
    with path.open("rb") as file:
        packed = file.read(2) == b"\x1f\x8b"
    return cast(IO[bytes], gzip.open(path)) if packed else path.open("rb")


def first_bytes(path: Path, count: int = 4096) -> bytes:
    try:
        with open_unpacked(path) as file:
            return file.read(count)
    except DAMAGED_GZIP as error:
        raise OutpropError(f"{path}: the file is truncated or corrupt ({error})") from error


def allow_many_open_files() -> None:
    """Raises the soft limit of 1,024 open files, so that a thousand samples can be read side by
    side.
    """
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    with suppress(ValueError, OSError):
        resource.setrlimit(resource.RLIMIT_NOFILE, (hard if hard > 0 else max(soft, 10_240), hard))


class Outputs:
    """Drafts that take their real names together, and only if the block ends without an error."""

    def __init__(self, inputs: Iterable[Path | None] = ()) -> None:
        self._inputs = [path for path in inputs if path is not None and path.is_file()]
        self._drafts: dict[Path, Path] = {}
        self._outdated: list[Path] = []

    def draft(self, path: Path) -> Path:
        """Returns an empty file to write in the place of path.

        It fails now if path cannot be written.
        """
        if path.is_dir():
            raise OutpropError(f"{path}: expected a file name for the output, found a folder")
        self._refuse_an_input(path)
        if any(path.resolve() == other.resolve() for other in self._drafts):
            raise OutpropError(f"{path}: expected a name for each output, found this one twice")
        folder = Path(tempfile.gettempdir()) if is_stream(path) else path.resolve().parent
        draft = folder / f".outprop-{secrets.token_hex(6)}.part"
        try:
            folder.mkdir(parents=True, exist_ok=True)
            draft.touch(exist_ok=False)
        except OSError as error:
            raise OutpropError(f"{path}: cannot be written: {error.strerror}") from error
        self._drafts[path] = draft
        return draft

    def spare(self, inputs: Iterable[Path]) -> None:
        """Protects inputs that come to light after the drafts."""
        self._inputs += (path for path in inputs if path.is_file())
        for path in self._drafts:
            self._refuse_an_input(path)

    def _refuse_an_input(self, path: Path) -> None:
        if path.is_file() and any(path.samefile(given) for given in self._inputs):
            raise OutpropError(f"{path}: expected a new name for the output, found an input's")

    def outdate(self, path: Path) -> None:
        """Removes a file that the new outputs make wrong, such as an old index."""
        self._outdated.append(path)

    def __enter__(self) -> "Outputs":
        return self

    def __exit__(self, _kind: object, error: BaseException | None, _traceback: object) -> None:
        try:
            if error is None:
                self._publish()
        except OSError as failure:
            error = failure
        finally:
            for draft in self._drafts.values():
                with suppress(OSError):
                    draft.unlink()
        if isinstance(error, BrokenPipeError):
            raise error
        if isinstance(error, OSError):
            if error.filename and Path(error.filename) not in self._drafts.values():
                raise error
            reason = os.strerror(error.errno) if error.errno else str(error)
            name = next(iter(self._drafts), "the output")
            raise OutpropError(f"{name}: was not written: {reason}") from error

    def _publish(self) -> None:
        for path in self._outdated:
            path.unlink(missing_ok=True)
        for path, draft in self._drafts.items():
            if not is_stream(path):
                draft.replace(path.resolve())
                continue
            standard = path == STANDARD_STREAM or path == Path("/dev/stdout")
            with draft.open("rb") as source:
                if standard:
                    shutil.copyfileobj(source, sys.stdout.buffer)
                    sys.stdout.buffer.flush()
                else:
                    with path.open("wb") as stream:
                        shutil.copyfileobj(source, stream)


def is_stream(path: Path) -> bool:
    """Returns whether it is standard output, a pipe or a device, which is written to and never
    replaced.
    """
    if path in (STANDARD_STREAM, Path("/dev/stdout")):
        return True
    return path.exists() and not path.is_file()


def format_of(path: Path, formats: Iterable[str]) -> str:
    """Returns the ending that decides an output's format. A stream gets the first."""
    endings = list(formats)
    for ending in endings:
        if path.name.lower().endswith(ending):
            return ending
    if is_stream(path):
        return endings[0]
    raise OutpropError(f"{path}: expected a name that ends in {' or '.join(endings)}")
