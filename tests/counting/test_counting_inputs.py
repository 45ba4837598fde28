"""The forms in which alignments come, and the ways in which they can be wrong."""

import gzip
import os
import re
import resource
import shutil
import signal
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import pysam
import pytest

import outprop
from outprop import progress
from outprop.counting.decoding import bgzf
from outprop.counting.jobs import pieces

from builders import Read, random_bases, write_alignments, write_fasta
from conftest import read_tsv, vcf_records

CONTIGS = {"chr1": random_bases(600, 1), "chr2": random_bases(400, 2)}
READS = [
    Read(start, "30M2D40M" if start % 7 else "70M", {start + 5: "A"}, contig=contig)
    for contig in CONTIGS
    for start in range(0, 300, 3)
]
COUNT = ("count", "reads.bam", "--ref", "ref.fa", "-o", "out.tsv")
COMMAND = [sys.executable, "-m", "outprop"]


@pytest.fixture(autouse=True)
def expected(here):
    write_alignments(here / "reads.bam", CONTIGS, READS)
    return outprop.count("reads.bam", write_fasta(here / "ref.fa", CONTIGS))


def bed(text):
    Path("targets.bed").write_bytes(text.encode())
    return "targets.bed"


@pytest.mark.parametrize("targeted", [False, True])
@pytest.mark.parametrize(
    "form", ["sam", "cram", "cram without index", "bam without index", "csi", "two"]
)
def test_every_form_gives_the_same_counts(here, expected, form, targeted):
    shutil.copy("ref.fa", "gone.fa")
    ending = {"csi": "bam", "two": "bam"}.get(form, form.split()[0])
    parts = [READS[::2], READS[1::2]] if form == "two" else [READS]
    files = [
        write_alignments(
            here / f"{n}.{ending}", CONTIGS, reads, index=form in ("cram", "two"), fasta="gone.fa"
        )
        for n, reads in enumerate(parts)
    ]
    Path("gone.fa").unlink()  # which the CRAM's header names
    if form == "csi":
        pysam.index("-c", str(files[0]))
    if targeted:
        expected = expected.query("chrom == 'chr2' and 50 < pos <= 200").reset_index(drop=True)
    found = outprop.count(files, "ref.fa", targets=bed("chr2\t50\t200\n") if targeted else None)
    if targeted:  # an indel whose repeat starts before the target reaches into it
        before = found.query("pos <= 50 and depth > 0")
        assert (before["pos"] + before["repeat_length"] >= 50).tolist() == [True]
        found = found.query("pos > 50").reset_index(drop=True)
    assert found.equals(expected)


def test_a_bgzipped_reference_and_nothing_written_beside_the_inputs(here, expected):
    pysam.tabix_compress("ref.fa", "ref.fa.gz")
    before = set(here.iterdir())
    assert outprop.count("reads.bam", "ref.fa.gz").equals(expected)
    assert set(here.iterdir()) == before


def test_htslib_inflates_where_libdeflate_is_missing(expected, monkeypatch):
    assert bgzf.libdeflate()
    monkeypatch.setattr(bgzf, "libdeflate", lambda: None)
    assert outprop.count("reads.bam", "ref.fa", threads=2).equals(expected)


def test_an_untidy_bed_is_read_as_a_tidy_one():
    untidy = "track name=x\r\n# note\r\nchr2\t10\t20\tb\r\n\r\nchr1 40 90\r\nchr1\t10\t60\r\n"
    tidy = outprop.count("reads.bam", "ref.fa", targets=bed("chr1\t10\t90\nchr2\t10\t20\n"))
    assert outprop.count("reads.bam", "ref.fa", targets=bed(untidy)).equals(tidy)
    assert tidy.groupby("chrom")["pos"].agg(["min", "max"]).values.tolist() == [[11, 90], [11, 20]]


def test_a_long_read(here):
    contigs = {"chr1": random_bases(150_000)}
    read = Read(10, "1M1I" * 40_000 + "100000M")  # more operations than BAM's own field holds
    table = outprop.count(
        write_alignments(here / "long.bam", contigs, [read]), write_fasta(here / "long.fa", contigs)
    )
    assert table["pos"].nunique() == 140_000


