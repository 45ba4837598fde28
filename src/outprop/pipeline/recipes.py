"""What each result in the folder of a run was made from.

Snakemake goes by dates, and by records that do not survive a move. So `outprop run` keeps its
own, and removes whatever no longer follows from the inputs before any job starts.
"""

import hashlib
import json
from pathlib import Path

from outprop import __version__, layout
from outprop.errors import OutpropError
from outprop.files import Outputs

Recipes = dict[str, str]  # by the result's path within the folder


def fingerprint(path: str) -> str:
    """Differs once the file was replaced, whether by a newer or by an older one."""
    try:
        found = Path(path).stat()
    except OSError:
        return path
    return f"{path} {found.st_size} {found.st_mtime_ns}"


def recipe(*ingredients: object) -> str:
    return hashlib.sha256(json.dumps([__version__, *ingredients]).encode()).hexdigest()[:16]


def _recorded(folder: Path) -> Recipes:
    try:
        return dict(json.loads((folder / layout.RECIPES).read_bytes())["recipes"])
    except (OSError, ValueError, KeyError, TypeError):
        return {}


def outdated(folder: Path, wanted: Recipes) -> list[Path]:
    recorded = _recorded(folder)
    return [
        folder / name
        for name, made_from in wanted.items()
        if recorded.get(name) != made_from and (folder / name).is_file()
    ]


def refuse_to_overwrite(folder: Path, wanted: Recipes, inputs: list[str]) -> None:
    results = {str(folder.resolve() / name) for name in wanted}
    for path in inputs:
        if str(Path(path).resolve()) in results:
            raise OutpropError(
                f"{path}: expected an input, found a result that this run would replace; "
                "choose another folder"
            )


def start_run(folder: Path, wanted: Recipes, samples: list[str]) -> list[str]:
    """Returns the samples of earlier runs whose results stay, but are no part of this one."""
    for path in outdated(folder, wanted):
        path.unlink()
    current = set(samples)
    left = [
        name
        for name in layout.samples_on_record(folder, "samples", "left_out")
        if name not in current and (folder / layout.SUMMARY.format(sample=name)).is_file()
    ]
    record = {"samples": samples, "left_out": left, "recipes": _recorded(folder) | wanted}
    with Outputs() as outputs:
        outputs.draft(folder / layout.RECIPES).write_text(json.dumps(record, indent=0) + "\n")
    return left
