import logging
from argparse import ArgumentParser, Namespace
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from outprop.cli import options
from outprop.errors import OutpropError
from outprop.names import sample_name
from outprop.settings import Counting, Detecting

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
    add("--samples", type=Path, metavar="SHEET", help="or a table of sample, bam, vcf and control")
    options.add_reference(parser, required=True)
    options.add_output(parser, "DIR", "the folder for the results")
    add("--csi", action="store_true", default=None, help="index the VCFs by .csi, not .tbi")
    add = parser.add_argument_group("jobs").add_argument
    add("--cores", type=int, metavar="N", help="cores to use on this machine (all)")
    add("--slurm", action="store_true", help="submit the jobs to Slurm; needs outprop[slurm]")
    add("--shards", type=int, metavar="N", help="count each sample in N jobs (by its size)")
    options.add_counting(parser)
    options.add_detection(parser, cohort_file=False)
    options.add_split_mnv(parser)


def _samples(args: Namespace) -> dict[str, Any]:
    from outprop.pipeline.launch import absolute, anchored
    from outprop.pipeline.samples import read_sheet

    if bool(args.files) == bool(args.samples):
        raise OutpropError(
            f"expected either files or --samples, found {'both' if args.files else 'neither'}"
        )
    if args.samples:
        return anchored(read_sheet(args.samples))
    samples: dict[str, dict[str, str]] = {}
    for path in args.files:
        kind = "vcf" if path.name.lower().endswith(_VCF) else "bam"
        if kind in (sample := samples.setdefault(sample_name(path), {})):
            raise OutpropError(
                f"{path}: expected a stem of its own as sample name, found that of {sample[kind]}; "
                "name the samples with --samples"
            )
        sample[kind] = absolute(path)
    return samples


def run(args: Namespace) -> None:
    from outprop import layout
    from outprop.pipeline.launch import absolute, launch, usable_cores
    from outprop.pipeline.location import slurm_profile

    samples = _samples(args)
    given = options.given(args, Counting) | options.given(args, Detecting)
    given |= {name: getattr(args, name) for name in ("ref", "cohort", "shards", "csi", "split_mnv")}
    config = {
        x: absolute(v) if isinstance(v, Path) else v for x, v in given.items() if v is not None
    }
    if args.control:
        config["panel"] = [str(x) if str(x) in samples else absolute(x) for x in args.control]

    passed = args.for_snakemake
    flags = ["--cores", str(args.cores or usable_cores())]
    if args.slurm or any(word.startswith(("--executor", "--profile")) for word in passed):
        flags = flags * bool(args.cores)  # on a cluster, this machine's cores are no limit
    if args.slurm:
        if not find_spec("snakemake_executor_plugin_slurm"):
            raise OutpropError(
                "--slurm: expected Snakemake's Slurm plugin; install the extra, outprop[slurm]"
            )
        flags += ["--profile", str(slurm_profile())]
    if args.quiet or not passed:
        flags += ["--quiet", *(["all"] if args.quiet else ["rules", "host", "reason"])]
    ran = launch(config | {"samples": samples}, args.output, [*flags, *passed])
    if ran and (report := args.output / layout.REPORT).is_file():
        log.info("the calls are in %s, and the report is %s", args.output / "calls", report)
