import json
from argparse import ArgumentParser, Namespace
from pathlib import Path

from outprop import layout
from outprop.cli import parse


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("summary", type=Path, help="of the sample; it holds the command that made it")
    add("--foreign", type=Path, required=True)
    add("--track", type=Path)
    add("-o", "--output", type=Path, required=True, metavar="DIR")


def run(args: Namespace) -> None:
    """Repeats the sample's own command, so that a user's changes to its rule hold here too."""
    words = [*json.loads(args.summary.read_bytes())["command"], f"--foreign={args.foreign}"]
    again = parse([*words, f"--track={args.track}"] if args.track else words)
    for option in ("output", "summary", "limits", *layout.OPTIONAL):
        if path := getattr(again, option):
            setattr(again, option, args.output / path.parent.name / path.name)
    again.messages = args.messages
    again.run(again)
