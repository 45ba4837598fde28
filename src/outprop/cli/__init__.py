"""The command. Each subcommand is a module with ``add_arguments`` and ``run``."""

import argparse
import atexit
import gc
import logging
import os
import shlex
import signal
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib import import_module
from typing import NoReturn

from outprop import __version__
from outprop.errors import OutpropError
from outprop.messages import Messages

GROUPS = {
    "Find variants": {
        "run": "run the whole workflow: alignments or VCFs in, filtered VCFs and a report out",
        "call": "call the variants of one sample",
        "filter": "test the records of another caller's VCF against the sample's noise",
    },
    "Ask more of them": {
        "track": "test whether a set of known variants is present, even below their own limits",
        "compare": "find the alleles that rose or fell between two samples",
        "panel": "make a panel of normals",
        "validate": "measure an assay's limits of detection, by spiking variants into its reads",
    },
    "Try it out": {
        "demo": "simulate a few samples, run the workflow on them, and compare with the truth",
        "simulate": "measure the published method on simulated tables",
        "where": "print the path of the Snakefile or of the Slurm profile",
    },
    "The workflow's own steps": {
        "index": "index a FASTA or alignments, away from the input",
        "count": "count the alleles in alignments",
        "merge": "join the shards of one sample's counts",
        "detect": "call the variants in stored counts or in a table",
        "gather": "put the variants of all samples into one table of proportions",
        "report": "make the report of a folder of results",
    },
}
COMMANDS = {name: summary for group in GROUPS.values() for name, summary in group.items()}
# Only the workflow calls these.
_PRIVATE_COMMANDS = ("each", "cross_check", "mark", "publish", "failures", "plant", "conclude")
_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3
_OBJECTS_BETWEEN_COLLECTIONS = 50_000  # at the default of 700, imports spend 0.1 s on collecting


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"outprop: error: {message} (see '{self.prog} --help')\n")


def parse(words: list[str]) -> argparse.Namespace:
    parser = _Parser(
        prog="outprop",
        description="Low-frequency variants in deep sequencing.",
        epilog="\n\n".join(
            "\n".join([f"{title}:", *(f"  {name:10}{text}" for name, text in group.items())])
            for title, group in GROUPS.items()
        ),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"outprop {__version__}")
    _add_common(parser, False)
    commands = parser.add_subparsers(
        dest="command", metavar="COMMAND", required=True, help="one of those below"
    )
    chosen = next((word for word in words if not word.startswith("-")), "")
    private = {chosen: "a step of the workflow"} if chosen in _PRIVATE_COMMANDS else {}
    for name, summary in (COMMANDS | private).items():
        description = f"{summary[0].upper()}{summary[1:]}."
        command = commands.add_parser(name, description=description, allow_abbrev=False)
        if name == chosen:
            module = import_module(f"outprop.cli.{name}")
            module.add_arguments(command)
            _add_common(command, argparse.SUPPRESS)
            command.set_defaults(run=module.run)
    end = (
        words.index("--") if chosen in ("run", "validate", "demo") and "--" in words else len(words)
    )
    args = parser.parse_args(words[:end])
    args.for_snakemake = words[end + 1 :]
    args.words = words
    args.command_line = shlex.join(["outprop", *words])
    return args


def _add_common(parser: argparse.ArgumentParser, default: object) -> None:
    for flag, text in (
        ("--quiet", "print only warnings and errors"),
        ("--debug", "show tracebacks"),
    ):
        parser.add_argument(flag, action="store_true", default=default, help=text)


@contextmanager
def _terminable() -> Iterator[None]:
    """Makes a scheduler's SIGTERM clean up as Ctrl-C does."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, before)


def _keep_freed_memory() -> None:
    """Stops glibc from giving each large array back to the system, which would clear its pages
    anew.
    """
    import ctypes

    if mallopt := getattr(ctypes.CDLL(None), "mallopt", None):
        mallopt(_TRIM_THRESHOLD, 1 << 27)
        mallopt(_MMAP_THRESHOLD, 1 << 24)


def main(argv: Sequence[str] | None = None) -> int:
    # Its pool of threads takes longer to start than the small products here take to compute.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    _keep_freed_memory()
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)  # or each job would spend 0.1 s on a last collection
    words = [str(word) for word in (sys.argv[1:] if argv is None else argv)]
    if words[:1] == ["job"]:
        from outprop.cli.job import run_job

        return run_job(words[1:])
    return execute(parse(words))


def execute(args: argparse.Namespace) -> int:
    """Runs a command, and returns its exit status. This is where errors become messages."""
    with Messages(logging.WARNING if args.quiet else logging.INFO) as args.messages:
        try:
            with _terminable():
                args.run(args)
        except BrokenPipeError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return 128 + signal.SIGPIPE
        except (Exception, KeyboardInterrupt) as error:
            if args.debug:
                raise
            args.messages.fail(explain(error))
            return 128 + signal.SIGINT if isinstance(error, KeyboardInterrupt) else 1
    return 0


def explain(error: BaseException) -> str:
    if isinstance(error, OutpropError):
        return str(error)
    if isinstance(error, KeyboardInterrupt):
        return "interrupted; no unfinished output was kept"
    if isinstance(error, MemoryError):
        return "out of memory"
    if isinstance(error, OSError):
        return f"{error.filename}: {error.strerror}" if error.filename else str(error)
    return f"unexpected {type(error).__name__}: {error}. This is a bug; --debug shows where"
