from argparse import ArgumentParser, Namespace
from pathlib import Path


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("jobs", type=Path, metavar="JSON")


def run(args: Namespace) -> None:
    """A job that fails costs no other its result. The workflow then tries it by itself."""
    from outprop.pipeline.batches import read_batch
    from outprop.pipeline.local import run_jobs

    run_jobs(read_batch(args.jobs), args.jobs.absolute().parents[1], 1, args.main)
