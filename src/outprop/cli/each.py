import shlex
from argparse import ArgumentParser, Namespace
from contextlib import redirect_stderr
from io import StringIO
from pathlib import Path

from outprop.errors import OutpropError
from outprop.messages import ERROR, KILLED

_INTERRUPTED = 130


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("commands", nargs="+", metavar="'outprop ... 2> LOG'")


def run(args: Namespace) -> None:
    failed = 0
    for command in args.commands:
        _, *words, _, name = shlex.split(command)
        (log := Path(name)).parent.mkdir(parents=True, exist_ok=True)
        # It stays if the process dies, and then tells which sample that was on.
        log.write_text(f"{ERROR}{log.stem}: {KILLED}\n", errors="backslashreplace")
        with redirect_stderr(StringIO()) as messages:
            status = args.main(words)
        log.write_text(messages.getvalue(), errors="backslashreplace")
        if status == _INTERRUPTED:
            raise KeyboardInterrupt
        failed += bool(status)
    if failed:
        raise OutpropError(f"{failed} of the chunk's samples failed; see their own logs")
