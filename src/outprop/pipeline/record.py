"""Which files in a folder of results a run wrote. No other is ever removed or replaced.

Whether they are up to date is for Snakemake to say.
"""

import hashlib
import json
import logging
from collections.abc import Collection, Iterable
from contextlib import suppress
from pathlib import Path

from outprop import layout
from outprop.errors import OutpropError, listing
from outprop.files import Outputs

log = logging.getLogger(__name__)

_END_BYTES = 1 << 16


def _signature(path: Path) -> str:
    """Returns a signature of the content, so that it survives a copy."""
    if path.is_symlink():
        return "link"
    with path.open("rb") as file:
        head, size = file.read(_END_BYTES), file.seek(0, 2)
        file.seek(max(size - _END_BYTES, 0))
        return f"{size} {hashlib.sha256(head + file.read()).hexdigest()[:16]}"


class Record:
    def __init__(self, folder: Path) -> None:
        self._folder, stored = folder, layout.read_record(folder)
        self.samples: list[str] = stored.get("samples", [])
        self.left_out: list[str] = stored.get("left_out", [])
        # Each one's signature; none while a run may be writing it.
        self._written: dict[str, str | None] = stored.get("written", {})
        # Those that are not what Snakemake remembers to have made.
        self.untracked: set[str] = set(stored.get("untracked", ()))
        self.is_kept = "written" in stored

    def exists(self, name: str) -> bool:
        return (path := self._folder / name).is_symlink() or path.exists()

    def is_ours(self, name: str) -> bool:
        if name not in self._written or not self.exists(name) or (self._folder / name).is_dir():
            return False
        return self._written[name] in (None, _signature(self._folder / name))

    def ours(self) -> list[str]:
        return [name for name in self._written if self.is_ours(name)]

    def unfinished(self) -> set[str]:
        return {name for name, signature in self._written.items() if signature is None}

    def refuse_to_replace(self, names: Collection[str], inputs: Iterable[str]) -> None:
        results = {str(self._folder.resolve() / name) for name in names}
        for path in inputs:
            if str(Path(path).resolve()) in results:
                raise OutpropError(
                    f"{path}: expected an input, found a result that this run would replace; "
                    "choose another folder"
                )
        if others := [
            str(self._folder / x) for x in names if self.exists(x) and not self.is_ours(x)
        ]:
            raise OutpropError(
                f"{listing(others)}: expected what a run wrote, found a file that was made or "
                "changed otherwise; move it away, or choose another folder"
            )

    def remove(self, names: Iterable[str], why: str) -> None:
        if found := [name for name in names if self.is_ours(name)]:
            if shown := [name for name in found if "/." not in f"/{name}"]:
                log.warning("%s: removed %s, %s", self._folder, listing(shown, 4), why)
            for name in found:
                (self._folder / name).unlink()

    def claim(self, names: Iterable[str]) -> None:
        self._written |= dict.fromkeys(names)

    def sign(self, names: Iterable[str]) -> None:
        for name in names:
            self._written.pop(name, None)
            with suppress(OSError):
                self._written[name] = _signature(self._folder / name)

    def save(self) -> None:
        record = {name: getattr(self, name) for name in ("samples", "left_out")}
        record |= {"written": self._written, "untracked": sorted(self.untracked & {*self._written})}
        with Outputs() as outputs:
            outputs.draft(self._folder / layout.RECORD).write_text(json.dumps(record, indent=0))


def note_rewritten(folder: Path, names: Iterable[str]) -> None:
    """Notes that `report` or `gather` was run by hand, so that the next run makes these files
    again.
    """
    record = Record(folder)
    names = [x for x in names if record.exists(x) and not record.is_ours(x)]
    if names and record.is_kept:
        record.sign(names)
        record.untracked |= {*names}
        record.save()
