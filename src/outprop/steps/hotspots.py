"""The variants that a lab wants an answer on, whether or not they are found."""

import logging
import tempfile
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from outprop.annotation.genes import Genes
from outprop.annotation.protein_changes import ProteinChange, UnknownChangeError, protein_change
from outprop.arrays import Columns, Ints, records, transposed
from outprop.calling.allele_table import NO_TEXT, NOISE, PASS, AlleleTable
from outprop.calling.filtering.by_sample_counts import call_components
from outprop.calling.sample import CalledSample
from outprop.calling.threshold import Threshold
from outprop.calling.tracking import DETECTED, NOT_DETECTED
from outprop.counts.blocks import ADDED_ROW
from outprop.counts.keys import contig_numbers, make_keys
from outprop.errors import OutpropError, listing
from outprop.files import Input, first_bytes
from outprop.io.tables.text import open_table, read_lines
from outprop.io.vcf.tested_alleles import NOT_JUDGED, UNDECIDED
from outprop.model.stats.constants import MINOR
from outprop.model.stats.discoveries import Discoveries
from outprop.reference import Reference
from outprop.steps.lists import AlleleList, allele_names, each_once

log = logging.getLogger(__name__)

Row = dict[str, Any]
COLUMNS = {"hotspot": object, "calls": int, "depth": int, "af": float, "limit": float}
COLUMNS["status"] = object
_GENE = ("gene", "genename", "genesymbol", "hugosymbol")
_CHANGE = ("aachange", "proteinchange", "hgvsp", "hgvspshort", "aamutation", "mutationaa")
_VCF_HEADER = ["##fileformat=VCFv4.2", "#CHROM\tPOS\tID\tREF\tALT\tQUAL\tFILTER\tINFO"]
_NAME = ("chrom", "pos", "ref", "alt")
_NOTHING = {"calls": 0, "depth": 0, "af": np.nan, "limit": np.nan, "filter": NOT_JUDGED}


class HotspotList:
    """A VCF, or a table of genes and protein changes. Its rows go by their line numbers."""

    def __init__(self, path: Path, genes: Genes | None) -> None:
        file = Input(path)
        self.changes: dict[int, ProteinChange] = {}
        self.labels: dict[int, str] = {}
        if _is_vcf(file):
            self.alleles = AlleleList(file)
            self.labels, self.row_of = self.alleles.labels, {x: x for x in self.alleles.labels}
            return
        self._read_table(file, genes)
        # From here on, the table is the VCF of the alleles that make its changes.
        each = [(line, x) for line, change in self.changes.items() for x in change.alleles]
        self.row_of = {at: line for at, (line, _) in enumerate(each, len(_VCF_HEADER) + 2)}
        lines = ["{}\t{}\t.\t{}\t{}\t.\t.\t.".format(*allele) for _, allele in each]
        self._vcf = tempfile.NamedTemporaryFile("w", prefix="outprop-")  # noqa: SIM115
        print(_VCF_HEADER[0], "##source=outprop ", _VCF_HEADER[1], *lines, sep="\n", file=self._vcf)
        self._vcf.flush()
        self.alleles = AlleleList(Path(self._vcf.name))
        self.alleles.name = str(path)

    def _read_table(self, file: Input, genes: Genes | None) -> None:
        table = open_table(
            file.path,
            file.name,
            lambda keys: not (keys.isdisjoint(_GENE) or keys.isdisjoint(_CHANGE)),
            "gene and aa_change, or a VCF",
        )
        if genes is None:
            raise OutpropError(
                f"{file.name}: expected --annotation with protein changes, found none"
            )
        columns = [
            table.keys.index(next(x for x in y if x in table.keys)) for y in (_GENE, _CHANGE)
        ]
        unknown = defaultdict(list)
        # A gene's rows are taken together, so that its protein is read once.
        for line, cells in sorted(table.rows, key=lambda row: row[1][columns[0]]):
            gene, change = (cells[at] for at in columns)
            if not (gene and change):
                raise table.error(line, "expected a gene and its change, found an empty cell")
            self.labels[line] = f"{gene} {change}"
            try:
                self.changes[line] = protein_change(genes, gene, change)
            except UnknownChangeError as reason:
                unknown[str(reason)].append(f"line {line} ({gene} {change})")
        if not self.labels:
            raise OutpropError(f"{file.name}: expected at least one hotspot, found none")
        for why, rows in unknown.items():
            log.warning("%s: %d not judged: %s: %s", file.name, len(rows), listing(rows, 20), why)
        self.labels = dict(sorted(self.labels.items()))


