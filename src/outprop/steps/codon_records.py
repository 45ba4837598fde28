"""A record for each amino acid that the records of single changes do not name.

If 95% of the molecules have GTA for ATG and 5% ATA, most of those with either change have valine.
The isoleucine gets a record of the whole codon.
"""

import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

import numpy as np

from outprop.arrays import Columns
from outprop.calling.allele_table import NO_TEXT, NOT_MINOR, PASS, AlleleTable, ByConsensusLevel
from outprop.calling.haplotypes.codons import Variant
from outprop.calling.haplotypes.windows import vaf_columns
from outprop.reference import Reference
from outprop.settings import Detecting


class CodonRecords:
    def __init__(
        self,
        codons: Iterable[list[Variant]],
        reference: Reference,
        annotate: Callable[[AlleleTable], AlleleTable],
        settings: Detecting,
    ) -> None:
        self._codons = [x for x in codons if np.ptp(x[0].codon.positions) == 2]
        self._reference, self._annotate, self._settings = reference, annotate, settings

    def among(self, tables: Iterable[AlleleTable]) -> Iterator[AlleleTable]:
        """Yields the sorted and annotated tables, with those records in their places."""
        last = "", 0
        for table in tables:
            added: list[tuple[int, AlleleTable]] = []
            passed = np.flatnonzero(table.filter == PASS)
            chrom, pos = table.chrom[passed], table.pos[passed]
            for variants in self._codons:
                contig, first = variants[0].alleles.chrom[0], min(variants[0].codon.positions)
                near = np.flatnonzero((first - 2 <= pos) & (pos <= first + 2))
                near = passed[near[chrom[near] == contig]]
                if (table.pos[near] >= first).any() and not (last[0] == contig and last[1] > first):
                    place = near[table.pos[near] >= first][0]
                    while place and (table.chrom[place - 1], table.pos[place - 1] > first) == (
                        contig,
                        True,
                    ):
                        place -= 1
                    added += [(place, x) for x in self._unnamed(variants, table.take(near))]
            if table.size:
                last = table.chrom[-1], table.pos[-1]
            if added:
                places = [2 * at - 1 for at, _ in added]
                order = np.argsort([*range(0, 2 * table.size, 2), *places], kind="stable")
                table = AlleleTable.concat([table, *(x for _, x in added)]).take(order)
            yield table

    def _unnamed(self, variants: list[Variant], near: AlleleTable) -> Iterator[AlleleTable]:
        assert near.aa_change is not None
        named = {x for names in near.aa_change for x in re.split("[|+]", names)}
        for variant in variants:
            _, change, is_same = variant.changed()
            if variant.alt_reads and not (is_same or change in named or variant.has_a_record):
                named.add(change)
                yield self._record(variant, near.take(np.argsort(-near.p_value)[:1]))

    def _record(self, variant: Variant, like: AlleleTable) -> AlleleTable:
        """Returns the codon's record, with the statistics of its weakest record and its share of
        the strands.
        """
        first, own = min(variant.codon.positions), variant.alleles.take(variant.own)
        ref = self._reference.fetch(own.chrom[0], first - 1, first + 2)
        bases = dict(zip(own.pos.tolist(), own.alt, strict=True))
        alt = "".join(bases.get(at, base) for at, base in enumerate(ref, first))
        alt_reads, depth = np.array([[variant.alt_reads], [variant.depth]])
        share = variant.alt_reads / max(like.calls[0], 1)
        references = np.minimum(variant.ref_reads, depth - alt_reads)
        columns: Columns = vaf_columns(alt_reads, depth, like.filter, self._settings)
        strands, consensus_levels = like.strands, like.consensus_levels
        if strands:
            forward = np.minimum(np.rint(strands.calls_fwd * share).astype(int), alt_reads)
            ref_fwd = references * strands.ref_fwd // np.maximum(like.ref_calls, 1)
            strands = replace(strands, calls_fwd=forward, calls_rev=alt_reads - forward)
            strands = replace(strands, ref_fwd=ref_fwd, ref_rev=references - ref_fwd)
        if consensus_levels:
            families, duplexes = (
                np.rint(x * share).astype(int)
                for x in (consensus_levels.family_calls, consensus_levels.duplex_calls)
            )
            consensus_levels = ByConsensusLevel(
                families, consensus_levels.family_depth, duplexes, consensus_levels.duplex_depth
            )
        texts = {"ref": ref, "alt": alt, "ref_verdict": NOT_MINOR}
        texts |= {
            x: NO_TEXT for x in ("hotspot", "replicate_calls") if getattr(like, x) is not None
        }
        columns |= {name: np.array([text], object) for name, text in texts.items()}
        columns |= {"pos": np.array([first]), "ref_calls": references}
        return self._annotate(
            replace(like, strands=strands, consensus_levels=consensus_levels, **columns)
        )
