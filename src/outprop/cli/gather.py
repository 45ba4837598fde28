from argparse import ArgumentParser, Namespace

from outprop.cli import options
from outprop.files import Outputs


def add_arguments(parser: ArgumentParser) -> None:
    options.add_folder(parser)
    parser.add_argument(
        "--all", action="store_true", help="every allele in every sample, however many rows that is"
    )


def run(args: Namespace) -> None:
    from outprop import layout
    from outprop.io.tables.tsv import write_tsv
    from outprop.pipeline.record import note_rewritten
    from outprop.report.proportions import proportions
    from outprop.report.summary import summary_paths

    paths = summary_paths(args.folder, args.samples, args.status)
    with Outputs() as outputs:
        write_tsv(
            proportions(args.folder, paths, args.all),
            outputs.draft(args.folder / layout.PROPORTIONS),
        )
    if not args.status:
        note_rewritten(args.folder, [layout.PROPORTIONS])
