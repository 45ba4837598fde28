import logging
from argparse import ArgumentParser, BooleanOptionalAction, Namespace
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from outprop.cli import options
from outprop.errors import OutpropError
from outprop.names import sample_name
from outprop.settings import MAX_THREADS, Counting, Detecting, Knowledge, SignOff, check_whole

log = logging.getLogger(__name__)

_VCF = (".vcf", ".vcf.gz", ".vcf.bgz", ".bcf")


def add_arguments(parser: ArgumentParser) -> None:
    parser.epilog = "Options after -- go to Snakemake, as in: -- --dry-run"
    add = parser.add_argument
    add(
        "files",
        nargs="*",
        type=Path,
        metavar="BAM",
        help="alignments or VCFs; a file's stem is its sample",
    )
    add(
        "--samples",
        type=Path,
        metavar="SHEET",
        help="or a table of sample and bam or vcf; also normal, control, patient, time and more",
    )
    add(
        "--config",
        "--configfile",
        type=Path,
        metavar="YAML",
        help="the workflow's config; options override its keys",
    )
    options.add_reference(parser, required=False)
    options.add_output(parser, "DIR", "the folder for the results")
    add("--csi", action="store_true", default=None, help="index the VCFs by .csi, not .tbi")
    add(
        "--consensus",
        action=BooleanOptionalAction,
        help="write each sample's major sequence (if the reference is under 1 MB)",
    )
    add("--haplotypes", action=BooleanOptionalAction, help="write each sample's haplotypes (yes)")
    add(
        "--codons",
        action=BooleanOptionalAction,
        help="write each sample's changed amino acids (with --annotation)",
    )
    add(
        "--depths", action=BooleanOptionalAction, help="write each sample's depths, for Freyja (no)"
    )
    add("--evidence", action=BooleanOptionalAction, help="write the reads of each call (yes)")
    options.add_evidence_bound(parser)
    options.add_report_reads(parser)
    add(
        "--format", choices=["ivar", "maf"], help="also write the calls as iVar does, or as one MAF"
    )
    add = parser.add_argument_group("jobs").add_argument
    add("--cores", type=int, metavar="N", help="cores to use on this machine (all)")
    add("--slurm", action="store_true", help="submit the jobs to Slurm; needs outprop[slurm]")
    add("--shards", type=int, metavar="N", help="count each sample in N jobs (by its size)")
    options.add_counting(parser)
    options.add_detection(parser, cohort_file=False)
    options.add_knowledge(parser, labels=False)
    options.add_split_mnv(parser)
    options.add_sign_off(parser)


def _samples(files: list[Path]) -> dict[str, dict[str, str]]:
    samples: dict[str, dict[str, str]] = {}
    for path in files:
        kind = "vcf" if path.name.lower().endswith(_VCF) else "bam"
        if kind in (sample := samples.setdefault(sample_name(path), {})):
            raise OutpropError(
                f"{path}: expected a stem of its own as sample name, found that of {sample[kind]}; "
                "name the samples with --samples"
            )
        sample[kind] = str(path)
    return samples


def config_of(args: Namespace, further: dict[str, Any]) -> dict[str, Any]:
    from outprop.pipeline.config import read_config
    from outprop.pipeline.paths import anchored

    stored = read_config(args.config) if args.config else {}
    if (args.files and args.samples) or not (args.files or args.samples or "samples" in stored):
        raise OutpropError(
            f"expected either files or --samples, found {'both' if args.files else 'neither'}"
        )
    if not (args.ref or "ref" in stored):
        raise OutpropError("expected --ref, or a --config with ref, found neither")
    given = {
        x: v
        for kind in (Counting, Detecting, Knowledge, SignOff)
        for x, v in options.given(args, kind).items()
    }
    given |= {
        x: getattr(args, x) for x in ("ref", "normal", "cohort", "shards", "csi", "split_mnv")
    }
    given |= {
        x: getattr(args, x) for x in ("consensus", "haplotypes", "codons", "depths", "format")
    }
    given |= {x: getattr(args, x) for x in ("evidence", "evidence_molecules", "report_reads")}
    given |= further
    given |= {"samples": args.samples or _samples(args.files) or None}
    given |= {"panel": args.control or None, "replicate": args.replicate or None}
    return anchored(stored, args.config, {x: v for x, v in given.items() if v is not None})


def _for_snakemake(args: Namespace, cores: int) -> list[str]:
    from outprop.pipeline.location import slurm_profile

    passed, flags = args.for_snakemake, ["--cores", str(cores)]
    if args.slurm or any(word.startswith(("--executor", "--profile")) for word in passed):
        flags = flags * bool(args.cores)  # on a cluster, this machine's cores are no limit
    if args.slurm:
        if not find_spec("snakemake_executor_plugin_slurm"):
            raise OutpropError(
                "--slurm: expected Snakemake's Slurm plugin; install the extra, outprop[slurm]"
            )
        flags += ["--profile", str(slurm_profile())]
    return [*["--quiet", "all"] * bool(args.quiet and passed), *flags, *passed]


def start(args: Namespace, config: dict[str, Any]) -> bool:
    """Runs the workflow. Returns False if Snakemake was only asked what it would do."""
    from outprop.pipeline.launch import Run, usable_cores

    cores = args.cores or usable_cores()
    check_whole("cores", cores, 1, 1000 * MAX_THREADS)
    workflow = Run(config, args.output, _for_snakemake(args, cores))
    return workflow.start(shows_log=bool(args.for_snakemake))


def run(args: Namespace) -> None:
    from outprop import layout

    if start(args, config_of(args, {})) and (report := args.output / layout.REPORT).is_file():
        log.info("the calls are in %s, and the report is %s", args.output / "calls", report)
