"""The reads behind a sample's calls and listed hotspots."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from outprop.arrays import Columns, records
from outprop.calling.allele_table import NO_TEXT, PASS, AlleleTable, own_counts
from outprop.counting.counter import open_library
from outprop.counting.evidence.bam import write_evidence
from outprop.counting.evidence.drawing import Wanted, drawn_molecules
from outprop.counts.blocks import Counts
from outprop.errors import OutpropError, listing
from outprop.files import Input, Outputs, format_of, is_stream
from outprop.io.vcf.alleles import Allele, is_plain
from outprop.io.vcf.output import TABIX_LIMIT
from outprop.messages import HINT
from outprop.reference import Reference
from outprop.settings import EVIDENCE_MOLECULES, check_whole
from outprop.steps.loading import counting_of

log = logging.getLogger(__name__)

MOST_ALLELES = 5000
_LONGEST_READ = 10_000_000


class EvidenceFile:
    """``alignments`` are those that were counted; by default, those that the counts name."""

    def __init__(
        self,
        outputs: Outputs,
        path: Path,
        alignments: Sequence[Path | Input],
        most: int | None,
        csi: bool,
    ) -> None:
        if is_stream(path):
            raise OutpropError(f"{path}: expected a file for --evidence, as it gets an index")
        format_of(path, [".bam"])
        self._most = EVIDENCE_MOLECULES if most is None else most
        check_whole("evidence_molecules", self._most, 1, 1_000_000)
        self._outputs, self._path, self._alignments = outputs, path, alignments
        self._draft, self._csi = outputs.draft(path), csi
        for ending in (".bai", ".csi"):
            outputs.outdate(Path(f"{path}{ending}"))

    def check(self, counts: Counts, reference: Reference | None) -> None:
        recorded = counts.settings
        if "alignments" not in recorded or counts.members or not reference:
            found = "no --ref" if not reference else "a table or a panel"
            raise OutpropError(
                f"{counts.source}: expected one sample's counted reads and --ref for --evidence, "
                f"found {found}"
            )
        given = self._alignments or [Path(name) for name in recorded["alignments"]]
        if len(given) != len(recorded["alignments"]):
            raise OutpropError(
                f"{counts.source}: expected the files that it was counted from for --evidence "
                f"({listing(recorded['alignments'])}), found {len(given)}"
            )
        self._outputs.spare(x.name if isinstance(x, Input) else x for x in given)
        like = replace(
            counting_of(counts, exactly=True), targets=None, padding=None, name=counts.sample
        )
        self._library, self._counts = open_library(given, reference, like), counts
        files = self._library.files
        if list(files[0].contigs.items()) != list(counts.contigs.items()):
            raise OutpropError(
                f"{files[0].name}: expected the contigs of {counts.source}, found others"
            )
        if not all(file.index for file in files):
            log.info(
                "%s%s: has no index, so it is read again for the evidence", HINT, files[0].name
            )

    def write(self, variants: Columns, hotspots: AlleleTable | None, joins_changes: bool) -> None:
        """Writes the reads.

        With ``joins_changes``, a base of a called MNV has only the alt reads that are not in the
        MNV.
        """
        passed = [x for x in records(variants) if x["filter"] == PASS]
        passed.sort(key=lambda x: x["calls"] / max(x["depth"], 1))
        in_mnvs = {
            (x["chrom"], at, base): x["calls"]
            for x in passed
            if 1 < len(x["ref"]) == len(x["alt"])
            for at, base in enumerate(x["alt"], x["pos"])
        }
        alleles = {}
        for row in (*(records(hotspots.flat_columns()) if hotspots else ()), *passed):
            name = row["chrom"], row["pos"], row["ref"], row["alt"]
            if is_plain(Allele(*name[1:])) and name[0] in self._counts.contigs:
                joined = in_mnvs.get((*name[:2], row["alt"]), 0) * (len(row["ref"]) == 1)
                is_cut = joins_changes and row.get("hotspot", NO_TEXT) == NO_TEXT
                alone = joined > (0 if is_cut else row["calls"])
                alleles[name] = Wanted(*name, *own_counts(row), alone)
        if len(alleles) > MOST_ALLELES:
            log.warning(
                "%s: has reads for the hotspots and the lowest VAFs only: %s of %s alleles",
                *(self._path, f"{MOST_ALLELES:,}", f"{len(alleles):,}"),
            )
        wanted, counts, library = [*alleles.values()][:MOST_ALLELES], self._counts, self._library
        molecules = drawn_molecules(library, wanted, self._most)
        shown = {x for each in molecules for x, vote, _ in each.votes if vote == "alt"}
        if lacking := [x for x in wanted if x.alt_reads > 2 and x not in shown]:
            log.warning(
                "%s: has no reads with %s, though the counts have: are these the files that were "
                "counted?",
                self._path,
                listing("{}:{} {:.12}>{:.12}".format(*x) for x in lacking),
            )
        csi = self._csi or any(x.pos >= TABIX_LIMIT - _LONGEST_READ for x in wanted)
        index = self._outputs.draft(Path(f"{self._path}.{'csi' if csi else 'bai'}"))
        write_evidence(
            *(self._draft, index, csi, counts.sample, counts.contigs, wanted, molecules),
            *(library.reference, counts.has_umis),
        )