def _is_vcf(file: Input) -> bool:
    if (start := first_bytes(file.path)[:3]) in (b"BCF", b"PK\x03"):
        return start == b"BCF"
    lines = (line.strip('" \t').upper() for _, line in read_lines(file.path, file.name))
    return (
        next(filter(None, lines), "").startswith(("##", "#CHROM")) or ".vcf" in file.name.suffixes
    )


class Hotspots:
    """One sample's results for a list, with the FDR held among its alleles alone."""

    def __init__(
        self,
        listed: HotspotList,
        called: CalledSample,
        reference: Reference | None,
        annotated: Callable[[AlleleTable], AlleleTable],
    ) -> None:
        self._contigs = called.counts.contigs
        found, lines = _tested(listed.alleles, called, reference)
        lines = [listed.row_of[x] for x in lines]
        # What is known of a change that only other changes of its codon were seen of.
        unseen = {
            line: _NOTHING | {"depth": depth, "af": 0.0, "limit": limit, "filter": NOISE}
            for line, depth, limit in zip(lines, found.depth, found.limit, strict=True)
        }
        if listed.changes:
            found, lines = _by_protein(listed.changes, found, lines, called, annotated)
        labels = np.array([listed.labels[line] for line in lines], object)
        unnamed = np.flatnonzero((labels == NO_TEXT) | (labels == ""))
        labels[unnamed] = ["{}:{}{}>{}".format(*x) for x in allele_names(found.take(unnamed))]
        found = replace(found, hotspot=labels)

        best: dict[int, Row] = {}
        for line, row in zip(lines, records(found.flat_columns()), strict=True):
            best[line] = max(best.get(line, row), row, key=_strength)
        rows = (
            best.get(line)
            or unseen.get(line, _NOTHING)
            | {"hotspot": f"line {line}" if label == NO_TEXT else label}
            for line, label in listed.labels.items()
        )
        self.table = _table(rows)

        is_off_target = (found.filter == NOT_JUDGED) & (found.depth == 0)
        if off_target := len({*np.array(lines)[is_off_target].tolist()}):
            message = "%s: %s hotspots lie outside the targets, and are not judged"
            log.warning(message, listed.alleles.name, f"{off_target:,}")
        # A protein change that is not found has one record, not one for each of its alleles.
        names = allele_names(found)
        is_best = [x == tuple(best[y][z] for z in _NAME) for x, y in zip(names, lines, strict=True)]
        is_shown = np.array(is_best, bool) | _is_seen(found.filter) | (not listed.changes)
        found = found.take(is_shown & ~is_off_target)
        found = found.take(each_once(allele_names(found)))
        self.tested = found.take(np.argsort(self._keys(found), kind="stable"))

    def _keys(self, table: AlleleTable) -> Ints:
        return make_keys(contig_numbers(table.chrom, self._contigs), table.pos - 1)

    def among(self, tables: Iterable[AlleleTable]) -> Iterator[AlleleTable]:
        """Yields the sorted tables, with each hotspot in its place."""
        own, keys, done, numbered = self.tested, self._keys(self.tested), 0, False
        for table in filter(lambda x: x.size, tables):
            table = replace(table, hotspot=np.full(table.size, NO_TEXT, object))
            end = int(np.searchsorted(keys, self._keys(table.take(slice(-1, None)))[0], "right"))
            added, done, numbered = own.take(slice(done, end)), end, table.input_row is not None
            yield self._merged(table, added) if added.size else table
        rest = own.take(slice(done, None))
        yield replace(rest, input_row=np.full(rest.size, ADDED_ROW)) if numbered else rest

    def _merged(self, table: AlleleTable, added: AlleleTable) -> AlleleTable:
        near = np.flatnonzero(np.isin(table.pos, added.pos))
        index = dict(zip(allele_names(table.take(near)), near.tolist(), strict=True))
        twin = np.array([index.get(name, -1) for name in allele_names(added)], np.intp)
        if table.input_row is not None:
            added = replace(added, input_row=np.where(twin < 0, ADDED_ROW, table.input_row[twin]))
        # A called MNV has counts of its own, which say more than those of its weakest part.
        lengths = np.array([min(len(a), len(b)) for a, b in zip(added.ref, added.alt, strict=True)])
        stays = (twin >= 0) & (lengths > 1) & (table.filter[twin] == PASS)
        assert table.hotspot is not None and added.hotspot is not None
        table.hotspot[twin[stays]] = added.hotspot[stays]
        rest = np.delete(np.arange(table.size), twin[(twin >= 0) & ~stays])
        both = AlleleTable.concat([table.take(rest), added.take(~stays)])
        return both.take(np.argsort(self._keys(both), kind="stable"))


