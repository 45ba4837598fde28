"""No output denies what the reads show, or what another output passes."""

import json
from pathlib import Path

import numpy as np
import pytest

import outprop
from outprop.qc.samples.contamination import Relations

from builders import Read, other_base, write_alignments, write_fasta, write_vcf
from conftest import read_tsv, vcf_records
from strains import TEXT

SITES = range(40, 600, 28)


def reads(count, places, **options):
    changes = {at: other_base(TEXT[at]) for at in places}
    return [Read(0, "600M", changes, flag=16 * (n % 2), **options) for n in range(count)]


def sequenced(name, own):
    write_fasta(Path("ref.fa"), {"chr1": TEXT})
    write_alignments(Path(f"{name}.bam"), {"chr1": TEXT}, own)
    return f"{name}.bam"


def listed(places):
    rows = [f"chr1 {at + 1} . {TEXT[at]} {other_base(TEXT[at])} . . ." for at in places]
    write_vcf(Path("list.vcf"), rows, samples=())
    return "list.vcf"


@pytest.mark.parametrize("seed", range(8))
def test_no_output_denies_an_allele_that_another_passes(here, succeeds, seed):
    rng, passed = np.random.default_rng(seed), {}
    for name in ("a", "b"):
        present = rng.choice(SITES, rng.integers(0, 4), replace=False).tolist()
        own = [x for at in present for x in reads(int(rng.choice([2, 4, 8, 40, 300])), [at])]
        options = ["--hotspots", listed(SITES), "--track", "list.vcf", "--ivar", f"{name}.ivar"]
        said = succeeds(
            "call",
            sequenced(name, own + reads(900, [])),
            "--ref",
            "ref.fa",
            *options,
            "-o",
            "x.vcf",
        )
        passed[name] = {int(x[1]) for x in vcf_records("x.vcf") if x[6] == "PASS"}
        assert not passed[name] or "not detected, and" not in said
        by_itself = set(read_tsv(f"{name}.ivar").query("PASS")["POS"])
        assert by_itself <= passed[name]
        (row,) = outprop.track("list.vcf", f"{name}.bam", ref="ref.fa").itertuples()
        assert all(f"chr1:{pos} " in row.called_alleles for pos in by_itself)
        assert not by_itself or row.verdict in ("detected", "partial")
    compared = outprop.compare("a.bam", "b.bam", ref="ref.fa").query("change == 'none'")
    assert (compared[["calls_a", "calls_b"]] > 0).all(axis=None)


def test_one_allele_that_lives_on_is_named_with_its_counts(here):
    bam = sequenced("later", reads(980, []) + reads(20, [SITES[3]]))
    (row,) = outprop.track(listed(SITES), bam, ref="ref.fa").itertuples()
    name = f"chr1:{SITES[3] + 1} {TEXT[SITES[3]]}>{other_base(TEXT[SITES[3]])}"
    assert (row.verdict, row.called_alleles) == ("partial", name)
    assert f"{name} 20/1000 PASS" in row.allele_counts and row.allele_counts.count(" 0/1000") == 19


def test_a_normal_without_alleles_of_its_own_may_be_a_strangers(here, succeeds):
    tumour = sequenced("tumour", reads(50, SITES) + reads(50, SITES[:1]))
    normal = sequenced("blood", reads(100, SITES[:1]))
    assert "no pair" in succeeds(
        "call", tumour, "--normal", normal, "--ref", "ref.fa", "-o", "x.vcf"
    )


def test_an_allele_in_the_normals_poorly_mapped_reads_does_not_pass(here, succeeds):
    tumour = sequenced("tumour", reads(110, []) + reads(90, [300], mapq=24))
    normal = sequenced("blood", reads(110, []) + reads(90, [300], mapq=18))
    succeeds("call", tumour, "--normal", normal, "--ref", "ref.fa", "-o", "x.vcf")
    assert "normal_depth" in vcf_records("x.vcf")[0][6]


@pytest.mark.parametrize("share", [0.03, 0.2])
def test_a_contaminant_that_has_only_the_reference_is_named(here, succeeds, share):
    stray = round(600 * share)
    wells = {"host": reads(600 - stray, SITES[:8]) + reads(stray, []), "plain": reads(600, [])}
    wells["other"] = reads(600, SITES[4:])
    summaries = []
    for name, own in wells.items():
        succeeds("call", sequenced(name, own), "--ref", "ref.fa", "-o", "x.vcf", "--summary", "s")
        summaries.append(json.loads(Path("s").read_text()))
    ((name, found),) = Relations(summaries).contaminated.items()
    assert (name, found.source, found.fraction) == ("host", "plain", pytest.approx(share))
