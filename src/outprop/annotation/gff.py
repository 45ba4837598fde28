"""Transcripts from GFF3 or GTF, as NCBI and Ensembl write them."""

import logging
import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple
from urllib.parse import unquote

from outprop.annotation.codes import numbers, three_letters
from outprop.errors import OutpropError, listing
from outprop.files import rereadable
from outprop.io.tables.cells import whole_number
from outprop.io.tables.text import read_lines

log = logging.getLogger(__name__)

MITOCHONDRION = re.compile(r"(chr)?(M|MT|Mito\w*)|NC_(012920|001807|005089)(\.\d+)?|rCRS", re.I)
_GTF_PAIR = re.compile(r'(\w+)\s+(?:"+([^"]*)"+|([^\s;]+))')
_IS_GTF = re.compile(r"\s*\w+\s+[^=;]*(;|$)")
_CHOSEN = re.compile("Ensembl_canonical|MANE[ _]Select|RefSeq[ _]Select")
_PEPTIDE = r"mat_peptide|mature_protein_region(_of_CDS)?|(signal|transit)_peptide(_region_of_CDS)?"
_KINDS = re.compile(rf"CDS|exon|stop_codon|.*(gene|RNA|transcript|gene_segment)|{_PEPTIDE}", re.I)
_EXCEPTION = re.compile(r"\(pos:[a-z(]*([0-9]+)[^:]*,aa:(\w+)\)")
_HUMAN = re.compile(r"NC_0000(0[1-9]|1[0-9]|2[0-4])(\.[0-9]+)?")
_VERSION = re.compile(r"\.[0-9]+$")
_KEYS = {"ID", "Parent", "Name", "gene", "gene_name", "gene_id", "transcript_id", "protein_id"}
_KEYS |= {"locus_tag", "transl_table", "transl_except", "part", "product"}
Span = tuple[int, int]  # 0-based, without its end


class Part(NamedTuple):
    start: int
    end: int
    is_reverse: bool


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
    parts: list[Part] = field(default_factory=list)  # the coding spans, as they are read
    exceptions: dict[int, str] = field(default_factory=dict)  # residues, by a base of their codon
    name: str = ""  # for HGVS
    protein: str = ""
    is_peptide: bool = False  # cut from a protein, and so without a start codon

    @property
    def has_introns(self) -> bool:
        """Returns whether the gaps between its parts are introns.

        They are not if the parts are spliced in trans.
        """
        read = [Part(*x, self.is_reverse) for x in self.coding[:: -1 if self.is_reverse else 1]]
        return self.parts == read


def read_transcripts(path: Path, contigs: dict[str, int]) -> tuple[list[Transcript], set[str]]:
    """Returns the transcripts under the reference's contig names, and the contigs whose genes are
    unknown.
    """
    features, lengths, circular = _read_features(path)
    names = _matching_contigs(lengths, contigs, path)
    unknown: set[str] = set()
    if others := dict.fromkeys(x.contig for x in features if x.contig not in names):
        unknown = contigs.keys() - names.values()
        log.warning(
            "%s: the genes of %s match no contig of the reference, and are left out%s",
            *(path, listing(others), f"; {listing(sorted(unknown))} get no genes" * bool(unknown)),
        )
    features = [x._replace(contig=names[x.contig]) for x in features if x.contig in names]
    features = _across_origins(features, contigs, {names.get(x, x) for x in circular})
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
    return [x for x in found if x.is_chosen or (x.contig, x.gene) not in chosen], unknown


def _across_origins(
    features: list[Feature], contigs: dict[str, int], circular: set[str]
) -> list[Feature]:
    """Returns them with the rows that follow a circular contig's origin moved past its end."""
    groups = defaultdict(list)
    for at, x in enumerate(features):
        own = x.attributes
        if (
            name := own.get("Parent")
            or own.get("transcript_id")
            or own.get("ID")
            or own.get("gene")
        ):
            groups[x.contig, x.kind, name].append(at)
    features = features.copy()
    for (contig, _, _), rows in groups.items():
        spans, length = [features[at].span for at in rows], contigs[contig]
        meets_itself = len(rows) > 1 and min(spans)[0] == 0 and max(spans)[1] == length
        # A file that does not say so still lists the rows of a forward gene as they are read.
        is_out_of_order = spans[0] > spans[-1] and not features[rows[0]].is_reverse
        if meets_itself and (
            contig in circular or MITOCHONDRION.fullmatch(contig) or is_out_of_order
        ):
            _, last = max((b[0] - a[1], a) for a, b in pairwise(sorted(spans)))
            for at, (start, end) in zip(rows, spans, strict=True):
                if (start, end) <= last:
                    features[at] = features[at]._replace(span=(start + length, end + length))
    return features


