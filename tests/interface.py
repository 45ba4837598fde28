"""The public names of the outprop that is imported. Run it to record those of a release."""

import contextlib
import inspect
import io
import json
import re
from pathlib import Path

import yaml

import outprop
from outprop.cli import main

STORED = Path(__file__).parent / "stored"


def _help(*words):
    with contextlib.redirect_stdout(text := io.StringIO()), contextlib.suppress(SystemExit):
        main([*words, "--help"])
    return text.getvalue()


def flags():
    commands = re.findall(r"^  ([a-z]+) ", _help(), re.M)
    return {x: sorted(set(re.findall(r"(?<=[ \[])--?[a-z][a-z-]*", _help(x)))) for x in commands}


def parameters():
    """In order: name, kind and default."""
    found = {}
    for name in outprop.__all__:
        public = getattr(outprop, name)
        has_signature = callable(public) and name != "OutpropError"
        listed = inspect.signature(public).parameters.values() if has_signature else []
        found[name] = [[x.name, x.kind.name, repr(x.default)] for x in listed]
    return found


def config_keys():
    schema = Path(outprop.snakefile()).parent / "schemas/config.schema.yaml"
    return sorted(yaml.safe_load(schema.read_text())["properties"])


def columns():
    counts = STORED / "counts-v1.parquet"
    return {
        "counts": list(outprop.read_counts(counts)),
        "verdicts": list(outprop.judge(counts, controls=[STORED / "panel-v1.parquet"])),
    }


if __name__ == "__main__":
    print(json.dumps({x.__name__: x() for x in (flags, parameters, config_keys, columns)}))
