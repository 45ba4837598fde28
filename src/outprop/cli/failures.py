from argparse import ArgumentParser, Namespace
from pathlib import Path

from outprop import layout
from outprop.errors import OutpropError
from outprop.status import Status, failure_noted_in


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("status", type=Path)
    parser.add_argument("--stale", action="append", default=[], help="the failed samples' files")


def run(args: Namespace) -> None:
    """Reports the failed samples and removes their failure notes, so that the next run tries them
    again.
    """
    status, folder = Status.read(args.status), args.status.parents[1]
    for path in (*folder.glob("counts/*"), *folder.glob("indexes/*/*"), folder / layout.PANEL):
        if failure_noted_in(path):
            path.unlink()
    # An earlier run's results must not pass for this one's.
    stale = args.stale
    for name in stale if status.good else [*stale, layout.PROPORTIONS, *layout.OF_THE_REPORT]:
        (folder / name).unlink(missing_ok=True)
    *first, last = dict.fromkeys(status.failed.values())
    for problem in first:
        args.messages.fail(problem)
    raise OutpropError(last)
