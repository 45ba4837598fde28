"""Random reads and CIGARs against the plain counter."""

import random
import tempfile
from collections import Counter
from pathlib import Path

from hypothesis import given
from hypothesis import strategies as st

from outprop.arrays import records, stacked
from outprop.counting.counter import Share, count_alignments
from outprop.io.tables.tsv import count_rows
from outprop.reference import Reference
from outprop.settings import Counting

from builders import REVERSE, Read, pair, write_alignments, write_fasta
from oracles import plain_combinations, plain_counts


def repetitive_reference(rng):
    units = ["A", "C", "g", "T", "AC", "ttg", "GATC", "N", "R", "CAGT", "T", "G"]
    return "".join(rng.choice(units) * rng.choice([1, 1, 1, 2, 5]) for _ in range(60)) + "ACGT" * 30


def random_read(rng, reference, near=None):
    steps = [(rng.randint(1, 4), rng.choice("SH"))] * rng.randint(0, 1)
    for _ in range(rng.randint(1, 6)):
        code = rng.choice("MMMM=XIIDDNP")
        longest = 45 if code in "M=" else rng.choice([1, 2, 4, 25])
        steps.append((rng.randint(1, longest), code))
    steps.append((rng.randint(1, 20), "M"))
    read = Read(0, "".join(f"{length}{code}" for length, code in steps))
    if read.end > len(reference):
        return random_read(rng, reference, near)
    start = rng.randrange(len(reference)) if near is None else near + rng.randint(-5, 15)
    read.start = max(0, min(start, len(reference) - read.end))
    read.inserted = rng.choice(["A", "T", "AC", "CA", "TTG", "N", "G"])
    read.changes = {
        p: rng.choice("ACGTN=Y") for p in range(read.start, read.end) if rng.random() < 0.08
    }
    length = len(read.bases(reference))
    read.quality = rng.choice([None, 35, rng.choices([2, 19, 20, 25, 30, 41], k=length)])
    read.mapq = rng.choice([60, 60, 60, 60, 20, 19])
    read.flag = rng.choice([0] * 12 + [256, 512, 1024])
    return read


def random_library(seed, paired):
    rng = random.Random(seed)
    reference, reads = repetitive_reference(rng), []
    for number in range(rng.randint(1, 40)):
        read = random_read(rng, reference)
        if not paired:
            read.flag |= rng.choice([0, REVERSE])
            reads.append(read)
        elif rng.random() < 0.4:
            twin = Read(**vars(read))
            reads += pair(read, twin, f"pair{number}", rng.random() < 0.5)
        else:
            reads += pair(read, random_read(rng, reference, read.start), f"pair{number}")
    return reference, reads


def count(
    reference, reads, *, shards=1, vectors=True, realigns=True, padding=0, threads=1, span=None
):
    """The rows and the accounting. Padding moves the reads across the kernel's window edges."""
    with tempfile.TemporaryDirectory() as folder:
        contigs = {"chr1": "N" * padding + reference}
        moved = [
            Read(**vars(r) | {"start": r.start + padding, "seq": r.bases(reference)}) for r in reads
        ]
        opener = [Read(0, "1M", seq="A")] * bool(padding)
        fasta = Reference(write_fasta(Path(folder, "ref.fa"), contigs))
        bam = write_alignments(Path(folder, "reads.bam"), contigs, opener + moved)
        parts, fates = [], Counter()
        for shard in range(1, shards + 1):
            counts = count_alignments(
                [bam],
                fasta,
                Counting(threads=threads),
                Share(shard, shards),
                vectors,
                realigns,
                span,
            )
            parts += count_rows(counts)
            fates += Counter(counts.reads) + Counter(
                {f"bases {x}": n for x, n in counts.bases.items()}
            )
    table = stacked(parts)
    table["pos"] -= padding
    return table, fates


def is_plain(ref, alt):
    """Complex alleles, and insertions counted at their junction, are for test_alleles.py."""
    return min(len(ref), len(alt)) == 1 and len(alt) <= 21


def plain(reads, reference):
    return {x: n for x, n in plain_counts(reads, reference).items() if is_plain(*x[1:])}


def by_allele(table, *columns):
    return {
        (row["pos"], row["ref"], row["alt"]): tuple(row[name] for name in columns)
        for row in records(table)
        if row["depth"] and is_plain(row["ref"], row["alt"])
    }


