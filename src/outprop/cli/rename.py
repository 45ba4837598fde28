from argparse import ArgumentParser, Namespace
from pathlib import Path


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("calls", type=Path, metavar="VCF", help="under the stand-in")
    parser.add_argument("--name", required=True)


def run(args: Namespace) -> None:
    from outprop.pipeline.naming import copy_results

    copy_results(args.calls.parents[1], args.name)
