"""Transcripts from GFF3 or GTF, as NCBI and Ensembl write them."""

import logging
import re
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple
from urllib.parse import unquote

from outprop.annotation.codes import NUMBERS
from outprop.errors import OutpropError, listing
from outprop.files import rereadable
from outprop.formats.tables.cells import whole_number
from outprop.formats.tables.text import read_lines

log = logging.getLogger(__name__)

MITOCHONDRION = re.compile(r"(chr)?(M|MT|Mito\w*)|NC_(012920|001807|005089)(\.\d+)?|rCRS", re.I)
_GTF_PAIR = re.compile(r'(\w+)\s+(?:"+([^"]*)"+|([^\s;]+))')
_IS_GTF = re.compile(r"\s*\w+\s+[^=;]*(;|$)")
_CHOSEN = re.compile("Ensembl_canonical|MANE[ _]Select|RefSeq[ _]Select")
_KINDS = re.compile(r"CDS|exon|stop_codon|.*(gene|RNA|transcript|gene_segment)", re.I)
_KEYS = {"ID", "Parent", "Name", "gene", "gene_name", "gene_id", "transcript_id", "protein_id"}
_KEYS |= {"locus_tag", "transl_table"}
Span = tuple[int, int]  # 0-based, without its end


class Feature(NamedTuple):
    kind: str
    contig: str
    span: Span
    is_reverse: bool
    phase: int
    is_chosen: bool
    attributes: dict[str, str]


@dataclass(eq=False)
class Transcript:
    """Spans rise. On a circular contig they may go on past its end."""

    gene: str
    contig: str
    is_reverse: bool
    is_chosen: bool  # as its gene's canonical one
    exons: list[Span]
    coding: list[Span] = field(default_factory=list)
    phase: int = 0
    table: int | None = None


def read_transcripts(path: Path, contigs: dict[str, int]) -> list[Transcript]:
    """On the contigs of the reference, and under their names there."""
    features, lengths = _read_features(path)
    names = _matching_contigs(lengths, contigs, path)
    features = [x._replace(contig=names[x.contig]) for x in features if x.contig in names]
    if not any(x.kind == "cds" for x in features):
        features = [x._replace(kind="cds") for x in features if x.kind == "gene"]
        if not features:
            raise OutpropError(f"{path}: expected CDS or gene features, found neither")
        log.warning("%s: has no CDS features, so each gene is taken as one", path)
    for x in features:
        if x.span[0] >= contigs[x.contig] * 2 or x.span[1] - x.span[0] > contigs[x.contig]:
            raise OutpropError(
                f"{path}: expected features within the {contigs[x.contig]:,} bases of {x.contig}, "
                f"found one up to {x.span[1]:,}: is it of another assembly?"
            )
    found = list(_transcripts(features))
    chosen = {(x.contig, x.gene) for x in found if x.is_chosen}
    return [x for x in found if x.is_chosen or (x.contig, x.gene) not in chosen]


def _read_features(path: Path) -> tuple[list[Feature], dict[str, int]]:
    """And the contigs, with a length of 0 unless the file states it."""
    features, lengths = [], {}
    with rereadable(path) as file:
        for number, line in read_lines(file, path):
            line = line.strip()
            if line.startswith(("##FASTA", ">")):
                break
            if line.startswith("##sequence-region") and len(words := line.split()) == 4:
                lengths[words[1]] = whole_number(words[3]) or 0
            if not line or line.lstrip('"').startswith(("#", "track ", "browser ")):
                continue
            cells = line.split("\t") if line.count("\t") >= 7 else line.split(None, 8)
            if len(cells) >= 8 and not _KINDS.fullmatch(cells[2].strip('" ')):
                lengths.setdefault(unquote(cells[0].strip('" ')), 0)
                continue
            features.append(_feature(cells, f"{path}, line {number}"))
            lengths.setdefault(features[-1].contig, 0)
    return features, lengths


def _feature(cells: list[str], place: str) -> Feature:
    cells = [
        x[1:-1].replace('""', '"') if x[:1] == x[-1:] == '"' else x for x in map(str.strip, cells)
    ]
    start, end = map(whole_number, (*cells[3:5], "", "")[:2])
    if len(cells) < 8 or not start or not end or start > end:
        raise OutpropError(
            f"{place}: expected the nine columns of GFF3 or GTF, with a start up to its end in the "
            f"fourth and fifth, found {' '.join(cells)[:80]!r}"
        )
    kind, text = cells[2].lower(), "".join(cells[8:9])
    if kind == "cds" and cells[6] not in ("+", "-"):
        raise OutpropError(f"{place}: expected + or - as the strand of a CDS, found {cells[6]}")
    if _IS_GTF.match(text):
        pairs = ((key, quoted or bare) for key, quoted, bare in _GTF_PAIR.findall(text))
    else:
        pairs = ((x.strip(), y.strip()) for x, _, y in (z.partition("=") for z in text.split(";")))
    attributes = {key: value for key, value in pairs if key in _KEYS and value}
    if attributes.get("transl_table", "1") not in map(str, NUMBERS):
        raise OutpropError(
            f"{place}: expected a transl_table among {listing(NUMBERS, 20)}, found "
            f"{attributes['transl_table']}"
        )
    phase = int(cells[7]) if cells[7] in ("1", "2") else 0
    is_chosen = bool(_CHOSEN.search(text))
    return Feature(
        kind, unquote(cells[0]), (start - 1, end), cells[6] == "-", phase, is_chosen, attributes
    )


