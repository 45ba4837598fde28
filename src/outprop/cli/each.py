import shlex
from argparse import ArgumentParser, Namespace
from contextlib import redirect_stderr
from io import StringIO
from pathlib import Path

from outprop.cli.job import run_job
from outprop.errors import OutpropError
from outprop.messages import ERROR, KILLED

_INTERRUPTED = 130


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("commands", nargs="+", metavar="'outprop job ... 2> LOG'")


def run(args: Namespace) -> None:
    for command in args.commands:
        _, _, *words, _, name = shlex.split(command)
        (log := Path(name)).parent.mkdir(parents=True, exist_ok=True)
        # It stays if the process dies, and then tells which sample that was on.
        log.write_text(f"{ERROR}{log.stem}: {KILLED}\n", errors="backslashreplace")
        with redirect_stderr(StringIO()) as messages:
            status = run_job(words)
        log.write_text(messages.getvalue(), errors="backslashreplace")
        if status == _INTERRUPTED:
            raise KeyboardInterrupt
        if status:
            raise OutpropError(messages.getvalue().rpartition(ERROR)[2].strip())