seeds = st.integers(0, 2**32)


@given(seeds, st.integers(1, 9), st.sampled_from([0, 3950, 4040]))
def test_single_reads_match_the_plain_counter_by_strand(seed, shards, padding):
    reference, reads = random_library(seed, paired=False)
    table, _ = count(reference, reads, shards=shards, padding=padding, realigns=False)
    found = by_allele(table, "calls", "depth", "calls_fwd", "depth_fwd")
    assert found == plain(reads, reference)


@given(seeds, st.integers(1, 9), st.sampled_from([0, 3950, 4040]))
def test_pairs_match_the_plain_counter(seed, shards, padding):
    reference, reads = random_library(seed, paired=True)
    table, _ = count(reference, reads, shards=shards, padding=padding, realigns=False)
    expected = {allele: numbers[:2] for allele, numbers in plain(reads, reference).items()}
    assert by_allele(table, "calls", "depth") == expected
    assert (table["calls_fwd"] <= table["depth_fwd"]).all()
    assert (table["calls_rev"] <= table["depth_rev"]).all()


@given(seeds, st.integers(2, 40))
def test_shards_threads_and_the_portable_loops_change_nothing(seed, shards):
    reference, reads = random_library(seed, paired=True)
    whole, fates = count(reference, reads)
    for table, other_fates in (
        count(reference, reads, shards=shards),
        count(reference, reads, vectors=False),
        count(reference, reads, threads=shards % 5 + 2),
        count(reference, reads, shards=3, threads=2),
    ):
        assert repr(list(records(table))) == repr(list(records(whole)))
        assert other_fates == fates


def strains(seed):
    """Copies of a few reads and pairs, long and short, each with errors of its own."""
    rng = random.Random(seed)
    reference, reads = "".join(repetitive_reference(rng) for _ in range(4)), []
    for template in range(rng.randint(1, 8)):
        mates, start = [], rng.randrange(len(reference) - 600)
        for _ in range(rng.randint(1, 2)):
            steps = [
                f"{rng.randint(8, 60)}M{rng.choice([1, 1, 2, 9])}{rng.choice('IDDN')}"
                for _ in range(rng.randint(0, 7))
            ]
            read = Read(
                start + rng.randint(0, 7),
                "".join(steps) + "30M",
                inserted=rng.choice(["A", "T", "AC"]),
            )
            read.changes = {
                p: rng.choice("ACGT") for p in range(start, read.end) if rng.random() < 0.03
            }
            mates.append(read)
        if len(mates) == 2 and rng.random() < 0.4:
            mates = [Read(start + x, "60M", mates[0].changes) for x in (0, rng.randint(20, 190))]
        for copy in range(rng.randint(1, 6)):
            own = [Read(**vars(read)) for read in mates]
            for read in own:
                read.changes = read.changes | {
                    rng.randrange(read.start, read.end): rng.choice("ACGTN")
                }
                read.quality = rng.choices([10, 25, 41], [1, 5, 9], k=len(read.bases(reference)))
            reads += pair(*own, f"t{template}c{copy}") if own[1:] else own
    return reference, reads


@given(seeds, st.integers(1, 5), st.booleans())
def test_combinations_of_alleles_match_the_plain_counter(seed, shards, vectors):
    reference, reads = strains(seed)
    table, _ = count(reference, reads, shards=shards, vectors=vectors, realigns=False, span=256)
    rows = [x for x in records(table) if min(len(x["ref"]), len(x["alt"])) == 1]
    kept = [x for x in rows if x["combinations"]]
    assert all(x["combinations"] for x in rows if x["calls"] >= max(3, x["depth"] / 5))
    found = {
        (at, cell.lstrip("0123456789")): int(cell.rstrip("RAONraon"))
        for at, row in enumerate(kept)
        for cell in row["combinations"].split(";")[1:]
    }
    names = [(x["pos"], x["ref"], x["alt"]) for x in kept]
    assert found == plain_combinations(reads, reference, names, 256)


@given(seeds, st.integers(2, 9), st.sampled_from([0, 3700]))
def test_realigned_strains_are_counted_alike_in_shards(seed, shards, padding):
    reference, reads = strains(seed)
    whole, fates = count(reference, reads, padding=padding)
    table, other_fates = count(reference, reads, shards=shards, padding=padding)
    assert repr(list(records(table))) == repr(list(records(whole))) and fates == other_fates
