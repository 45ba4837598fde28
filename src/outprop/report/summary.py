"""One sample's summary: all that the report needs of it, small enough to keep as JSON."""

import json
import logging
import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from outprop import __version__, layout
from outprop.annotation.genes import Genes
from outprop.arrays import Array, Columns
from outprop.calling.limits import TargetPiece
from outprop.counts.accounting import family_sizes, molecule_figures
from outprop.counts.keys import assembly_of, contig_numbers, contig_of, make_keys, position_of
from outprop.errors import OutpropError, listing
from outprop.files import require_file
from outprop.io.tables.bedgraph import PackedLimits
from outprop.qc.checked import CheckedSample
from outprop.qc.coverage import Coverage
from outprop.qc.diagnosis import Diagnosis
from outprop.qc.diversity import nucleotide_diversity
from outprop.qc.replicates import libraries_side_by_side
from outprop.qc.tracks import Tracks
from outprop.status import Status

log = logging.getLogger(__name__)

SUMMARY_VERSION = 1
_MOST_LISTED, _MOST_TARGETS = 200, 10_000
Summary = dict[str, Any]


class Survey:
    """Takes in the target, piece by piece."""

    def __init__(self, called: CheckedSample, target: Array, genes: Genes | None) -> None:
        self._called, self._genes, self._target = called, genes, target
        genes_in = genes.touched if genes else None
        self.tracks = Tracks(called.counts, target)
        self.diagnosis, self._limits = (
            Diagnosis(called),
            PackedLimits(called.counts.contigs, self.tracks.size),
        )
        self._coverage = Coverage(called.counts, target, genes_in, called.settings.min_depth)

    def add(self, piece: TargetPiece) -> None:
        is_noise = np.empty(0, bool)
        if piece.block:
            self.diagnosis.add(piece.block, is_noise := self.diagnosis.is_noise(piece.block))
        self.tracks.add(piece, is_noise)
        self._coverage.add(piece)
        self._limits.add(piece.spans)

    def summary(
        self, settings: dict[str, Any], variants: Columns, warnings: Sequence[str]
    ) -> Summary:
        counts, tracks = self._called.counts, self.tracks
        own = counts.first_library or counts
        warnings = [
            x.removeprefix(f"{counts.source}: ").removeprefix(f"{counts.sample}: ")
            for x in warnings
        ]
        keys = make_keys(contig_numbers(variants["chrom"], counts.contigs), variants["pos"] - 1)
        variants = variants | {"offset": tracks.offset(keys)} if tracks.size else variants
        return bare_summary(counts.sample, settings, variants, warnings) | {
            "reads": own.reads,
            "bases": own.bases,
            "contigs": list(counts.contigs)[:_MOST_LISTED],
            "assembly": assembly_of(counts.contigs),
            "target": tracks.size,
            "covered": tracks.covered(),
            "depth": tracks.depth,
            "noise": self.diagnosis.noise_level(),
            **self._called.findings.figures(),
            "pictures": {x.sentence: [x.bars, x.unit] for x in self._called.findings.found},
            "under_limit": tracks.shares_under_limits(),
            "tracks": tracks.binned(),
            "limits": self._limits.packed(),
            "shallow": tracks.shallow(),
            "spectrum": self.diagnosis.spectrum(),
            "fit": self.diagnosis.fit(),
            "coverage": self._coverage.table(tracks.depth),
            **self._coverage.figures(),
            "dropouts": self._dropouts(),
            "genes": self._genes_of_the_target(),
            "diversity": nucleotide_diversity(variants, self._coverage.deep_sites),
            **molecule_figures(own.library),
            "pair": self._called.pair,
            "families": family_sizes(own.library),
            "replicates": libraries_side_by_side(self._called) if counts.replicates else None,
        }

    def _dropouts(self) -> list[list[str]]:
        """Returns each one's name, stretch and lost codons."""
        found = self._coverage.dropouts(self.tracks.depth) if self._target.size else []
        return [
            [name, f"{chrom}:{start + 1}-{end}", ", ".join(self._codons_in(chrom, start, end))]
            for name, chrom, start, end in found[:_MOST_LISTED]
        ]

    def _codons_in(self, chrom: str, start: int, end: int) -> list[str]:
        return self._genes.codons_in(chrom, start, end) if self._genes else []

    def _genes_of_the_target(self) -> list[list[object]]:
        """Returns what the page needs to find a codon, unless the target is very large."""
        if not self._genes or self._target.shape[1] > _MOST_TARGETS:
            return []
        names = list(self._called.counts.contigs)
        contigs = [names[at] for at in contig_of(self._target[0])]
        stretches = zip(contigs, *position_of(self._target).tolist(), strict=True)
        return self._genes.coding_parts(stretches)[:_MOST_TARGETS]


def bare_summary(
    sample: str, settings: dict[str, Any], variants: Columns, warnings: Sequence[str]
) -> Summary:
    """Returns the summary of a sample without a background."""
    return {
        "summary_version": SUMMARY_VERSION,
        "version": __version__,
        "sample": sample,
        "settings": settings,
        "warnings": list(dict.fromkeys(warnings)),
        "calls": variants,
    }


def call_rows(summary: Summary) -> Iterator[dict[str, Any]]:
    for values in zip(*summary["calls"].values(), strict=True):
        yield dict(zip(summary["calls"], values, strict=True))


def plain(value: Any) -> Any:
    """Returns the value as JSON can hold it, with four digits to a fraction."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {name: plain(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, float):
        return float(f"{value:.4g}") if math.isfinite(value) else None
    return value


def write_summary(summary: Summary, path: Path) -> None:
    exact = {"settings": summary["settings"]}
    path.write_text(json.dumps(plain(summary) | exact, separators=(",", ":")) + "\n")


def status_of(folder: Path) -> Status:
    """Returns what the folder's last run found. Without a run, no sample has failed."""
    return Status.read(folder / layout.STATUS) if (folder / layout.STATUS).is_file() else Status()


def summary_paths(folder: Path, samples: Sequence[str], status: Path | None = None) -> list[Path]:
    """Returns the summaries of the given samples, or else of all that the folder has and its last
    run did not drop.
    """
    if status:
        samples = Status.read(status).good
    if samples:
        return [require_file(folder / layout.SUMMARY.format(sample=name)) for name in samples]
    record = layout.read_record(folder)
    dropped = set(record.get("left_out", ()))
    found = folder.glob(layout.SUMMARY.format(sample="[!.]*"))
    order = {name: at for at, name in enumerate(record.get("samples", ()))}  # the sheet's
    paths = sorted(path for path in found if path.stem not in dropped)
    paths.sort(key=lambda path: order.get(path.stem, len(order)))
    if (
        missing := set(record.get("samples", ()))
        - {x.stem for x in paths}
        - {*status_of(folder).failed}
    ):
        log.warning("%s: left out, as they have no result: %s", folder, listing(sorted(missing)))
    if not paths:
        raise OutpropError(
            f"{folder}: expected {layout.SUMMARY.format(sample='SAMPLE')}, from 'outprop run' or "
            "--summary, found none"
        )
    return paths


def read_summary(path: Path) -> Summary:
    try:
        summary: Summary = json.loads(path.read_bytes())
        version = summary["summary_version"]
    except (ValueError, KeyError, TypeError) as error:
        raise OutpropError(
            f"{path}: expected a summary written by outprop, found other text"
        ) from error
    if version != SUMMARY_VERSION:
        raise OutpropError(
            f"{path}: expected a summary of version {SUMMARY_VERSION}, found {version}; "
            "upgrade outprop"
        )
    return summary
