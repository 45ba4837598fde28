"""Times outprop beside its peers, in one run, on inputs that it simulates.

Needs samtools, bcftools, ivar, freebayes and GNU time, and uses LoFreq and UMI-tools if they are on
the PATH. Prints Markdown.
"""

import argparse
import shlex
import shutil
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from scipy import stats

import outprop
from outprop.counts.blocks import Block
from outprop.io.tables.parquet import read_parquet, write_parquet
from outprop.validation.simulate.reads import Genome, Library, write_bam, write_bed

import peers
from molecules import write_library

OUTPROP = f"{shlex.quote(sys.executable)} -m outprop"
SNAKEMAKE = f"{shlex.quote(sys.executable)} -m snakemake"
REPEAT_FOR_SECONDS = 20
PLATE = 24
EXOME = 5  # times the wide input
PEERS_SHARE = 20  # slow peers get one in so many of the targets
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
            write_bam(genome, library, work / f"{self.name}.bam", self.name)


CASES = [
    Case("small", 500_000, 50, 1000),
    Case("contig", 2_000_000, 1, 30_000),
    Case("deep", 4_000_000, 400, 1000),
    Case("amplicons", 2_000_000, 20, 250, amplicons=True),
    Case("wide", 2_500_000, 800, 10_000),
]

USED_BY = {"small": ["samples"], "deep": ["threads", "hotspots"], "wide": ["threads"]}


