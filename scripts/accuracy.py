"""Scores outprop at its defaults on real data with truth, beside other callers.

Takes the folder that docs/accuracy.md describes. Prints Markdown.
"""

import argparse
import io
import logging
import shlex
import shutil
import subprocess
import sys
import tempfile
from functools import cache
from itertools import combinations
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import pysam
from assays import from_few_templates, with_unsteady_sites

import outprop
from outprop.cli import main as run_command

import peers
from noise import KINDS, noise_table, one_for_each_site, planted
from plain_evidence import plain_evidence

ALLELE = ["chrom", "pos", "ref", "alt"]
MIXTURES = ("mix15", "mix18", "mix21", "mix22")
FIELDS = r"%CHROM\t%POS\t%REF\t%ALT\n"
ALLELE_SETS = ("flt3", "tp53_delins", "sars2_mnv", "seraseq")
MIXED = [("tp53", ["tumour1", "tumour2"]), ("tp53", ["pool"]), ("mt", ["tumour"]), ("mt", ["pool"])]
NORMALS = ("N1", "N2", "N3", "N4", "N5")
PHIX_REAL = {(587, "G"), (1301, "G"), (2084, "T"), (2731, "A")}
SEEN_IN_ALL = ("TP53_1", 140)  # the truth of ctdna leaves this site out


class Score(NamedTuple):
    found: int
    missed: int
    false: int

    @property
    def errors(self):
        return self.missed + self.false

    def __str__(self):
        return f"{self.found} found, {self.missed} missed, {self.false} false"


def alleles(table, snvs_only=True):
    found = records_of(table)
    return {
        x
        for x in found
        if x[:2] != SEEN_IN_ALL and x[3] != "*"
        # A table has adjacent changes both as a whole and base by base.
        if len(x[2] + x[3]) == 2 or (len(x[2]) != len(x[3]) and not snvs_only)
    }


def records_of(table):
    return set(table[ALLELE].itertuples(index=False, name=None))


def passed(verdicts):
    return verdicts[verdicts["filter"] == "PASS"]


def score(pairs):
    """Of sets of alleles: called, and true."""
    return Score(
        *map(int, np.sum([(len(a & b), len(b - a), len(a - b)) for a, b in pairs], axis=0))
    )


def as_listed(record, listed, bases):
    """The two listed alleles that a record joins, or else the record."""

    def spelled(changes):
        found = bases
        for _, pos, ref, alt in sorted(changes, reverse=True):
            found = found[: pos - 1] + alt + found[pos - 1 + len(ref) :]
        return found

    near = [x for x in listed - {record} if abs(x[1] - record[1]) < 100]
    return next((x for x in combinations(near, 2) if spelled(x) == spelled([record])), [record])


