"""Genes, amino acids and effects, and the consensus."""

import gzip
import random
import re
from pathlib import Path

import pytest

from outprop.annotation.codes import reverse_complement, translate
from outprop.annotation.genes import Genes
from outprop.reference import Reference

from builders import Read, other_base, random_bases, write_alignments, write_fasta, write_vcf
from conftest import read_tsv, tool, vcf_records

# A viral gene, a spliced one on the minus strand, and a mitochondrial one. Spans are 1-based.
GENES = {
    "virus": ("+", [(101, 700)]),
    "chr2": ("-", [(101, 250), (351, 501), (601, 758)]),
    "MT": ("+", [(101, 700)]),
}
STOPS = {"TAA", "TAG", "TGA", "AGA", "AGG"}


def coding(codons, seed):
    bases = random_bases(6 * codons, seed)
    inner = [x for x in re.findall("...", bases) if x not in STOPS][: codons - 2]
    return "".join(["ATG", *inner, "TAA"])


def genome():
    contigs = {}
    for seed, (name, (side, spans)) in enumerate(GENES.items()):
        bases = list(random_bases(900, seed))
        places = [at for start, end in spans for at in range(start - 1, end)]
        gene = coding(len(places) // 3, seed)
        for at, base in zip(places, reverse_complement(gene) if side == "-" else gene, strict=True):
            bases[at] = base
        contigs[name] = "".join(bases)
    return contigs


def features(name, gtf):
    """As Ensembl writes them."""
    side, spans = GENES[name]
    first, last = spans[0][0] - 20, spans[-1][1] + 20
    names = f'gene_id "g{name}"; transcript_id "t{name}"; gene_name "{name.upper()}1";'
    rows = [
        ("gene", first, last, ".", f"ID=gene:g{name};Name={name.upper()}1;biotype=protein_coding"),
        (
            "mRNA",
            first,
            last,
            ".",
            f"ID=transcript:t{name};Parent=gene:g{name};biotype=protein_coding",
        ),
    ]
    done = 0
    for number, (start, end) in enumerate(spans[:: -1 if side == "-" else 1], 1):
        outer = first if start == spans[0][0] else start, last if end == spans[-1][1] else end
        rows.append(("exon", *outer, ".", f"Parent=transcript:t{name}"))
        phase, done = -done % 3, done + end - start + 1
        if gtf and number == len(spans):
            stop = (start, start + 2) if side == "-" else (end - 2, end)
            start, end = (start + 3, end) if side == "-" else (start, end - 3)
            rows.append(("stop_codon", *stop, 0, ""))
        rows.append(("CDS", start, end, phase, f"ID=CDS:p{name};Parent=transcript:t{name}"))
    if not gtf:
        ends = ("five_prime_UTR", "three_prime_UTR")[:: -1 if side == "-" else 1]
        for kind, span in zip(
            ends, ((first, spans[0][0] - 1), (spans[-1][1] + 1, last)), strict=True
        ):
            rows.append((kind, *span, ".", f"Parent=transcript:t{name}"))
    for kind, start, end, phase, text in rows:
        kind = "transcript" if gtf and kind == "mRNA" else kind
        yield f"{name}\tx\t{kind}\t{start}\t{end}\t.\t{side}\t{phase}\t{names if gtf else text}\n"


@pytest.fixture
def contigs(here):
    write_fasta(here / "ref.fa", found := genome())
    for ending in ("gff3", "gtf"):
        Path(f"genes.{ending}").write_text(
            "".join(x for name in GENES for x in features(name, ending == "gtf"))
        )
    return found


def genes(name="genes.gff3"):
    return Genes(Path(name), Reference(Path("ref.fa")))


def random_alleles(name, bases, count):
    rng = random.Random(name)
    for pos in rng.choices(range(60, 800), k=count):
        ref, length = bases[pos - 1], rng.randint(1, 6)
        yield rng.choice(
            [
                *[(pos, ref, other_base(ref, rng.randint(1, 3)))] * 4,
                (pos, bases[pos - 1 : pos + length], ref),
                (pos, ref, ref + random_bases(length, pos)),
            ]
        )


@pytest.mark.parametrize("name", ["virus", "chr2"])
def test_effects_agree_with_bcftools(contigs, name):
    """It takes an indel where it is written, so those within 12 bases of an edge are left out."""
    alleles, ours = sorted(set(random_alleles(name, contigs[name], 1500))), genes()
    records = ["{} {} . {} {} . . .".format(name, *x) for x in alleles]
    write_vcf(Path("in.vcf"), records, header=f"contig=<ID={name}>", samples=())
    tool("bcftools", "csq", "-l", "-f", "ref.fa", "-g", "genes.gff3", "-o", "out.vcf", "in.vcf")
    edges = [x for span in GENES[name][1] for x in span]
    edges += [edges[0] - 20, edges[-1] + 20]
    seen = set()
    for (pos, ref, alt), record in zip(alleles, vcf_records("out.vcf"), strict=True):
        if len(ref) != len(alt) and min(abs(pos - x) for x in edges) <= 12:
            continue
        found, theirs = ours.annotate(name, pos, ref, alt), record[7].removeprefix("BCSQ=")
        effects = {y for x in theirs.split(",") for y in x.partition("|")[0].split("&")}
        if "splice_region" in effects:
            effects -= {"intron", "synonymous"}
        # It overlooks a stop in a gap's seam.
        effects |= {"stop_gained"} if "inframe" in theirs and found.aa_change[-1] == "*" else set()
        assert found.effect in (effects if theirs != "." else {"intergenic"}), (record, found)
        if found.effect == "missense":
            number, old, new = re.search(r"\|(\d+)(\D)>\d+(\D)\|", theirs).groups()
            assert found.aa_change == f"{old}{number}{new}"
        seen.add(found.effect)
    assert seen >= {
        "missense",
        "synonymous",
        "stop_gained",
        "frameshift",
        "inframe_deletion",
        "5_prime_utr",
    }
    assert ("splice_region" in seen) == (name == "chr2")


def test_mitochondria_have_their_own_code(contigs):
    """NCBI's table 2 differs from the standard in these four codons."""
    own, ours, bases = {"TGA": "W", "ATA": "M", "AGA": "*", "AGG": "*"}, genes(), contigs["MT"]
    seen = set()
    for at in range(103, 697):
        first = at - (at - 100) % 3
        for alt in set("ACGT") - {bases[at]}:
            codons = bases[first : first + 3], bases[first:at] + alt + bases[at + 1 : first + 3]
            old, new = (own.get(codon) or translate(codon, 1) for codon in codons)
            assert (
                ours.annotate("MT", at + 1, bases[at], alt).aa_change
                == f"{old}{(first - 100) // 3 + 1}{new}"
            )
            seen.add(codons[1])
    assert seen >= set(own)


def test_gtf_and_saved_copies_give_the_same(contigs):
    text = Path("genes.gff3").read_text()
    Path("packed").write_bytes(gzip.compress(text.encode()))
    Path("windows").write_bytes(text.replace("\n", "\r\n").encode("utf-16"))
    Path("with-bases").write_text(f"##gff-version 3\n{text}##FASTA\n>virus\nACGT\n")
    expected, *others = map(genes, ("genes.gff3", "genes.gtf", "packed", "windows", "with-bases"))
    for name, bases in contigs.items():
        for allele in random_alleles(name, bases, 200):
            assert {x.annotate(name, *allele) for x in others} == {expected.annotate(name, *allele)}


def test_a_slipping_ribosome_and_overlapping_genes(here):
    write_fasta(here / "ref.fa", {"v": "CC" + "ATGAAACCCGGTTTGTAA" + "CC"})
    rows = [(3, 11, "ID=a;gene=long"), (11, 19, "ID=a;gene=long"), (3, 20, "ID=b;gene=short")]
    Path("genes.gff3").write_text(
        "".join(f"v\tx\tCDS\t{a}\t{b}\t.\t+\t0\t{x}\n" for a, b, x in rows)
    )
    # The fourth codon is CGG after the slip, and GGT without it.
    assert genes().annotate("v", 13, "G", "A")[:3] == (
        "short|long",
        "G4D|R4R",
        "missense|synonymous",
    )


@pytest.mark.parametrize("together", [True, False])
@pytest.mark.parametrize("step", [1, 2])
def test_two_changes_in_a_codon_count_together_if_their_molecules_do(
    contigs, succeeds, together, step
):
    bases = contigs["virus"]
    first = next(
        at for at in range(160, 600, 3) if bases[at : at + 3] in ("CCC", "GCC", "CAC", "GAC")
    )
    one, two = {first: "A"}, {first + step: "G"}
    changes = [one | two] * 60 if together else [one, two] * 30
    reads = [
        Read(first - 60 + n % 20, "120M", x, contig="virus", flag=16 * (n % 3 > 0))
        for n, x in enumerate(changes + [{}] * 500)
    ]
    write_alignments(Path("s.bam"), contigs, reads)
    succeeds("call", "s.bam", "--ref", "ref.fa", "--annotation", "genes.gff3", "-o", "o.tsv")
    row = read_tsv("o.tsv").query(f"pos == {first + 1} and alt == 'A'").iloc[0]
    codon = "".join(
        (one | two if together else one).get(at, bases[at]) for at in range(first, first + 3)
    )
    assert (row["filter"], row.gene, row.aa_change[-1]) == ("PASS", "VIRUS1", translate(codon, 1))


def test_genes_of_another_reference_are_refused(contigs, panel, fails):
    said = fails("call", panel.tumour, *panel.options, "--annotation", "genes.gff3", "-o", "o.vcf")
    assert "genes.gff3: expected the contigs" in said


def sequence(text):
    return "".join(text.splitlines()[1:])


def test_the_consensus_is_that_of_samtools(here, succeeds):
    bases = random_bases(300, 4)
    write_fasta(here / "ref.fa", {"chr1": bases})
    changes = {60: other_base(bases[60])}
    reads = [Read(20, "70M4D50M3I60M", changes, inserted="GAT")] * 30
    reads += [Read(20, "184M", {70: other_base(bases[70])})] * 8 + [Read(230, "40M")] * 4
    write_alignments(here / "s.bam", {"chr1": bases}, reads)
    succeeds("call", "s.bam", "--ref", "ref.fa", "--consensus", "s.fa", "-o", "o.vcf")
    theirs = sequence(
        tool("samtools", "consensus", "-a", "-m", "simple", "-c", "0.5", "-d", "10", "s.bam")
    )
    assert sequence(Path("s.fa").read_text()) == theirs and len(theirs) == 299
    assert Path("s.fa").read_text().startswith(">s ") and theirs.endswith("N" * 96)


def test_a_real_virus(data, succeeds):
    folder, twist = data / "reads/sarscov2", data / "twist"
    files = ["--primers", twist / "primers.bed", "--annotation", twist / "genes.gff3"]
    succeeds(
        "call",
        folder / "variant.bam",
        "--ref",
        folder / "ref.fa",
        *files,
        "--consensus",
        "c.fa",
        "-o",
        "o.vcf",
    )
    found = {int(x[1]): x[7] for x in vcf_records("o.vcf")}
    assert "OP_GENE=S;OP_AA=S247R" in found[22303] and "OP_GENE=ORF3a;OP_AA=G251V" in found[26144]
    expected = list(sequence((folder / "ref.fa").read_text()))
    for row in read_tsv(folder / "truth.tsv").sort_values("pos", ascending=False).itertuples():
        expected[row.pos - 1 : row.pos - 1 + len(row.ref)] = row.alt
    ours = sequence(Path("c.fa").read_text())
    assert all(base in ("N", right) for base, right in zip(ours, expected, strict=True))
    assert ours.count("N") < 0.1 * len(ours) and "N" not in ours[19064] + ours[22302] + ours[26143]