class Bench:
    def __init__(self, work, before):
        self.work, self.before, self.costs, self.ratios = work, before, {}, []

    def run(self, case, label, command, times=1, repeats=3):
        """The quickest of up to three runs. `times` scales up a run on a part of the input."""
        runs = []
        while len(runs) < repeats and sum(cost.wall for cost in runs) < REPEAT_FOR_SECONDS:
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

    def tell(self, what, case, top, bottom, measure="cpu"):
        top, bottom = (getattr(self.costs[case, label], measure) for label in (top, bottom))
        self.ratios.append((what, top / bottom))

    def in_turn(self, one, other, measure, turns):
        """So that a slow spell of the machine meets both. The least of each counts."""
        runs = [[getattr(self.once(x), measure) for x in (one, other)] for _ in range(turns)]
        print(one, runs, file=sys.stderr)
        return np.min(runs, axis=0)

    def over(self, what, top, bottom, measure="cpu", turns=5):
        self.ratios.append((what, np.divide(*self.in_turn(top, bottom, measure, turns))))

    def shell(self, command):
        subprocess.run(command, shell=True, check=True, cwd=self.work)

    def outprop(self, case, command, options="", label=None, bam=None, bed="bed"):
        output = {"count": "out.parquet", "call": "out.vcf", "run": "out"}[command]
        inputs = f"{bam or case}.bam --ref {case}.fa --targets {case}.{bed}"
        line = f"{OUTPROP} {command} {inputs} -o {output} {options}"
        line = f"rm -rf out && {line} --cores 1" if command == "run" else line
        return self.run(case, label or f"outprop {command} {options}".strip(), line)

    def part(self, case, one_in):
        """Writes CASE.part.bed and CASE.part.bam. Gives how many times larger the whole is."""
        lines = (self.work / f"{case}.bed").read_text().splitlines(keepends=True)
        kept = lines[: max(len(lines) // one_in, 1)]
        (self.work / f"{case}.part.bed").write_text("".join(kept))
        self.shell(f"samtools view -b -M -L {case}.part.bed -o {case}.part.bam {case}.bam")
        self.shell(f"samtools index {case}.part.bam")
        return len(lines) / len(kept)

    def peers(self, case):
        times, files = (
            self.part(case, PEERS_SHARE),
            (f"{case}.part.bam", f"{case}.fa", f"{case}.part.bed"),
        )
        commands = {
            "samtools mpileup": peers.mpileup(*files),
            "bcftools mpileup": peers.bcftools_mpileup(*files),
            "iVar": peers.ivar(*files, "ivar"),
            "freebayes": peers.freebayes(*files, sensitive=False),
        } | ({"LoFreq": peers.lofreq(*files)} if shutil.which("lofreq") else {})
        if case == "wide":
            del commands["iVar"]  # its time for a position grows with the length of the contig
        for label, command in commands.items():
            self.run(case, f"{label} *", command, times, repeats=1)


def reads(bench, case, has_peers):
    bench.run(case, "samtools view -c", f"samtools view -c {case}.bam")
    for command in ("count", "call", "run"):
        bench.outprop(case, command)
    inputs = f"{case}.bam --ref {case}.fa --targets {case}.bed"
    call, view = f"{OUTPROP} call {inputs} -o out.vcf", f"samtools view -c {case}.bam"
    bench.over(f"{case}: `call` over `samtools view -c`", call, view, turns=3)
    whole = f"rm -rf out && {OUTPROP} run {inputs} -o out --cores 1"
    bench.over(f"{case}: `run` over `call`", whole, call, turns=2)
    if case != "contig" and has_peers:
        bench.peers(case)
    if bench.before and case in ("deep", "wide"):
        before = f"PYTHONPATH={shlex.quote(str(bench.before.absolute()))} {call}"
        bench.over(f"{case}: `call` over that of the other release", call, before, turns=3)
    if case in ("deep", "wide"):
        as_a_pair(bench, case)
    if case in ("deep", "amplicons"):
        without = f"{whole} --no-evidence"
        bench.over(f"{case}: `run` over one without evidence", whole, without, turns=2)
    if case == "wide":
        beside_a_control(bench, case)
        exome(bench, case)
    if case == "deep":
        round_of_validation(bench, case)
        steps_by_hand(bench, case)
        bench.shell("samtools view -b -s 0.1 -o thin.bam deep.bam && samtools index thin.bam")
        bench.outprop(case, "run", label="a tenth of the reads", bam="thin")
        bench.tell("`run` on ten times the reads", case, "outprop run", "a tenth of the reads")
    if case == "wide":
        bench.part(case, 10)
        bench.outprop(case, "run", label="a tenth of the width", bam="wide.part", bed="part.bed")
        bench.tell("`run` on ten times the width", case, "outprop run", "a tenth of the width")


def threads(bench, case):
    """It needs two idle cores."""
    line = f"{OUTPROP} call {case}.bam --ref {case}.fa --targets {case}.bed"
    one, two = (f"{line} --threads {n} -o {case}.{n}.vcf" for n in (1, 2))
    bench.over(f"{case}: speed-up of `call` on 2 threads", one, two, "wall", turns=3)
    records = {(bench.work / f"{case}.{n}.vcf").read_text().partition("#CHROM")[2] for n in (1, 2)}
    if len(records) > 1:
        sys.exit(f"{case}: the threads changed the records")


def beside_a_control(bench, case):
    bench.shell(f"samtools view -u -s 7.8 -o control.bam {case}.bam")
    for name in (case, "control"):
        bench.once(
            f"{OUTPROP} count {name}.bam --ref {case}.fa --targets {case}.bed -o {name}.parquet"
        )
    line = f"{OUTPROP} detect {case}.parquet --control control.parquet --limits l.bg -o out.vcf"
    bench.run(case, label := "`detect` with a control and limits", line)
    bench.tell(f"{case}: {label}, over `call`", case, label, "outprop call")


def as_a_pair(bench, case):
    """The normal is a copy, and so has all of the sample's alleles."""
    bench.shell(f"cp {case}.bam normal.bam && cp {case}.bam.bai normal.bam.bai")
    line = f"{OUTPROP} call {case}.bam --ref {case}.fa --targets {case}.bed -o out.vcf"
    bench.over(
        f"{case}: `call` with a normal over one without",
        f"{line} --normal normal.bam",
        line,
        turns=2,
    )


def exome(bench, case):
    """The counts of the wide input and of its control, each on five contigs."""

    def repeated(source, name):
        counts = read_parquet(bench.work / f"{source}.parquet", name)
        (length,) = counts.contigs.values()
        starts = np.arange(EXOME) << 32

        def blocks():
            for start in starts:
                for x in counts.blocks():
                    yield Block(*(replace(y, key=y.key + start) for y in (x.sites, x.alleles)))

        contigs = {f"chr{n + 1}": length for n in range(EXOME)}
        targets = np.hstack([counts.targets + start for start in starts])
        whole = replace(counts, sample=name, contigs=contigs, blocks=blocks, targets=targets)
        write_parquet(whole, bench.work / f"{name}.parquet")

    repeated(case, "exome")
    for name in ("blood", "other"):
        repeated("control", name)
    bench.once(f"{OUTPROP} panel blood.parquet other.parquet -o panel.parquet")
    others = "--normal blood.parquet --control panel.parquet"
    line = f"{OUTPROP} detect exome.parquet {others} --limits l.bg --summary s.json -o out.vcf"
    bench.run("exome", "`detect` with a normal, a panel and limits", line, repeats=1)


def round_of_validation(bench, case):
    """The job also judges the sample as it is."""
    ref = f"--ref {case}.fa"
    bench.once(f"{OUTPROP} count {case}.bam {ref} --targets {case}.bed -o {case}.parquet")
    options = f"--name {case} --fraction 0.01 --planted 30 --part 1/100 -o out.parquet"
    bench.run(case, "a round", f"{OUTPROP} plant {case}.parquet {ref} {options}")
    bench.tell(
        f"{case}: a job of one round of `validate`, over `call`", case, "a round", "outprop call"
    )


def plate(bench, folder):
    """``folder`` has one BAM and its ref.fa."""
    (bench.work / "plate").mkdir(exist_ok=True)
    bams = [f"plate/s{number}.bam" for number in range(10 * PLATE)]
    for link in (bench.work / name for name in bams):
        link.unlink(missing_ok=True)
        link.symlink_to(next(folder.absolute().glob("*.bam")))
    ref = f"--ref {shlex.quote(str(folder.absolute() / 'ref.fa'))}"
    shutil.copyfile(folder / "ref.fa", bench.work / "plate/ref.fa")  # samtools indexes it
    bench.over(
        "One real viral sample: `call` over `samtools mpileup`",
        f"{OUTPROP} call plate/s0.bam {ref} -o out.vcf",
        "samtools mpileup -B -A -d0 -Q20 -q20 -f plate/ref.fa plate/s0.bam",
    )
    for label, files in (("outprop run", bams[:PLATE]), ("ten plates", bams)):
        command = f"rm -rf out && {OUTPROP} run {' '.join(files)} {ref} --cores 1 -o out"
        bench.run("plate", label, command)
    line = f"rm -rf out && {OUTPROP} run {' '.join(bams[:PLATE])} {ref} --cores 1 -o out"
    each = " && ".join(f"{OUTPROP} call {bam} {ref} -o out.vcf" for bam in bams[:PLATE])
    bench.over(f"`run` on {PLATE} samples over a `call` for each", line, each, turns=2)
    bench.tell("`run` on ten times the samples", "plate", "ten plates", "outprop run")


def steps_by_hand(bench, case):
    """What Snakemake and its launch add to the commands that they run."""
    inputs = f"{case}.bam --ref hand/ref.fa --targets {case}.bed"
    steps = [
        f"index {case}.fa -o hand/ref.fa",
        f"count {inputs} -o hand/counts/{case}.parquet",
        f"detect hand/counts/{case}.parquet -o hand/c.vcf.gz --limits hand/l.bedgraph.gz "
        f"--summary hand/summaries/{case}.json --consensus hand/c.fa "
        f"--haplotypes hand/h.tsv --evidence hand/evidence/{case}.bam --ref hand/ref.fa",
        "gather hand",
        "report hand",
    ]
    line = " && ".join(["rm -rf hand", *(f"{OUTPROP} {step}" for step in steps)])
    whole = f"rm -rf out && {OUTPROP} run {inputs.replace('hand/ref', case)} -o out --cores 1"
    added = np.subtract(*bench.in_turn(whole, line, "cpu", turns=3))
    bench.ratios.append((f"{case}: CPU seconds that Snakemake adds", added))


def hotspots(bench, case):
    """Lists of substitutions, of which about six in ten lie in the targets."""
    bench.once(f"{OUTPROP} count {case}.bam --ref {case}.fa --targets {case}.bed -o hot.parquet")
    header, *lines = (bench.work / f"{case}.fa").read_text().splitlines()
    chrom, bases = header[1:].split()[0], "".join(lines)
    for size in (10_000, 100_000):
        positions = np.linspace(1, len(bases), size).astype(int)
        rows = (f"{chrom}\t{x}\t.\t{bases[x - 1]}\t{'AC'[bases[x - 1] == 'A']}" for x in positions)
        (bench.work / "hot.vcf").write_text("\n".join(["#CHROM\tPOS\tID\tREF\tALT", *rows]))
        line = f"{OUTPROP} detect hot.parquet --ref {case}.fa --hotspots hot.vcf -o out.vcf"
        bench.run("hotspots", f"{size:,}", line, repeats=1)
    bench.tell("100,000 hotspots over 10,000", "hotspots", "100,000", "10,000")


def molecules(bench, scale):
    """Duplexes all over a target, and one amplicon at a million-fold."""
    (folder := bench.work / "umi").mkdir(exist_ok=True)
    scattered = {
        "duplex": True,
        "copies": 2.5,
        "places": [(x, x + 130) for x in range(100, 50_000)],
    }
    for name, count, options in (("amplicon", 1e6, {"copies": 1}), ("capture", 2e5, scattered)):
        write_library(folder, name, round(count * scale), **options)
        line = f"{OUTPROP} count umi/{name}.bam --ref umi/ref.fa -o out.parquet"
        bench.run(f"UMI {name}", "outprop count", line)
        bench.run(f"UMI {name}", "outprop count --umi", f"{line} --umi RX")
        bench.tell(
            f"UMI {name}: `count --umi` over `count`",
            f"UMI {name}",
            "outprop count --umi",
            "outprop count",
        )
    if shutil.which("umi_tools"):
        options = "--paired --extract-umi-method tag --umi-tag RX --umi-tag-delimiter -"
        bench.run(
            "UMI capture",
            "umi_tools dedup",
            f"umi_tools dedup -I umi/capture.bam -S out.bam {options}",
        )
        bench.tell(
            "UMI capture: `umi_tools dedup` over `count --umi`",
            "UMI capture",
            "umi_tools dedup",
            "outprop count --umi",
        )


def samples(bench):
    """Cohort mode: the panel is summed once, and each sample is then judged against it."""
    bench.once(f"{OUTPROP} count small.bam --ref small.fa --targets small.bed -o member.parquet")
    counts = read_parquet(bench.work / "member.parquet", "member")
    for number in range(99):  # one name is taken only once
        write_parquet(replace(counts, sample=f"m{number}"), bench.work / f"m{number}.parquet")
    for size in (10, 100):
        files = " ".join(["member.parquet", *(f"m{number}.parquet" for number in range(size - 1))])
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
    bench.ratios.append(("Ten times the samples, as a cohort", many / few))

    names = "".join(f"  s{n}: small.bam\n" for n in range(1000))
    (bench.work / "many.yaml").write_text(f"ref: small.fa\nsamples:\n{names}")
    (bench.work / "bare.smk").write_text(BARE_WORKFLOW)
    for label, snakefile in (("bare dry run", "bare.smk"), ("dry run", outprop.snakefile())):
        options = (
            f"--dry-run --cores 1 --snakefile {shlex.quote(str(snakefile))} --configfile many.yaml"
        )
        bench.run("samples", label, f"{SNAKEMAKE} {options}")
    what = "A dry run of 1,000 samples over that of a bare workflow"
    bench.tell(what, "samples", "dry run", "bare dry run", "wall")


def detector(bench, rows, patterns=1000, literal_patterns=20):
    """The literal algorithm costs the same for every pattern, so a few of them are timed."""
    rng = np.random.default_rng(0)
    depths = rng.integers(500, 5000, rows)
    calls = rng.binomial(depths, np.where(rng.random(rows) < 1e-3, 0.01, 0.0005))
    start = time.process_time()
    outprop.detect(calls, depths, patterns=patterns)
    middle = time.process_time()
    votes = np.zeros(rows, int)
    for _ in range(literal_patterns):
        inside, outside = np.split(rng.permutation(rows), [rows // 2])
        rate = calls[inside].sum() / depths[inside].sum()
        votes[outside] += stats.binom.sf(calls[outside] - 1, depths[outside], rate) <= 1e-4
    literal = (time.process_time() - middle) * patterns / literal_patterns
    bench.ratios.append(("The literal algorithm over `outprop.detect`", literal / (middle - start)))


def main(argv=None):
    parts = [
        *(case.name for case in CASES),
        "threads",
        "plate",
        "molecules",
        "samples",
        "detector",
        "hotspots",
    ]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("work", type=Path, help="a folder for the inputs, which are kept (6 GB)")
    parser.add_argument("--scale", type=float, default=1, help="a share of the reads, for a trial")
    parser.add_argument("--no-peers", action="store_true")
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    parser.add_argument("--before", type=Path, help="the built src/ of another release, to compare")
    parser.add_argument("--plate", type=Path, help="a folder with a small BAM and its ref.fa")
    args = parser.parse_args(argv)
    work = args.work / f"scale-{args.scale:g}"
    work.mkdir(parents=True, exist_ok=True)
    for case in CASES:
        if {case.name, *USED_BY.get(case.name, ())} & {*args.only}:
            case.make(work, args.scale)

    bench = Bench(work, args.before)
    for case in CASES:
        if case.name in args.only:
            reads(bench, case.name, not args.no_peers)
    for name in ("deep", "wide") if "threads" in args.only else ():
        threads(bench, name)
    if "hotspots" in args.only:
        hotspots(bench, "deep")
    if "plate" in args.only and args.plate:
        plate(bench, args.plate)
    if "molecules" in args.only:
        molecules(bench, args.scale)
    if "samples" in args.only:
        samples(bench)
    if "detector" in args.only:
        detector(bench, round(1e6 * args.scale))

    print("| Measure | Ratio |\n|---|--:|")
    print(*(f"| {what} | {ratio:.2f} |" for what, ratio in bench.ratios), sep="\n")
    print("\n| Input | Command | CPU s | Wall s | MB |\n|---|---|--:|--:|--:|")
    for (case, label), cost in bench.costs.items():
        print(f"| {case} | {label} | {cost.cpu:.1f} | {cost.wall:.1f} | {cost.megabytes:.0f} |")


if __name__ == "__main__":
    main()