class Data:
    def __init__(self, root):
        self.root, self.counts = root, cache(self._counts)

    def folder(self, name):
        kinds = (self.root / kind / name for kind in ("counts", "reads", "mixed"))
        return next(path for path in kinds if path.is_dir())

    def _counts(self, name, sample):
        folder = self.folder(name)
        for table in folder.glob(f"{sample}.tsv*"):
            return outprop.read_counts(table)
        bam = next(x for at in (folder, self.root / name) for x in at.glob(f"{sample}.bam"))
        return outprop.count(bam, folder / "ref.fa", targets=folder / "targets.bed")

    def calls(self, name, sample, controls=(), normal=None):
        ref = self.folder(name) / "ref.fa"
        normals = [self.counts(name, control) for control in controls]
        return passed(
            outprop.judge(
                self.counts(name, sample),
                ref=ref if ref.exists() else None,
                controls=normals,
                normal=normal and self.counts(name, normal),
            )
        )

    def truth(self, name, sample, snvs_only=True):
        files = (x for at in (self.folder(name), self.root / name) for x in at.glob("truth.tsv"))
        table = pd.concat(pd.read_csv(x, sep="\t") for x in files)
        return alleles(table[table["sample"] == sample] if "sample" in table else table, snvs_only)

    def score(self, name, samples=("mixture",), controls=()):
        return score((alleles(self.calls(name, x, controls)), self.truth(name, x)) for x in samples)

    def mixed(self, name, samples, controls=(), normal=None):
        """SNVs, and indels. With the normal, a germline allele called by itself is false."""
        unscored = pd.read_csv(self.folder(name) / "unscored.tsv", sep="\t")
        (contig,), pairs = pysam.FastxFile(str(self.folder(name) / "ref.fa")), []
        for sample in samples:
            truth, own = self.truth(name, sample, False), unscored[unscored["sample"] == sample]
            calls, ignored = (
                alleles(self.calls(name, sample, controls, normal), False),
                records_of(own),
            )
            inherited = (
                calls & records_of(own[own["note"] == "germline"]) if controls or normal else set()
            )
            calls = {x for y in calls for x in as_listed(y, truth | ignored, contig.sequence)}
            pairs.append((calls - ignored | inherited, truth))
        snvs = [[{x for x in side if len(x[2] + x[3]) == 2} for side in pair] for pair in pairs]
        indels = [(a - c, b - d) for (a, b), (c, d) in zip(pairs, snvs, strict=True)]
        return score(snvs), score(indels)

    def phix(self):
        """The real alleles among the calls, and all calls."""
        calls = self.calls("phix", "run1")
        return len(PHIX_REAL & set(zip(calls["pos"], calls["alt"], strict=True))), len(calls)

    def phix_planted(self, fraction=5e-4, runs=5, each=60):
        rng, table, found = np.random.default_rng(0), self.counts("phix", "run1"), []
        for _ in range(runs):
            rows = one_for_each_site(rng, table[table["depth"] > table["depth"].median()], each)
            verdicts = outprop.judge(planted(rng, table, rows, fraction))
            found += list(verdicts.loc[rows, "filter"] == "PASS")
        return np.mean(found)

    def mtdna(self):
        """The true alleles among the calls, and the others under 90%."""
        calls, truth = self.calls("mtdna", "mixture"), self.truth("mtdna", "mixture")
        return len(alleles(calls) & truth), len(alleles(calls[calls["af"] < 0.9]) - truth)

    def plasmids(self, major, share, control=False):
        """The truth is written for plasmid 12 as the major one."""
        truth = self.truth("plasmids", "")
        if major == 13:
            truth = {(chrom, pos, alt, ref) for chrom, pos, ref, alt in truth}
        calls = self.calls("plasmids", f"major{major}_{share}", [f"major{major}_control"] * control)
        return score([(alleles(calls[calls["af"] < 0.5]), truth)])

    def normals(self):
        """The calls under 5% in each normal sample, with the others as controls."""
        found = (self.calls("amplisolve", x, sorted(set(NORMALS) - {x})) for x in NORMALS)
        return [int((calls["af"] < 0.05).sum()) for calls in found]

    def viral(self, bam):
        """Returns the number of passing VCF records in tiled amplicons of SARS-CoV-2."""
        ref, primers = self.root / "reads/sarscov2/ref.fa", self.root / "twist/primers.bed"
        own = bam.with_name("primers.bed")
        with tempfile.TemporaryDirectory() as work:
            vcf = Path(work, "calls.vcf")
            options = "--ref", ref, "--primers", own if own.exists() else primers, "--quiet"
            assert run_command(["call", bam, *options, "-o", vcf]) == 0
            return vcf.read_text().count("\tPASS\t")

    def nine_tenths(self, draws=12):
        """The fewest and the most calls among draws from the reads of sarscov2."""
        with tempfile.TemporaryDirectory() as work:
            whole, part, found = self.root / "reads/sarscov2/variant.bam", Path(work, "x.bam"), []
            for seed in range(draws):
                drawn = "--subsample", "0.9", "--subsample-seed", str(seed)
                pysam.view("-b", *drawn, "-o", str(part), str(whole), catch_stdout=False)
                pysam.index(str(part))
                found.append(self.viral(part))
        return min(found), max(found)

    def whole_alleles(self, name, caller):
        """``caller`` gives the alleles in a BAM. Whatever else it gives counts as false."""
        folder, pairs = self.root / "alleles" / name, []
        ref = folder / "ref.fa" if name != "sars2_mnv" else self.root / "reads/sarscov2/ref.fa"
        table = pd.read_csv(folder / "truth.tsv", sep="\t")
        for bam in sorted(folder.glob("*.bam")):
            truth = table[table["sample"] == bam.stem] if "sample" in table else table
            pairs.append((caller(bam, ref, folder / "targets.bed"), records_of(truth)))
        return score(pairs)

    def ctdna(self, controls=()):
        """The true alleles found, the false SNVs, and the false indels."""
        calls, truth = (
            self.calls("ctdna", "mixture", controls),
            self.truth("ctdna", "mixture", False),
        )
        found = alleles(calls, False)
        return len(found & truth), len(alleles(calls) - truth), len(found - alleles(calls) - truth)


