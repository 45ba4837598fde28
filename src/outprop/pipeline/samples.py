"""The samples of a run, from a sheet or from the config."""

import re
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from outprop.errors import OutpropError
from outprop.files import rereadable
from outprop.io.tables.text import open_table
from outprop.pipeline.config import check
from outprop.pipeline.patients import check_patients, joined_lanes, places_of, settle_columns

_COLUMNS = {
    "sample": ("sample", "samplename", "sampleid"),
    "bam": ("bam", "bams", "cram", "alignments"),
    "vcf": ("vcf",),
    "control": ("control", "controls"),
    "replicate_of": ("replicateof",),
}
_OF_SAMPLES = ("control", "normal", "track")  # these may name a sample
_NUMBERING = ("replicate", "replicates", "replicateid", "replicateno", "replicatenr")
# How R, Excel and people write an empty cell. A sample of that name is still found.
_NOTHING = ("NA", "N/A", "#N/A", "NONE", "NULL", "NAN", ".", "-")


@dataclass(frozen=True)
class Sample:
    bam: list[str]
    vcf: str | None
    control: list[str]  # samples, or files
    replicate_of: str | None = None  # a sample, or a name that its libraries share
    normal: str | None = None  # a sample, or a file
    track: str | None = None  # a VCF, or a sample whose calls are the list
    patient: str | None = None
    time: str | None = None
    role: str | None = None
    place: str = field(default="", compare=False)  # its sheet and line


def _sample(row: Mapping[str, Any]) -> Sample:
    bam, control = as_list(row.get("bam")), as_list(row.get("control"))
    labels = {x: str(row[x]) for x in ("normal", "track", "patient", "time", "role") if x in row}
    return Sample(bam, row.get("vcf"), control, row.get("replicate_of"), **labels)


def libraries_of_specimens(samples: Mapping[str, Sample]) -> dict[str, list[str]]:
    """Returns, for each sample, the other libraries of its specimen."""
    specimens: defaultdict[str, list[str]] = defaultdict(list)
    for name in samples:
        chain = [name]
        while chain[-1] in samples and (other := samples[chain[-1]].replicate_of):
            if other in chain:
                chain = [min(chain[chain.index(other) :])]
                break
            chain.append(other)
        specimens[chain[-1]].append(name)
    found = {x: [y for y in names if y != x] for names in specimens.values() for x in names}
    for name, others in found.items():
        if not others and (specimen := samples[name].replicate_of) not in (None, name):
            raise OutpropError(
                f"{name}: replicate_of: expected a sample, or a name that another row has there "
                f"too, found {specimen}"
            )
        if others and not samples[name].bam:
            raise OutpropError(f"{name}: expected alignments of a replicate, found only a VCF")
    return found


def load_samples(given: str | Mapping[Any, Any]) -> dict[str, Sample]:
    if isinstance(given, str):
        return _consistent(read_sheet(Path(given)))
    samples = {}
    for name, value in given.items():
        if not isinstance(name, str):
            raise OutpropError(
                f"config: samples: expected names as text, found {name!r}; put it in quotes, "
                "as YAML reads 001 as a number"
            )
        row = {"sample": name} | (value if isinstance(value, dict) else {"bam": value})
        row |= {
            x: str(row[x]) for x in ("patient", "time") if x in row
        }  # YAML has numbers and dates
        check(row, "samples", f"config: samples: {name}")
        samples[name] = _sample(row)
    return _consistent(samples)


def _consistent(samples: dict[str, Sample]) -> dict[str, Sample]:
    rows = {name: {x: y for x, y in vars(sample).items() if y} for name, sample in samples.items()}
    check_patients(rows, {x: y.place or f"config: samples: {x}: " for x, y in samples.items()})
    return samples


def as_list(value: str | list[str] | None) -> list[str]:
    return [value] if isinstance(value, str) else value or []


def read_sheet(path: Path) -> dict[str, Sample]:
    def is_header(keys: set[str]) -> bool:
        return bool(keys & {*_COLUMNS["sample"]} and keys & {*_COLUMNS["bam"], "vcf"})

    with rereadable(path) as file:
        table = open_table(file, path, is_header, "sample, and bam or vcf")
        places = {name: table.find(*keys) for name, keys in _COLUMNS.items()} | places_of(table)
        rows = [
            (line, {name: cells[at] for name, at in places.items() if at is not None})
            for line, cells in table.rows
        ]
    lacking = [name for name, at in places.items() if at is None]
    for key, title in zip(table.keys, table.titles, strict=True):
        # Many sheets number their replicates, which says nothing of the specimen.
        if (meant := get_close_matches(key, lacking, 1, 0.8)) and key not in _NUMBERING:
            raise table.error(table.header_line, f"expected the column {meant[0]}, found {title}")
    if not rows:
        raise OutpropError(f"{path}: expected at least one sample, found none")

    names = {cells["sample"] for _, cells in rows}
    for _, cells in rows:
        for column, cell in [x for x in cells.items() if x[0] != "sample"]:
            if not cell or (cell.upper() in _NOTHING and cell not in names):
                del cells[column]
    rows = joined_lanes(table, rows)
    settle_columns(table, rows)
    samples: dict[str, Sample] = {}
    for line, cells in rows:
        name, place = cells.pop("sample"), f"{path}, line {line}"
        if name in samples:
            raise table.error(
                line, f"expected each sample once, found {name} again; join several BAMs with ;"
            )
        row: dict[str, Any] = {"sample": name}
        row |= {x: cells.pop(x) for x in ("replicate_of", "patient", "time", "role") if x in cells}
        for column, cell in cells.items():
            known = names if column in _OF_SAMPLES else set()
            entries = [
                x
                for x in re.split(r"\s*;\s*", cell)
                if x in known or (x and x.upper() not in _NOTHING)
            ]
            if files := [x if x in known else find_beside(x, path, place) for x in entries]:
                for entry in files if column in _OF_SAMPLES else ():
                    _check_entry(entry, names, f"{place}: {column}")
                row[column] = files[0] if len(files) == 1 else files
        check(row, "samples", place)
        samples[name] = replace(_sample(row), place=f"{place}: ")
    return samples


def _check_entry(entry: str, names: set[str], place: str) -> None:
    if entry not in names and not Path(entry).exists():
        alike = sorted(name for name in names if name.casefold() == entry.casefold())
        if alike or not Path(entry).suffix:
            hint = next(iter(alike or get_close_matches(entry, sorted(names), 1)), None)
            raise OutpropError(
                f"{place}: expected a sample's name or a file, found {entry}"
                + (f"; is it {hint}?" if hint else "")
            )


def find_beside(entry: str, sheet: Path, place: str) -> str:
    """Returns the path relative to the working folder, or else to the sheet's.

    A host may yet have to make the file.
    """
    here, beside = Path(entry).expanduser(), sheet.parent / entry
    if here.exists() and beside.exists() and not here.samefile(beside):
        raise OutpropError(
            f"{place}: expected one {entry}, found {beside} too; give the whole path"
        )
    return str(beside if beside.exists() and not here.exists() else here)
