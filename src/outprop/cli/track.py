from argparse import ArgumentParser, Namespace
from pathlib import Path

from outprop.cli import options
from outprop.files import Outputs, format_of
from outprop.settings import DEFAULT_FDR, Detecting


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "vcf",
        type=Path,
        metavar="VCF",
        help="the alleles; records that failed a filter are left out",
    )
    add(
        "inputs",
        nargs="+",
        type=Path,
        metavar="INPUT",
        help="alignments or counts, one file a sample",
    )
    options.add_reference(parser, required=False)
    options.add_output(parser, "OUT", ".tsv, or - for standard output")
    options.add_control(parser)
    options.add_normal(parser)
    add(
        "--alpha",
        type=float,
        metavar="A",
        help=f"the p-value that 'detected' needs ({DEFAULT_FDR})",
    )
    add("--seed", type=int, metavar="N", help=f"seed of the limit's draws ({Detecting.seed})")
    options.add_counting(parser)


def run(args: Namespace) -> None:
    from outprop.io.tables.tsv import write_tsv
    from outprop.reference import Reference
    from outprop.steps.tracking import track_samples

    args.replicate = []
    counting, settings = options.counting(args), options.detecting(args, args.inputs)
    ending = format_of(args.output, (".tsv", ".tsv.gz"))
    with Outputs(options.inputs(args)) as outputs:
        draft, reference = outputs.draft(args.output), args.ref and Reference(args.ref)
        table = track_samples(
            args.vcf, args.inputs, reference, args.control, counting, settings, args.normal
        )
        write_tsv([table], draft, ending.endswith(".gz"))