def found_at_the_limit(table, runs=60, each=5):
    """At the threshold that the limits were stated for: planted variants would loosen it."""
    rng, before, found = np.random.default_rng(0), outprop.judge(table), []
    for _ in range(runs):
        rows = one_for_each_site(
            rng, table[(before["filter"] == "noise") & (before["limit"] < 0.5)], each
        )
        with_variants = planted(rng, table, rows, before.loc[rows, "limit"])
        after = outprop.judge(with_variants, alpha=before.attrs["settings"]["threshold"])
        found += list(after.loc[rows, "filter"] == "PASS")
    return np.mean(found)


def tables_with_a_false_call(kind, tables):
    """Without variants, the false discovery rate is the chance of any call at all."""
    rng = np.random.default_rng(0)
    shapes = [(300, 3000), (40, 500_000), (300, 100_000), (2000, 20_000), (2000, 500)]
    drawn = (noise_table(rng, *shapes[n % len(shapes)], kind) for n in range(tables))
    return sum(not passed(outprop.judge(table)).empty for table in drawn)


def rows_called(table, **options):
    return set(passed(outprop.judge(table, **options)).index)


def among_copying_errors(seed, templates, share, libraries):
    true, (first, *others) = from_few_templates(
        np.random.default_rng(seed), templates, share, libraries
    )
    return score([(rows_called(first, replicate=others), set(true))])


def beside_an_unsteady_panel(seed, normals=30, samples=5):
    """Steady rows get variants of twice their noise and a little more."""
    table, unsteady, run = with_unsteady_sites(rng := np.random.default_rng(seed))
    panel, true = [run() for _ in range(normals)], one_for_each_site(rng, table[~unsteady], 20)
    drawn = (planted(rng, run(), true, 2 * table["rate"][true] + 2e-4) for _ in range(samples))
    return score((rows_called(x, controls=panel), set(true)) for x in drawn)


def hard_assays():
    for share in (0.1, 0.6):
        where = f"copying errors at {share:.0%} of the sites"
        yield f"500 templates, {where}", among_copying_errors(0, 500, share, 1)
        yield f"three libraries of 200, {where}", among_copying_errors(0, 200, share, 3)
    yield "unsteady sites, with 30 normals", beside_an_unsteady_panel(0)


def on_real_data(data):
    for name, samples in MIXED:
        for controls in ([], ["normal"])[: 1 + (samples != ["pool"])]:
            how = "with the normal" if controls else "alone"
            found = "SNVs: {}; indels: {}".format(*data.mixed(name, samples, controls))
            yield f"{name} {' and '.join(samples)}, {how}", found
    yield "hivmix, with its control", data.score("hivmix", controls=["control"])
    yield "hivmix, alone", data.score("hivmix")
    yield "phix run1, alone", "{} real among {} calls".format(*data.phix())
    yield "phix run1 against run2", f"{len(data.calls('phix', 'run1', ['run2']))} false"
    yield "phix run1, planted at 0.05%", f"{data.phix_planted():.1%} found"
    yield "mtdna", "{} of 27, and {} other minor alleles".format(*data.mtdna())
    for how, controls in (("with pure1 and pure2", ["pure1", "pure2"]), ("alone", [])):
        yield f"nanopore, {how}", data.score("nanopore", MIXTURES, controls)
        yield f"nanopore S22_2, {how}", data.score("nanopore", ["S22_2"], controls)
    for how, controls in (("with controls", ["wildtype1", "wildtype2"]), ("alone", [])):
        yield f"ctdna, {how}", "{} of 5; false: {} SNVs, {} indels".format(*data.ctdna(controls))
    for major, share in ((13, "1pct"), (13, "0.2pct"), (12, "1pct"), (12, "0.2pct")):
        for how, control in (("with its control", True), ("alone", False)):
            yield f"plasmids major{major}_{share}, {how}", data.plasmids(major, share, control)
    yield "amplisolve, each against the others", f"{data.normals()} calls under 5%"
    for folder in ("reads/sarscov2", "twist"):
        calls = data.viral(next((data.root / folder).glob("*.bam")))
        yield f"{Path(folder).name}, primers masked", f"{calls} calls"
    yield "sarscov2, nine tenths of the reads", "{} to {} calls".format(*data.nine_tenths())