def test_threads_and_shards_give_the_same_records(panel, succeeds, fails):
    succeeds("call", panel.tumour, *panel.options, "-o", "one.vcf")
    succeeds("call", panel.tumour, *panel.options, "--threads", "3", "-o", "threads.vcf")
    shards = [f"{n}.parquet" for n in (3, 1, 2)]
    for name in shards:
        succeeds("count", panel.tumour, *panel.options, "--shard", f"{name[0]}/3", "-o", name)
    succeeds("merge", *shards, "-o", "merged.parquet")
    succeeds("detect", "merged.parquet", "-o", "shards.vcf")
    assert vcf_records("one.vcf") == vcf_records("threads.vcf") == vcf_records("shards.vcf") != []
    whole = outprop.count(panel.tumour, panel.ref, targets=panel.targets)
    assert outprop.read_counts("merged.parquet").attrs == whole.attrs
    assert "shard" in fails("merge", *shards[:2], "-o", "less.parquet")
    assert "outprop merge" in fails("detect", shards[0], "-o", "part.vcf")


def test_several_samples_are_refused_by_name_unless_one_is_chosen(here, succeeds, fails):
    reads = [Read(0, "50M", tags=f"RG:Z:{group}") for group in "abb"]
    write_alignments(
        here / "reads.bam", CONTIGS, reads, header="@RG\tID:a\tSM:ann\n@RG\tID:b\tSM:bo"
    )
    assert "ann, bo" in fails(*COUNT)
    assert "ann, bo" in fails(*COUNT, "--sample", "cy")
    for option in ("--sample", "--name"):
        succeeds(*COUNT, option, "bo")
        assert set(read_tsv("out.tsv")["depth"]) == {2}


def test_spaces_and_quotes_in_paths(succeeds, expected):
    folder = Path('it\'s a "run" $(x)')
    folder.mkdir()
    bam, ref = (shutil.copy(name, folder) for name in ("reads.bam", "ref.fa"))
    succeeds("count", bam, "--ref", ref, "-o", folder / "out.parquet")
    assert outprop.read_counts(folder / "out.parquet").equals(expected)


@pytest.mark.parametrize("output", ["out.vcf.gz", "out.tsv", "out.bcf"])
def test_no_reads_in_the_targets_is_a_valid_empty_result_and_a_warning(succeeds, output):
    targets = ("--targets", bed("chr1\t500\t600\n"), "--limits", "limits.bedgraph")
    assert "warning: reads.bam: no usable reads" in succeeds(
        "call", *COUNT[1:4], *targets, "-o", output
    )
    assert read_tsv(output).empty if output == "out.tsv" else not list(pysam.VariantFile(output))
    assert Path("limits.bedgraph").read_text() == "chr1\t500\t600\t1\n"


def truncate(name, keep):
    Path(name).write_bytes(Path(name).read_bytes()[:keep])


def flip_a_byte():
    raw = bytearray(Path("reads.bam").read_bytes())
    raw[len(raw) // 2] ^= 0xFF
    Path("reads.bam").write_bytes(raw)


def rewrite(reads, contigs=CONTIGS, **options):
    write_alignments(Path("reads.bam"), contigs, reads, index=False, **options)


def without_index(damage):
    return lambda: (Path("reads.bam.bai").unlink(), damage())


def reference(contigs):
    return lambda: write_fasta(Path("ref.fa"), contigs)


FAULTS = {
    "truncated": (without_index(lambda: truncate("reads.bam", 900)), "truncated"),
    "no last block": (lambda: truncate("reads.bam", -28), "truncated"),
    "corrupt": (flip_a_byte, "corrupt"),
    "empty": (lambda: truncate("reads.bam", 0), "expected BAM"),
    "missing": (lambda: Path("reads.bam").unlink(), "no such file"),
    "unsorted": (without_index(lambda: rewrite(READS[::-1], sort=False)), "sorted"),
    "stale index, more reads": (lambda: rewrite(READS * 3), "stale"),
    "stale index, fewer reads": (lambda: rewrite(READS[:20]), "stale"),
    "corrupt index": (lambda: truncate("reads.bam.bai", 40), "reads.bam.bai"),
    "past the end": (without_index(lambda: rewrite([Read(580, "50M")])), "600"),
    "other names": (
        reference({"1": CONTIGS["chr1"], "2": CONTIGS["chr2"]}),
        r"\(1, 2\), found chr1, chr2",
    ),
    "a contig missing": (reference({"chr1": CONTIGS["chr1"]}), "found chr2"),
    "other lengths": (reference(CONTIGS | {"chr2": random_bases(401)}), "401.*400"),
    "other bases": (
        reference({"chr1": random_bases(600, 8), "chr2": random_bases(400, 9)}),
        "wrong reference",
    ),
    "plain gzip": (lambda: Path("ref.fa").write_bytes(gzip.compress(b">chr1\nA\n")), "bgzip"),
    "no FASTA": (lambda: Path("ref.fa").write_text("chr1\t1\t2\n"), "expected FASTA"),
}


@pytest.mark.parametrize("threads", ["1", "2"])
@pytest.mark.parametrize("fault", FAULTS)
def test_bad_input_gets_one_message_and_no_output(fails, fault, threads):
    damage, message = FAULTS[fault]
    damage()
    assert re.search(message, fails(*COUNT, "--threads", threads))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("7\t0\t9\n", "line 1.*chr1, chr2.*found 7"),
        ("chr1\t0\t9\nchr1\t0\t601\n", "line 2.*600"),
        ("chr1\t9\n", "line 1"),
        ("", "found none"),
    ],
)
def test_a_bad_bed_is_refused(fails, text, message):
    assert re.search(message, fails(*COUNT, "--targets", bed(text)))


