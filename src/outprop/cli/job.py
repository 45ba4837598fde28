"""Runs a command the way that the workflow's rules spell it.

A rule names every option, whether or not it has a value. So ``--flag=`` is left out, ``--flag a b``
repeats the flag for each of any number of files, and a switch is ``--flag=True`` or ``=False``.
"""

import errno
from argparse import Namespace
from collections.abc import Iterable, Sequence
from pathlib import Path

from outprop.cli import execute, explain, options, parse
from outprop.errors import OutpropError
from outprop.status import failure_noted_in, write_failure_note

_SWITCHES = ("--csi", "--no-report-reads", "--sort", "--split-mnv", "--umi-is-optional")
_NOTES = "--failure-notes="
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_ROLES = {
    "control": "control",
    "cohort": "cohort",
    "normal": "normal",
    "replicate": "replicate",
    "track": "list to track",
}


def plain_words(words: Iterable[str]) -> list[str]:
    """Returns the command as a user would type it."""
    found, repeated = [], None
    for word in words:
        flag, equals, value = word.partition("=")
        if not word.startswith("--") and word != "-o":
            found.append(f"{repeated}={word}" if repeated else word)
        elif not equals:
            repeated = "--output" if word == "-o" else word
        elif flag in _SWITCHES:
            found += [flag] if value == "True" else []
        elif value:
            found.append(word)
    return found


def run_job(given: Sequence[str]) -> int:
    """Returns the exit status, which is 0 if the failure could be left as a note."""
    words = plain_words(given)
    notes = [Path(x.removeprefix(_NOTES)) for x in words if x.startswith(_NOTES)]
    args = parse([x for x in words if not x.startswith(_NOTES)])
    command = args.run

    def run_or_note(args: Namespace) -> None:
        try:
            _check_inputs(args)
            command(args)
        except Exception as error:
            if _is_the_machines_fault(error):
                raise
            for path in notes:
                write_failure_note(path, explain(error))
            args.messages.fail(explain(error))

    args.run = run_or_note if notes else command
    return execute(args)


def _check_inputs(args: Namespace) -> None:
    """Raises an error if an input failed, as a sample is not tested without all that it was to be
    tested beside.
    """
    if args.command == "panel":
        args.normals = [x for x in args.normals if not failure_noted_in(x)] or args.normals
    others = {
        path: role
        for key, role in _ROLES.items()
        for path in options.paths_in([getattr(args, key, None)])
    }
    for path in options.inputs(args):
        if path not in others and (problem := failure_noted_in(path)):
            raise OutpropError(problem)
    for path, role in others.items():
        if failure_noted_in(path):
            raise OutpropError(f"{args.name}: was not called, as its {role} failed")


def _is_the_machines_fault(error: BaseException | None) -> bool:
    """Returns whether another attempt may succeed, in which case the job must really fail."""
    if isinstance(error, MemoryError) or getattr(error, "errno", None) in _NO_ROOM:
        return True
    return error is not None and _is_the_machines_fault(error.__cause__)
