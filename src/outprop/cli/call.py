from argparse import ArgumentParser, Namespace
from pathlib import Path

from outprop.cli import options
from outprop.files import Input


def add_arguments(parser: ArgumentParser) -> None:
    options.add_alignments(parser)
    options.add_results(parser)
    parser.add_argument(
        "--keep-counts", type=Path, metavar="PARQUET", help="also store the counts, as 'count' does"
    )
    options.add_counting(parser)
    options.add_detection(parser)
    options.add_knowledge(parser)


def run(args: Namespace) -> None:
    from outprop.cli.detect import call_and_write
    from outprop.counting.counter import count_alignments

    counting, files = options.counting(args), [Input(path) for path in args.alignments]
    call_and_write(
        args,
        args.alignments,
        lambda reference: count_alignments(files, reference, counting),
        counting,
        files,
        args.keep_counts,
    )
