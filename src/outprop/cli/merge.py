from argparse import ArgumentParser, Namespace
from pathlib import Path

from outprop.cli import options
from outprop.files import Outputs, allow_many_open_files, format_of, require_file


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "shards", nargs="+", type=Path, metavar="SHARD", help="from 'outprop count --shard'"
    )
    options.add_output(parser, "COUNTS", ".parquet")


def run(args: Namespace) -> None:
    from outprop.counting.counter import report_accounting
    from outprop.counting.jobs.shards import merged
    from outprop.io.tables.parquet import read_parquet, write_parquet

    format_of(args.output, [".parquet"])
    allow_many_open_files()
    with Outputs(args.shards) as outputs:
        draft = outputs.draft(args.output)
        counts = merged([read_parquet(require_file(path), str(path)) for path in args.shards])
        write_parquet(counts, draft)
        report_accounting(counts)