def test_an_output_that_cannot_be_written_fails_before_the_input_is_read(fails):
    truncate("reads.bam", 900)
    assert "ref.fa/out.tsv: cannot be written" in fails(*COUNT[:-1], "ref.fa/out.tsv")


def test_an_input_is_never_overwritten(fails):
    shutil.copy(bed("chr1\t0\t9\n"), "targets.tsv")
    assert "an input's" in fails(*COUNT[:-1], "targets.tsv", "--targets", "targets.tsv")


@pytest.mark.parametrize(
    ("command", "output"),
    [("count", "out.parquet"), ("count", "out.tsv"), ("call", "out.vcf.gz"), ("call", "out.bcf")],
)
def test_a_full_disk_leaves_the_old_output(here, command, output):
    Path(output).write_text("old")
    before = set(here.iterdir())
    done = subprocess.run(
        [*COMMAND, command, *COUNT[1:-1], output],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (1000, 1000)),
        capture_output=True,
        text=True,
    )
    assert done.returncode == 1 and done.stderr.count("\n") == 1 and output in done.stderr
    assert set(here.iterdir()) == before and Path(output).read_text() == "old"


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_an_interruption_leaves_nothing(here, stop):
    os.mkfifo("slow.bed")
    before = set(here.iterdir())
    process = subprocess.Popen(
        [*COMMAND, *COUNT, "--targets", "slow.bed"],
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    with Path("slow.bed").open("w"):  # returns once the command is reading it
        assert set(here.iterdir()) != before
        process.send_signal(stop)
        message = process.communicate()[1]
    assert process.returncode == 130 and message.startswith("outprop: error: interrupted")
    assert set(here.iterdir()) == before


def test_progress_shows_on_a_terminal_only(monkeypatch, capsys):
    clock = iter(range(0, 10**6, 2))
    monkeypatch.setattr(progress, "time", SimpleNamespace(monotonic=lambda: next(clock)))
    for on_terminal in (False, True):
        monkeypatch.setattr(sys.stderr, "isatty", lambda on=on_terminal: on)
        outprop.count("reads.bam", "ref.fa")
        assert ("reads, at chr" in capsys.readouterr().err) == on_terminal


def test_many_pieces_on_several_threads_and_records_that_straddle_blocks(here, monkeypatch):
    contigs = {"chr1": random_bases(300_000), "empty": "ACGT", "chr2": random_bases(100_000, 1)}
    reads = [
        Read(start, "40M30000N40M" if start % 5000 == 0 else "80M", {start + 9: "A"}, contig=name)
        for name in ("chr1", "chr2")
        for start in range(0, len(contigs[name]) - 31_000, 25)
    ]
    bam, ref = write_alignments(here / "a.bam", contigs, reads), write_fasta(here / "a.fa", contigs)
    with pysam.BGZFile("b.bam", "wb") as packed:  # as htsjdk does, with no regard for records
        packed.write(gzip.decompress(bam.read_bytes()))
    pysam.index("b.bam")
    expected = outprop.count(bam, ref)
    monkeypatch.setattr(pieces, "_PIECE_BYTES", 1000)
    monkeypatch.setattr(pieces, "_SITES_AHEAD", 1)
    found = outprop.count("b.bam", ref, threads=3)
    assert found.equals(expected) and found.attrs["reads"] == expected.attrs["reads"]