def _tested(
    alleles: AlleleList, called: CalledSample, reference: Reference | None
) -> tuple[AlleleTable, list[int]]:
    """Returns the table of the list's alleles, and the line of each."""
    wanted = alleles.matched(called.counts, reference)
    first = call_components(wanted, called, Counter(), alleles.name)
    found, asked = first.tested, called.settings.recorded()
    if called.settings.is_as_published or "fdr" not in asked:
        return found, first.line.tolist()
    found = found.take(each_once(allele_names(found)))
    sound = np.isin(found.filter, (PASS, NOISE)) & (found.af < MINOR)
    discoveries = Discoveries(found.p_value[sound], int(np.count_nonzero(found.depth)))
    alpha = max(discoveries.alpha(asked["fdr"]), called.caller.threshold.alpha)
    threshold = Threshold(alpha, discoveries, called.caller.threshold.candidate_keys)
    among_hotspots = replace(called, caller=called.caller.at(threshold))
    second = call_components(wanted, among_hotspots, Counter(), alleles.name)
    q_values = np.minimum(second.tested.q_value, first.tested.q_value)
    return replace(second.tested, q_value=q_values), second.line.tolist()


def _by_protein(
    changes: dict[int, ProteinChange],
    listed: AlleleTable,
    lines: list[int],
    called: CalledSample,
    annotated: Callable[[AlleleTable], AlleleTable],
) -> tuple[AlleleTable, list[int]]:
    """Returns the sample's own records that make each change, and then the listed alleles.

    A listed allele does not count if its molecules have another change of the same codon.
    """
    own = AlleleTable.concat([called.caller.empty_table(), *called.records()])
    both = AlleleTable.concat([replace(own, input_row=None), listed])
    seen = np.flatnonzero(_is_seen(both.filter))
    notes = annotated(both.take(seen))
    assert notes.gene is not None and notes.aa_change is not None
    by_gene = defaultdict(list)
    for line in {x for x, depth in zip(lines, listed.depth.tolist(), strict=True) if depth}:
        by_gene[changes[line].gene].append(line)
    found = dict.fromkeys(enumerate(lines, own.size))
    own_found = []
    for at, gene, change in zip(seen.tolist(), notes.gene, notes.aa_change, strict=True):
        if at < own.size:
            near = (x for name in gene.split("|") for x in by_gene[name])
            own_found += [(at, x) for x in near if changes[x].is_made_by(gene, change)]
        elif not changes[lines[at - own.size]].is_made_by(gene, change):
            del found[at, lines[at - own.size]]
    recorded = {line for _, line in own_found}
    pairs = own_found + [x for x in found if x[1] not in recorded]
    return both.take(np.array([at for at, _ in pairs], np.intp)), [line for _, line in pairs]


def _is_seen(filters: Any) -> Any:
    return ~np.isin(filters, (NOISE, *UNDECIDED))


def _strength(row: Row) -> tuple[bool, bool, bool, int]:
    """Returns the rank of a row.

    A variant speaks for its hotspot first, and then whatever keeps it from being absent.
    """
    status = row["filter"]
    return status == PASS, status not in (NOISE, *UNDECIDED), status != NOISE, row["calls"]


def _table(rows: Iterable[Row]) -> Columns:
    statuses = {PASS: DETECTED, NOISE: NOT_DETECTED}
    rows = (row | {"status": statuses.get(row["filter"], row["filter"])} for row in rows)
    cells = transposed([[row[x] for x in COLUMNS] for row in rows], COLUMNS.values())
    return dict(zip(COLUMNS, cells, strict=True))
