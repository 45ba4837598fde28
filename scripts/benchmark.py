"""Times outprop beside its peers, in one run, on inputs that it simulates.

Needs samtools, bcftools, ivar, freebayes and GNU time. Prints Markdown.
"""

import argparse
import shlex
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy import stats

import outprop
from outprop.simulate.reads import Genome, Library, write_bam, write_bed

import peers

OUTPROP = f"{shlex.quote(sys.executable)} -m outprop"
SNAKEMAKE = f"{shlex.quote(sys.executable)} -m snakemake"
REPEAT_FOR_SECONDS = 30
BARE_WORKFLOW = """
rule all:
    input: expand("b/{sample}.txt", sample=config["samples"])
rule first:
    input: "small.bam"
    output: "a/{sample}.txt"
    shell: "touch {output}"
rule second:
    input: "a/{sample}.txt"
    output: "b/{sample}.txt"
    shell: "touch {output}"
"""


@dataclass(frozen=True)
class Cost:
    cpu: float
    wall: float
    megabytes: float


@dataclass(frozen=True)
class Case:
    name: str
    pairs: int
    targets: int
    length: int  # of each target
    amplicons: bool = False

    def make(self, work, scale):
        """Scale thins the reads of deep cases, and shortens the wide one."""
        count = max(round(self.targets * scale), 10) if self.name == "wide" else self.targets
        step = self.length + 600
        targets = [(1000 + n * step, 1000 + n * step + self.length) for n in range(count)]
        if not (work / f"{self.name}.bam.bai").exists():
            genome = Genome(targets[-1][1] + 1000)
            planted = [genome.substitution(start + 100, 0.02) for start, _ in targets[:200]]
            pairs = round(self.pairs * scale)
            library = Library(
                targets=targets, pairs=pairs, variants=planted, amplicons=self.amplicons
            )
            genome.write_fasta(work / f"{self.name}.fa")
            subprocess.run(["samtools", "faidx", work / f"{self.name}.fa"], check=True)
            write_bed(genome, targets, work / f"{self.name}.bed")
            write_bed(genome, targets[: count // 10], work / f"{self.name}.tenth.bed")
            write_bam(genome, library, work / f"{self.name}.bam", self.name)


CASES = [
    Case("small", 500_000, 50, 1000),
    Case("deep", 4_000_000, 400, 1000),
    Case("amplicons", 2_000_000, 20, 250, amplicons=True),
    Case("wide", 2_500_000, 800, 10_000),
]


class Bench:
    def __init__(self, work):
        self.work, self.costs, self.checks = work, {}, []

    def run(self, case, label, command, times=1):
        """The quickest of up to three runs. `times` scales up a run on a part of the input."""
        runs = []
        while len(runs) < 3 and sum(cost.wall for cost in runs) < REPEAT_FOR_SECONDS:
            runs.append(self.once(command))
        best = min(runs, key=lambda cost: cost.wall)
        self.costs[case, label] = cost = Cost(best.cpu * times, best.wall * times, best.megabytes)
        print(case, label, cost, file=sys.stderr)
        return cost

    def once(self, command):
        with tempfile.NamedTemporaryFile("r") as usage:
            timed = [
                "time",
                "-f",
                "%U %S %e %M",
                "-o",
                usage.name,
                "bash",
                "-o",
                "pipefail",
                "-c",
                command,
            ]
            done = subprocess.run(
                timed, cwd=self.work, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True
            )
            if done.returncode:
                sys.exit(f"{command}\n{done.stderr}")
            user, system, wall, kilobytes = map(float, usage.read().split())
        return Cost(user + system, max(wall, 0.01), kilobytes / 1024)

    def check(self, what, found, sign, target):
        met = found <= target if sign == "<=" else found >= target
        self.checks.append(
            f"| {what} | {found:,.{2 if found < 100 else 0}f} | {sign} {target:,} | "
            f"{'yes' if met else 'NO'} |"
        )

    def outprop(self, case, command, options="", label=None, bam=None, bed="bed"):
        output = "out.parquet" if command == "count" else f"{case}.{len(options)}.vcf"
        inputs = f"{bam or case}.bam --ref {case}.fa --targets {case}.{bed}"
        line = f"{OUTPROP} {command} {inputs} -o {output} {options}"
        return self.run(case, label or f"outprop {command} {options}".strip(), line)

    def same_records(self, case, options):
        one, two = (
            (self.work / f"{case}.{n}.vcf").read_text().partition("#CHROM")[2]
            for n in (0, len(options))
        )
        if one != two:
            sys.exit(f"{case}: {options} changed the records")

    def beside_peers(self, case, slow_peers):
        files = f"{case}.bam", f"{case}.fa", f"{case}.bed"
        self.run(case, "samtools view -c", f"samtools view -c {case}.bam")
        self.outprop(case, "count")
        self.outprop(case, "call")
        for command in ("count", "call"):
            self.outprop(case, command, "--threads 2")
        self.same_records(case, "--threads 2")
        self.run(case, "samtools mpileup", peers.mpileup(*files))
        self.run(case, "bcftools mpileup", peers.bcftools_mpileup(*files))
        if slow_peers:
            tenth = f"{case}.tenth.bam", files[1], f"{case}.tenth.bed"
            cut = (
                f"samtools view -b -M -L {tenth[2]} -o {tenth[0]} {files[0]} && samtools index "
                f"{tenth[0]}"
            )
            subprocess.run(cut, shell=True, check=True, cwd=self.work)
            self.run(case, "iVar *", peers.ivar(*tenth, "ivar"), times=10)
            self.run(case, "freebayes *", peers.freebayes(*tenth, sensitive=False), times=10)

    def ratio(self, case, top, bottom, measure="cpu"):
        return getattr(self.costs[case, top], measure) / getattr(self.costs[case, bottom], measure)


def reads(bench, chosen):
    for case in chosen:
        bench.beside_peers(case, slow_peers=case != "wide")
        memory = bench.costs[case, "outprop call"].megabytes
        if case in ("deep", "amplicons"):
            for command in ("count", "call"):
                threads = bench.ratio(
                    case, f"outprop {command}", f"outprop {command} --threads 2", "wall"
                )
                bench.check(f"{case}: speed-up of `{command} --threads 2`", threads, ">=", 1.6)
        if case != "small":
            bench.check(f"{case}: MB of `call`", memory, "<=", 2000 if case == "wide" else 500)
        peer, least = {
            "small": ("samtools mpileup", 4),
            "deep": ("samtools mpileup", 7),
            "wide": ("bcftools mpileup", 1),
        }.get(case, (None, 0))
        if peer:
            bench.check(
                f"{case}: {peer} over `call`",
                bench.ratio(case, peer, "outprop call", "wall"),
                ">=",
                least,
            )
        if case == "deep":
            bench.check(
                "deep: freebayes over `call`",
                bench.ratio(case, "freebayes *", "outprop call", "wall"),
                ">=",
                20,
            )
            bench.check(
                "deep: `count` over samtools view -c",
                bench.ratio(case, "outprop count", "samtools view -c"),
                "<=",
                3.5,
            )
            thin = "samtools view -b -s 0.1 -o thin.bam deep.bam && samtools index thin.bam"
            subprocess.run(thin, shell=True, check=True, cwd=bench.work)
            bench.outprop(case, "call", label="a tenth of the reads", bam="thin")
            for measure, name, most in (("cpu", "time", 12), ("megabytes", "memory", 1.5)):
                grown = bench.ratio(case, "outprop call", "a tenth of the reads", measure)
                bench.check(f"ten times the reads: {name}", grown, "<=", most)
        if case == "wide":
            bench.outprop(case, "call", "--limits limits.bedgraph.gz --summary summary.json")
            bench.outprop(case, "call", label="a tenth of the sites", bed="tenth.bed")
            bench.check(
                "ten times the sites: time",
                bench.ratio(case, "outprop call", "a tenth of the sites"),
                "<=",
                12,
            )


def samples(bench):
    """Cohort mode: the panel is summed once, and each sample is then judged against it."""
    for size in (10, 100):
        files = " ".join(["member.parquet"] * size)
        if size == 10:
            bench.once(
                f"{OUTPROP} count small.bam --ref small.fa --targets small.bed -o member.parquet"
            )
        bench.run("samples", f"panel of {size}", f"{OUTPROP} panel {files} -o panel.parquet")
        bench.run(
            "samples",
            f"one against {size}",
            f"{OUTPROP} detect member.parquet --cohort panel.parquet -o out.vcf",
        )
    few, many = (
        bench.costs["samples", f"panel of {n}"].cpu
        + n * bench.costs["samples", f"one against {n}"].cpu
        for n in (10, 100)
    )
    bench.check("ten times the samples, as a cohort: time", many / few, "<=", 12)

    names = "".join(f"  s{n}: small.bam\n" for n in range(1000))
    (bench.work / "many.yaml").write_text(f"ref: small.fa\nsamples:\n{names}")
    (bench.work / "bare.smk").write_text(BARE_WORKFLOW)
    for label, snakefile in (("bare dry run", "bare.smk"), ("dry run", outprop.snakefile())):
        options = (
            f"--dry-run --cores 1 --snakefile {shlex.quote(str(snakefile))} --configfile many.yaml"
        )
        bench.run("samples", label, f"{SNAKEMAKE} {options}")
    bench.check(
        "dry run of 1,000 samples over a bare one",
        bench.ratio("samples", "dry run", "bare dry run", "wall"),
        "<=",
        3,
    )


def detector(bench, rows, patterns=1000, literal_patterns=20):
    """The literal algorithm costs the same for every pattern, so a few of them are timed."""
    rng = np.random.default_rng(0)
    depths = rng.integers(1000, 10_000, rows)
    calls = rng.binomial(depths, np.where(rng.random(rows) < 1e-3, 0.01, 0.001))
    start = time.process_time()
    outprop.detect(calls, depths, patterns=patterns)
    middle = time.process_time()
    votes = np.zeros(rows, int)
    for _ in range(literal_patterns):
        inside, outside = np.split(rng.permutation(rows), [rows // 2])
        rate = calls[inside].sum() / depths[inside].sum()
        votes[outside] += stats.binom.sf(calls[outside] - 1, depths[outside], rate) <= 1e-4
    literal = (time.process_time() - middle) * patterns / literal_patterns
    bench.check("the literal algorithm over `outprop.detect`", literal / (middle - start), ">=", 30)


def main(argv=None):
    parts = [*(case.name for case in CASES), "samples", "detector"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("work", type=Path, help="a folder for the inputs, which are kept (2 GB)")
    parser.add_argument("--scale", type=float, default=1, help="a share of the reads, for a trial")
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    args = parser.parse_args(argv)
    work = args.work / f"scale-{args.scale:g}"
    work.mkdir(parents=True, exist_ok=True)
    for case in CASES:
        if case.name in args.only or (case.name == "small" and "samples" in args.only):
            case.make(work, args.scale)

    bench = Bench(work)
    reads(bench, [case.name for case in CASES if case.name in args.only])
    if "samples" in args.only:
        samples(bench)
    if "detector" in args.only:
        detector(bench, round(1e6 * args.scale))

    print("| Measure | Found | Target | Met |\n|---|--:|--:|---|", *bench.checks, sep="\n")
    print(
        "\n| Input | Command | CPU s | Wall s | MB | CPU, wall and memory over `call` "
        "|\n|---|---|--:|--:|--:|---|"
    )
    for (case, label), cost in bench.costs.items():
        measures = ("cpu", "wall", "megabytes") * ((case, "outprop call") in bench.costs)
        ratios = ", ".join(f"{bench.ratio(case, label, 'outprop call', x):.2f}" for x in measures)
        print(
            f"| {case} | {label} | {cost.cpu:.1f} | {cost.wall:.1f} | {cost.megabytes:.0f} | "
            f"{ratios} |"
        )


if __name__ == "__main__":
    main()
