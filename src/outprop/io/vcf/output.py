"""Writes lines of VCF as plain text, bgzip or BCF, with an index where one can be made."""

import logging
import tempfile
from collections.abc import Iterable
from pathlib import Path

import pysam
import pysam.bcftools

from outprop.errors import OutpropError
from outprop.files import Outputs, format_of, is_stream

log = logging.getLogger(__name__)

FORMATS = (".vcf", ".vcf.gz", ".vcf.bgz", ".bcf")
TABIX_LIMIT = 2**29 - 2**20  # with room for a long allele


class VcfOutput:
    def __init__(
        self, outputs: Outputs, path: Path, ending: str | None = None, csi: bool = False
    ) -> None:
        self._outputs, self._path = outputs, path
        self._ending = ending or format_of(path, FORMATS)
        self._csi = csi or self._ending == ".bcf"
        self._draft = outputs.draft(path)
        self.indexable = self._ending != ".vcf" and not is_stream(path)
        if self.indexable:
            for kind in (".tbi", ".csi"):
                outputs.outdate(path.with_name(path.name + kind))

    def write(self, lines: Iterable[str]) -> None:
        if self._ending == ".vcf":
            _write_text(lines, self._draft)
            return
        with tempfile.NamedTemporaryFile(dir=self._draft.parent, prefix=".outprop-") as text:
            _write_text(lines, Path(text.name))
            if self._ending != ".bcf":
                pysam.tabix_compress(text.name, str(self._draft), force=True)
                return
            bcftools(
                f"{self._path}: cannot be written as BCF",
                *("view", "--no-version", "-Ob", "-o", str(self._draft), text.name),
            )

    def index(self, furthest: int) -> None:
        """Indexes the file.

        The records must be sorted. ``furthest`` is the largest position among them.
        """
        if self.indexable:
            kind = "csi" if self._csi or furthest >= TABIX_LIMIT else "tbi"
            if kind == "csi" and not self._csi:
                log.warning("%s: has positions beyond .tbi's reach; ask for csi", self._path)
            draft = self._outputs.draft(self._path.with_name(f"{self._path.name}.{kind}"))
            bcftools(
                f"{self._path}: cannot be indexed",
                *("index", "--force", f"--{kind}", "-o", str(draft), str(self._draft)),
            )


def _write_text(lines: Iterable[str], path: Path) -> None:
    with path.open("w", encoding="utf-8", errors="surrogateescape", newline="") as file:
        file.writelines(f"{line}\n" for line in lines)


def bcftools(failure: str, command: str, *arguments: str) -> None:
    """Runs the bcftools inside pysam, and turns its complaint into one message."""
    quiet = pysam.set_verbosity(1)
    try:
        getattr(pysam.bcftools, command)(*arguments, catch_stdout=False)
    except pysam.SamtoolsError as error:
        reason = str(error.value).partition("stderr=")[2].strip().partition("\n")[0]
        raise OutpropError(f"{failure}: {reason}") from error
    finally:
        pysam.set_verbosity(quiet)
