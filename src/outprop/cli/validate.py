import logging
from argparse import ArgumentParser, Namespace
from pathlib import Path

from outprop.cli import run as running
from outprop.names import sample_name
from outprop.settings import PLANTED

log = logging.getLogger(__name__)


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("validation").add_argument
    add(
        "--fractions",
        nargs="+",
        type=float,
        metavar="F",
        help="VAFs to spike in, such as 0.005 (steps around the stated limit)",
    )
    add("--planted", type=int, metavar="N", help=f"alleles of each kind and VAF ({PLANTED})")
    add("--truth", type=Path, metavar="VCF", help="the alleles of the samples that are no blanks")
    add(
        "--blank",
        action="append",
        default=[],
        metavar="BAM",
        help="a sample without minor variants, as a file or by its name; repeatable",
    )
    running.add_arguments(parser)


def run(args: Namespace) -> None:
    from outprop import layout
    from outprop.reference import Reference
    from outprop.validation.truth import read_truth

    files = [Path(x) for x in args.blank if Path(x).is_file()]
    if not (args.samples or (args.config and not args.files)):
        args.files += [x for x in files if x not in args.files]
    blanks = [sample_name(Path(x)) if Path(x) in files else x for x in args.blank]
    own = {x: getattr(args, x) for x in ("fractions", "planted", "truth")}
    config = running.config_of(args, own | {"validate": True, "blank": blanks or None})
    if "truth" in config:
        read_truth(Path(config["truth"]), Reference(Path(config["ref"])))
    if running.start(args, config) and (page := args.output / layout.VALIDATION).is_file():
        log.info("the limits are in %s, and in the tables beside it", page)
