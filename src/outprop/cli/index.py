from argparse import ArgumentParser, Namespace
from pathlib import Path

from outprop.cli import options
from outprop.errors import OutpropError
from outprop.files import Outputs, require_file


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("file", type=Path, metavar="FILE", help="FASTA, BAM or CRAM")
    options.add_output(
        parser, "OUT", "the index of alignments; for a FASTA, a link with the index beside it"
    )


def run(args: Namespace) -> None:
    from outprop.counting.decoding.alignments import is_alignments
    from outprop.counting.decoding.indexes import build_index, find_index
    from outprop.reference import link_indexed

    if is_alignments(require_file(args.file)):
        with Outputs([args.file, find_index(args.file)]) as outputs:
            build_index(args.file, outputs.draft(args.output))
    elif args.output.exists() or args.output.is_symlink():
        raise OutpropError(f"{args.output}: expected a new name for the link, found it taken")
    else:
        args.output.parent.mkdir(parents=True, exist_ok=True)
        link_indexed(args.file, args.output)
