from argparse import SUPPRESS, ArgumentParser, ArgumentTypeError, Namespace
from pathlib import Path

from outprop.cli import options
from outprop.errors import OutpropError
from outprop.files import Outputs, format_of
from outprop.settings import MAX_SHARDS


def _shard(text: str) -> tuple[int, int]:
    shard, _, shards = text.partition("/")
    if not (
        shard.isdecimal() and shards.isdecimal() and 1 <= int(shard) <= int(shards) <= MAX_SHARDS
    ):
        raise ArgumentTypeError(
            f"expected I/N with I from 1 to N, and N up to {MAX_SHARDS}, found {text}"
        )
    return int(shard), int(shards)


def add_arguments(parser: ArgumentParser) -> None:
    options.add_alignments(parser)
    options.add_output(parser, "COUNTS", ".parquet, .tsv, .tsv.gz, or - for TSV on standard output")
    options.add_counting(parser)
    # For a run's normals.
    parser.add_argument("--umi-is-optional", action="store_true", help=SUPPRESS)
    add = parser.add_argument_group("one share of a large sample").add_argument
    add(
        "--shard",
        type=_shard,
        default=(1, 1),
        metavar="I/N",
        help="count share I of N, for 'outprop merge'",
    )
    add(
        "--indexes",
        action="extend",
        nargs="*",
        type=Path,
        default=[],
        metavar="INDEX",
        help="one for each BAM, if not beside it",
    )


def run(args: Namespace) -> None:
    from outprop.counting.counter import Share, count_alignments
    from outprop.io.tables.parquet import write_parquet
    from outprop.reference import Reference

    settings, ending = (
        options.counting(args),
        format_of(args.output, (".tsv", ".tsv.gz", ".parquet")),
    )
    if args.indexes and len(args.indexes) != len(args.alignments):
        raise OutpropError(f"--indexes: expected {len(args.alignments)}, found {len(args.indexes)}")
    with Outputs(options.inputs(args)) as outputs:
        draft = outputs.draft(args.output)
        share = Share(args.shard[0], args.shard[1], args.indexes)
        counts = count_alignments(args.alignments, Reference(args.ref), settings, share)
        if ending == ".parquet":
            write_parquet(counts, draft)
        else:
            from outprop.io.tables.tsv import count_rows, write_tsv

            write_tsv(count_rows(counts), draft, ending.endswith(".gz"))