def _read_features(path: Path) -> tuple[list[Feature], dict[str, int], set[str]]:
    """Returns the features, the contigs' lengths (0 unless the file states them), and the circular
    contigs.
    """
    features, lengths, circular = [], {}, set()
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
                lengths.setdefault(contig := unquote(cells[0].strip('" ')), 0)
                if "is_circular=true" in line.lower():
                    circular.add(contig)
                continue
            features.append(_feature(cells, f"{path}, line {number}"))
            lengths.setdefault(features[-1].contig, 0)
    return features, lengths, circular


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
        pairs = [(key, quoted or bare) for key, quoted, bare in _GTF_PAIR.findall(text)]
    else:
        pairs = [(x.strip(), y.strip()) for x, _, y in (z.partition("=") for z in text.split(";"))]
    attributes = {key: value for key, value in pairs if key in _KEYS and value}
    if not re.fullmatch("[0-9]{1,6}(/[0-9]+)?", attributes.get("part", "1")):
        raise OutpropError(f"{place}: expected a number as part, found {attributes['part']}")
    if "transl_except" in attributes:
        given = unquote(",".join(y for x, y in pairs if x == "transl_except"))
        if _EXCEPTION.sub("", given).strip(", "):
            raise OutpropError(
                f"{place}: expected transl_except like (pos:1..3,aa:Sec), found {given[:80]}"
            )
        attributes["transl_except"] = given
    if attributes.get("transl_table", "1") not in map(str, numbers()):
        raise OutpropError(
            f"{place}: expected a transl_table among {listing(numbers(), 40)}, found "
            f"{attributes['transl_table']}"
        )
    phase = int(cells[7]) if cells[7] in ("1", "2") else 0
    is_chosen = bool(_CHOSEN.search(text))
    return Feature(
        kind, unquote(cells[0]), (start - 1, end), cells[6] == "-", phase, is_chosen, attributes
    )


def _matching_contigs(own: dict[str, int], known: dict[str, int], path: Path) -> dict[str, str]:
    """Returns the reference's contig for each of the file's.

    Names may differ by "chr" or a version, and a single contig may match by its length.
    """

    def bare(name: str) -> str:
        return "MT" if MITOCHONDRION.fullmatch(name) else name.removeprefix("chr")

    def spellings(name: str) -> Iterator[str | None]:
        """Yields the contigs that a name may stand for.

        Two versions of one accession are different sequences.
        """
        yield name if name in known else by_bare.get(bare(name))
        yield by_bare.get(_VERSION.sub("", name)) or unversioned.get(name)
        if human := _HUMAN.fullmatch(name):
            yield by_bare.get({23: "X", 24: "Y"}.get(int(human[1]), str(int(human[1]))))

    by_bare = {bare(name): name for name in known}
    unversioned = {_VERSION.sub("", name): name for name in known}
    found = {x: there for x in own if (there := next(filter(None, spellings(x)), None))}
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
    of_rows: dict[tuple[str, str | None], Transcript] = {}
    for place in {**parts["cds"], **parts["exon"]}:
        exons = sorted(x.span for x in parts["exon"].get(place, []))
        above = by_id.get(place)
        stands_alone = not place[1] or bool(above and above.kind.endswith("gene"))
        proteins = _proteins(parts["cds"].get(place, []), stands_alone)
        starts = [-x.span[1] if x.is_reverse else x.span[0] for x, *_ in map(_in_order, proteins)]
        for number, rows in enumerate(proteins or [[]]):
            family = lineage((rows or parts["exon"][place])[0], place[1])
            found = _transcript(family, exons, rows, parts["stop_codon"].get(place, []))
            named.add((found.contig, found.gene))
            # A gene's name goes with the numbering from its first codon.
            if rows and place[1] and stands_alone and starts[number] > min(starts):
                found.gene = _product(rows[0]) or found.gene
            of_rows |= {(x.contig, x.attributes.get("ID")): found for x in rows}
            yield found
    for x in features:
        if x.kind.endswith("gene") and (x.contig, _gene_name([x])) not in named:
            yield _transcript([x], [x.span], [], [])
        elif x.kind.endswith("rna") and x.kind != "mrna" and "Parent" not in x.attributes:
            own = x.attributes
            if "gene_id" not in own and (x.contig, own.get("ID", "")) not in parts["exon"]:
                yield _transcript([x], [x.span], [], [])
    yield from _peptides([x for x in features if re.fullmatch(_PEPTIDE, x.kind, re.I)], of_rows)