def calibration(data, tables):
    for kind in KINDS:
        false = tables_with_a_false_call(kind, tables)
        yield f"no variants, {kind} noise", f"a call in {false} of {tables} tables"
    for name, table in (
        ("gamma noise", noise_table(np.random.default_rng(0), 3000, 20_000, "gamma")),
        ("40 deep sites", noise_table(np.random.default_rng(0), 40, 500_000, "log-normal")),
        ("phix run1", data.counts("phix", "run1")),
        ("nanopore pure1", data.counts("nanopore", "pure1")),
    ):
        substitutions = table[table["ref"].str.len() == table["alt"].str.len()]
        share = found_at_the_limit(substitutions.reset_index(drop=True))
        yield f"planted at the limit, {name}", f"{share:.1%} found"


def peer_calls(peer, folder, sample):
    files = folder / f"{sample}.bam", folder / "ref.fa", folder / "targets.bed"
    listed = f"bcftools norm -a -m- 2>/dev/null | bcftools query -f '{FIELDS}'"
    bam, ref, bed = (shlex.quote(str(path)) for path in files)
    filtered = (
        f"{shlex.quote(sys.executable)} -m outprop filter - --bam {bam} --ref {ref} --targets "
        f"{bed} --pass-only -o -"
    )
    with tempfile.TemporaryDirectory() as work:
        command = {
            "iVar": (
                f"{peers.ivar(*files, 'ivar')} >&2 && awk '$14 == \"TRUE\"' ivar.tsv | cut -f1-4"
            ),
            "LoFreq": f"{peers.lofreq(*files)} | {listed}",
            "bcftools": f"{peers.bcftools_mpileup(*files)} | bcftools call -mv | {listed}",
            "freebayes": f"{peers.freebayes(*files)} | {listed}",
            "freebayes, then `outprop filter`": " | ".join(
                [peers.freebayes(*files), "bcftools norm -a -m-", filtered, listed]
            ),
        }[peer]
        done = subprocess.run(
            ["bash", "-o", "pipefail", "-c", command], cwd=work, capture_output=True, check=True
        )
    return alleles(pd.read_csv(io.BytesIO(done.stdout), sep="\t", names=ALLELE))


def beside_peers(data, sets):
    yield "outprop, alone", *(data.score(name, samples) for name, samples in sets.items())
    lofreq = ["LoFreq"] if shutil.which("lofreq") else []
    for peer in (*lofreq, "iVar", "bcftools", "freebayes", "freebayes, then `outprop filter`"):
        yield (
            peer,
            *(
                score(
                    (peer_calls(peer, data.folder(name), x), data.truth(name, x)) for x in samples
                )
                for name, samples in sets.items()
            ),
        )


def vcf_calls(command, ref):
    listed = f"bcftools norm -m- -f {shlex.quote(str(ref))} | bcftools query -f '{FIELDS}'"
    done = subprocess.run(
        ["bash", "-o", "pipefail", "-c", f"{command} | {listed}"], capture_output=True, check=True
    )
    return records_of(pd.read_csv(io.BytesIO(done.stdout), sep="\t", names=ALLELE))


def outprop_records(bam, ref, bed):
    words = [
        sys.executable,
        "-m",
        "outprop",
        "call",
        bam,
        "--ref",
        ref,
        "--targets",
        bed,
        "-o",
        "-",
    ]
    return vcf_calls(f"{shlex.join(map(str, words))} --format vcf | bcftools view -f PASS", ref)


def freebayes_records(bam, ref, bed):
    return vcf_calls(f"{peers.freebayes(bam, ref, bed, sensitive=False)} -F 0.01", ref)


def print_table(titles, rows):
    print(f"| {' | '.join(titles)} |\n{'|---' * len(titles)}|")
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)
    print()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--tables", type=int, default=400, help="of each kind of noise (400), or 0")
    parser.add_argument("--no-peers", action="store_true")
    args = parser.parse_args()
    logging.disable(logging.WARNING)
    data = Data(args.data.absolute())
    print_table(["Real data", "outprop"], on_real_data(data))
    titles = ["BAM", "Share of its reads", "Plain alleles", "Those that do not pass"]
    print_table(titles, plain_evidence(data.root))
    if args.tables:
        print_table(["Calibration", "outprop"], calibration(data, args.tables))
        print_table(["Hard assays", "outprop"], hard_assays())
    if not args.no_peers:
        sets = {"ctdna": ["mixture"], "nanopore": MIXTURES}
        print_table(["SNVs by", *sets], beside_peers(data, sets))
        callers = outprop_records, freebayes_records
        rows = ((x, *(data.whole_alleles(x, caller) for caller in callers)) for x in ALLELE_SETS)
        print_table(["Whole alleles", "outprop", "freebayes"], rows)


if __name__ == "__main__":
    main()
