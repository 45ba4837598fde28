from argparse import ArgumentParser, Namespace
from pathlib import Path

from outprop.cli import options
from outprop.files import Outputs, format_of
from outprop.settings import DEFAULT_FDR


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("first", type=Path, metavar="A", help="the earlier sample's alignments or counts")
    add("second", type=Path, metavar="B", help="the later sample's")
    options.add_reference(parser, required=False)
    options.add_output(parser, "OUT", ".tsv, or - for standard output")
    options.add_control(parser)
    add("--fdr", type=float, metavar="Q", help=f"false discovery rate ({DEFAULT_FDR})")
    options.add_counting(parser)


def run(args: Namespace) -> None:
    from outprop.io.tables.tsv import write_tsv
    from outprop.reference import Reference
    from outprop.steps.comparing import compare_samples

    counting, ending = options.counting(args), format_of(args.output, (".tsv", ".tsv.gz"))
    with Outputs(options.inputs(args)) as outputs:
        draft, reference = outputs.draft(args.output), args.ref and Reference(args.ref)
        samples = args.first, args.second
        table = compare_samples(samples, reference, args.control, counting, args.fdr)
        write_tsv([table], draft, ending.endswith(".gz"))
