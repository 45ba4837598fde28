from argparse import ArgumentParser, Namespace
from pathlib import Path

from outprop.cli import options
from outprop.files import Outputs, allow_many_open_files, format_of


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "normals",
        nargs="+",
        type=Path,
        metavar="FILE",
        help="counts or alignments, one file a sample; or a panel to extend",
    )
    options.add_reference(parser, required=False)
    options.add_output(parser, "PANEL", ".parquet, for --control or --cohort")
    options.add_counting(parser)


def run(args: Namespace) -> None:
    from outprop.io.tables.parquet import write_parquet
    from outprop.reference import Reference
    from outprop.steps.loading import load_sample
    from outprop.steps.panels import panel_of

    format_of(args.output, [".parquet"])
    allow_many_open_files()
    with Outputs(options.inputs(args)) as outputs:
        draft = outputs.draft(args.output)
        reference, counting = args.ref and Reference(args.ref), options.counting(args)
        write_parquet(panel_of([load_sample(x, reference, counting) for x in args.normals]), draft)
