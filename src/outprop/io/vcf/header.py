"""A VCF's header: what it defines, what it lacks, and which sample is the tumour."""

import logging
import re
from collections.abc import Iterable
from dataclasses import dataclass, field

from outprop.errors import listing
from outprop.io.vcf.fields import definition, filter_definition

log = logging.getLogger(__name__)

# Section 1.4.7 of VCF 4.3.
_CONTIG_NAME = re.compile(r"[0-9A-Za-z!#$%&+./:;?@^_|~-][0-9A-Za-z!#$%&*+./:;=?@^_|~-]*")
_DEFINED = re.compile(r"##(INFO|FORMAT|FILTER|contig)=<(?:.*?,)??ID=([^,>]*)")
_NUMBER = re.compile(r"[<,]Number=([^,>]*)")
_MENDED = "Not defined in the input"
# Keys whose meaning the specification fixes, and which htslib expects in that form.
_RESERVED = {
    ("FORMAT", "GT"): ("1", "String"),
    ("FORMAT", "DP"): ("1", "Integer"),
    ("FORMAT", "AD"): (".", "Integer"),
    ("FORMAT", "PL"): ("G", "Integer"),
    ("FORMAT", "GL"): ("G", "Float"),
    ("INFO", "DP"): ("1", "Integer"),
    ("INFO", "DP4"): ("4", "Integer"),
    ("INFO", "END"): ("1", "Integer"),
    ("INFO", "AF"): ("A", "Float"),
}
_ROLES = {
    "tumour": r"##tumor_sample=(.+)|##TUMOR=.*?Sample=([^,\"]+)|##PEDIGREE=<.*?Derived=([^,>]+)",
    "normal": r"##normal_sample=(.+)|##NORMAL=.*?Sample=([^,\"]+)|##PEDIGREE=<.*?Original=([^,>]+)",
}
_ROLE_COLUMNS = {"tumour": ("TUMOR", "TUMOUR"), "normal": ("NORMAL",)}


def warn_of_contig_names(names: Iterable[str], source: str) -> None:
    if odd := [name for name in names if not _CONTIG_NAME.fullmatch(name)]:
        log.warning(
            "%s: VCF does not allow the contig name %s, so other tools may refuse the output",
            *(source, listing(odd)),
        )


@dataclass
class Usage:
    """What the records use. Dicts serve as ordered sets."""

    contigs: dict[str, None] = field(default_factory=dict)
    filters: dict[str, None] = field(default_factory=dict)
    info: dict[str, bool] = field(default_factory=dict)  # whether the key ever has a value
    formats: dict[str, None] = field(default_factory=dict)


class Header:
    def __init__(self, lines: list[str], columns: list[str]) -> None:
        self.lines, self.columns, self.samples = lines, columns, columns[9:]
        self._numbers: dict[tuple[str, str], str | None] = {}
        for line in lines:
            self._note(line)

    def _note(self, line: str) -> bool:
        """Notes what the line defines. Returns False if that is defined already."""
        if not (found := _DEFINED.match(line)):
            return True
        if (found[1], found[2]) in self._numbers:
            return False
        number = _NUMBER.search(line)
        self._numbers[found[1], found[2]] = number[1] if number else None
        return True

    def number(self, section: str, key: str) -> str | None:
        return self._numbers.get((section, key))

    def contig_lengths(self) -> dict[str, int]:
        """Returns the lengths of the contigs that state one."""
        return {
            name[2]: int(length[1])
            for line in self.lines
            if (name := _DEFINED.match(line)) and name[1] == "contig"
            if (length := re.search(r"[<,]length=([0-9]+)", line))
        }

    def define(self, line: str) -> None:
        if self._note(line):
            self.lines.append(line)

    def set(self, line: str) -> None:
        """Adds a ``##key=value`` line, or puts it in the place of one with its key."""
        key = line.partition("=")[0] + "="
        at = next((n for n, old in enumerate(self.lines) if old.startswith(key)), len(self.lines))
        self.lines[at : at + 1] = [line]

    def mend(self, used: Usage, lengths: dict[str, int]) -> None:
        if not (self.lines and self.lines[0].startswith("##fileformat=")):
            versions = [line for line in self.lines if line.startswith("##fileformat=")]
            others = [line for line in self.lines if line not in versions]
            self.lines = [*(versions[:1] or ["##fileformat=VCFv4.2"]), *others]
        for name in used.contigs:
            length = f",length={lengths[name]}" if lengths.get(name) else ""
            self.define(f"##contig=<ID={name}{length}>")
        for name in used.filters:
            if name not in ("PASS", "."):
                self.define(filter_definition(name, _MENDED))
        for section, keys in (("INFO", used.info), ("FORMAT", used.formats)):
            for key, has_value in keys.items():
                unknown = ("0", "Flag") if has_value is False else (".", "String")
                number, kind = _RESERVED.get((section, key), unknown)
                if key not in ("", "."):
                    self.define(definition(section, key, number, kind, _MENDED))

    def in_role(self, role: str) -> list[str]:
        """Returns the samples that the header names as tumour, or as normal."""
        matches = (re.match(_ROLES[role], line) for line in self.lines)
        named = {name.strip() for found in matches if found for name in found.groups() if name}
        by_line = [name for name in self.samples if name in named]
        return by_line or [name for name in self.samples if name.upper() in _ROLE_COLUMNS[role]]