def _peptides(
    rows: list[Feature], proteins: dict[tuple[str, str | None], Transcript]
) -> Iterator[Transcript]:
    """Yields the mature peptides.

    The rows of one peptide across a ribosome's slip share their ID.
    """
    groups = defaultdict(list)
    for row in rows:
        own = row.attributes
        groups[
            row.contig, own.get("Parent"), own.get("ID") or own.get("protein_id") or row.span
        ].append(row)
    for (contig, parent, _), group in groups.items():
        found = _transcript(group[:1], [], group, [])
        found.gene, found.is_peptide = _product(group[0]) or found.gene, True
        found.name = found.protein or found.gene
        if whole := proteins.get((contig, parent)):
            found.table, found.exceptions = whole.table, whole.exceptions
        yield found


def _product(row: Feature) -> str:
    """Returns the protein's name. NCBI's Name of a protein is only its accession."""
    own = row.attributes
    name = own.get("Name") if own.get("Name") != own.get("protein_id") else None
    return unquote(name or own.get("product") or own.get("protein_id", ""))


def _in_order(rows: list[Feature]) -> list[Feature]:
    """Returns the rows in the order in which the ribosome reads them."""
    rows = sorted(
        {x.span: x for x in rows}.values(), key=lambda x: x.span, reverse=rows[0].is_reverse
    )
    if all("part" in x.attributes for x in rows):
        rows.sort(key=lambda x: int(x.attributes["part"].partition("/")[0]))
    return rows


def _proteins(rows: list[Feature], stands_alone: bool) -> list[list[Feature]]:
    """Returns the CDS rows grouped by protein.

    Right under a gene, as in viruses, the CDS rows of one protein share their ID.
    """
    keys = ("protein_id", "ID", "Name", "gene", "gene_name") if stands_alone else ("protein_id",)
    found = defaultdict(list)
    for row in rows:
        name = next(filter(None, map(row.attributes.get, keys)), None)
        name_or_place = name or ("Parent" in row.attributes or not stands_alone) or row.span
        found[name_or_place, row.attributes.get("gene")].append(row)
    proteins = []
    for own in found.values():
        # Peptides may have the accession of their protein, but each has a name and whole codons.
        names = {x.attributes.get("Name") for x in own if not (x.span[1] - x.span[0]) % 3}
        are_apart = stands_alone and len(names - {None}) == len(own)
        proteins += [[x] for x in own] if are_apart else [own]
    return proteins


def _transcript(
    family: list[Feature], exons: list[Span], rows: list[Feature], stops: list[Feature]
) -> Transcript:
    own, is_chosen = family[0], any(x.is_chosen for x in family)
    found = Transcript(_gene_name(family), own.contig, own.is_reverse, is_chosen, exons)
    if rows:
        rows = _in_order(rows)
        found.phase, found.is_reverse = rows[0].phase, rows[0].is_reverse
        found.table = int(own.attributes.get("transl_table", 0)) or None
        found.coding = sorted({x.span for x in rows})
        protein = own.attributes.get("protein_id")
        for stop in stops:  # which GTF leaves out of the CDS
            is_inside = any(a <= stop.span[0] and stop.span[1] <= b for a, b in found.coding)
            if stop.attributes.get("protein_id", protein) == protein and not is_inside:
                found.coding = _joined([*found.coding, stop.span])
        found.exons, found.protein = exons or found.coding, unquote(protein or "")
        found.parts = [
            Part(*x, found.is_reverse) for x in found.coding[:: -1 if found.is_reverse else 1]
        ]
        if "part" in own.attributes and found.coding == sorted(x.span for x in rows):
            found.parts = [Part(*x.span, x.is_reverse) for x in rows]
        letters = {three: one for one, three in three_letters().items()} | {"TERM": "*"}
        for position, residue in _EXCEPTION.findall(own.attributes.get("transl_except", "")):
            found.exceptions[int(position) - 1] = letters.get(residue, "X")
    names = [x.attributes.get("transcript_id") for x in family]
    if rows:  # an RNA gene is known by its own name, not by its row's
        names += [x.attributes.get("ID") for x in family if not x.kind.endswith(("gene", "cds"))]
    found.name = unquote(next(filter(None, names), found.gene)).rpartition(":")[2]
    return found


def _joined(spans: list[Span]) -> list[Span]:
    found: list[Span] = []
    for start, end in sorted(spans):
        found.append((found.pop()[0] if found and found[-1][1] == start else start, end))
    return found


def _gene_name(family: list[Feature]) -> str:
    """Returns the gene's name.

    A CDS's own Name is its protein's accession, so those of its parents come first.
    """
    keys = "gene", "gene_name", "Name", "locus_tag", "gene_id", "ID"
    names = (x.attributes.get(key) for key in keys for x in family[:: -1 if key in keys[2:] else 1])
    top = family[-1].attributes
    if len(family) > 1 and not any(key in x.attributes for key in keys[:2] for x in family):
        names = (top.get(key) for key in keys)
    start, end = family[0].span
    return unquote(next(filter(None, names), f"{family[0].contig}:{start + 1}-{end}"))