def _matching_contigs(own: dict[str, int], known: dict[str, int], path: Path) -> dict[str, str]:
    """By name, with or without "chr". A single contig may also match by its length."""

    def bare(name: str) -> str:
        return "MT" if MITOCHONDRION.fullmatch(name) else name.removeprefix("chr")

    by_bare = {bare(name): name for name in known}
    found = {x: x if x in known else by_bare[bare(x)] for x in own if bare(x) in by_bare}
    if not found and len(own) == 1 and list(own.values()) == list(known.values()):
        found = dict(zip(own, known, strict=True))
        log.warning("%s: its contig %s is taken to be %s, which is as long", path, *own, *known)
    if not found:
        raise OutpropError(
            f"{path}: expected the contigs of the reference ({listing(known)}), "
            f"found {listing(own)}"
        )
    for name, there in found.items():
        if own[name] and own[name] > known[there]:
            raise OutpropError(
                f"{path}: expected {name} to have the {known[there]} bases that it has in the "
                f"reference, found {own[name]}: are they of different assemblies?"
            )
    return found


def _transcripts(features: list[Feature]) -> Iterator[Transcript]:
    by_id = {(x.contig, x.attributes["ID"]): x for x in features if "ID" in x.attributes}

    def lineage(feature: Feature, parent: str) -> list[Feature]:
        found = [feature]
        while (above := by_id.get((feature.contig, parent))) and len(found) < 5:
            found.append(above)
            parent = above.attributes.get("Parent", "").partition(",")[0]
        return found

    parts: defaultdict[str, defaultdict[tuple[str, str], list[Feature]]]
    parts = defaultdict(lambda: defaultdict(list))
    for x in features:
        own = x.attributes
        of_gtf = f"{own.get('gene_id', '')} {own.get('transcript_id', '')}".strip()
        for parent in own["Parent"].split(",") if "Parent" in own else [of_gtf]:
            parts[x.kind][x.contig, parent].append(x)

    named = set()
    for place in {**parts["cds"], **parts["exon"]}:
        exons = sorted(x.span for x in parts["exon"].get(place, []))
        above = by_id.get(place)
        stands_alone = not place[1] or bool(above and above.kind.endswith("gene"))
        for rows in _proteins(parts["cds"].get(place, []), stands_alone) or [[]]:
            family = lineage((rows or parts["exon"][place])[0], place[1])
            found = _transcript(family, exons, rows, parts["stop_codon"].get(place, []))
            named.add((found.contig, found.gene))
            yield found
    for x in features:
        if x.kind.endswith("gene") and (x.contig, _gene_name([x])) not in named:
            yield _transcript([x], [x.span], [], [])


def _proteins(rows: list[Feature], stands_alone: bool) -> list[list[Feature]]:
    """Right under a gene, as in viruses, the CDS rows of one protein share their ID."""
    keys = ("protein_id", "ID", "Name", "gene", "gene_name") if stands_alone else ("protein_id",)
    found = defaultdict(list)
    for row in rows:
        name = next(filter(None, map(row.attributes.get, keys)), None)
        found[name or ("Parent" in row.attributes or not stands_alone) or row.span].append(row)
    return list(found.values())


def _transcript(
    family: list[Feature], exons: list[Span], rows: list[Feature], stops: list[Feature]
) -> Transcript:
    own, is_chosen = family[0], any(x.is_chosen for x in family)
    found = Transcript(_gene_name(family), own.contig, own.is_reverse, is_chosen, exons)
    if rows:
        first: Callable[..., Feature] = max if own.is_reverse else min
        found.phase = first(rows, key=lambda x: x.span).phase
        found.table = int(own.attributes.get("transl_table", 0)) or None
        found.coding = sorted({x.span for x in rows})
        protein = own.attributes.get("protein_id")
        for stop in stops:  # which GTF leaves out of the CDS
            is_inside = any(a <= stop.span[0] and stop.span[1] <= b for a, b in found.coding)
            if stop.attributes.get("protein_id", protein) == protein and not is_inside:
                found.coding = _joined([*found.coding, stop.span])
        found.exons = exons or found.coding
    return found


def _joined(spans: list[Span]) -> list[Span]:
    found: list[Span] = []
    for start, end in sorted(spans):
        found.append((found.pop()[0] if found and found[-1][1] == start else start, end))
    return found


def _gene_name(family: list[Feature]) -> str:
    """A CDS's own Name is its protein's accession, so those of its parents come first."""
    keys = "gene", "gene_name", "Name", "locus_tag", "gene_id", "ID"
    names = (x.attributes.get(key) for key in keys for x in family[:: -1 if key in keys[2:] else 1])
    top = family[-1].attributes
    if len(family) > 1 and not any(key in x.attributes for key in keys[:2] for x in family):
        names = (top.get(key) for key in keys)
    start, end = family[0].span
    return unquote(next(filter(None, names), f"{family[0].contig}:{start + 1}-{end}"))
