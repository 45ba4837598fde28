"""One run in a folder at a time, and no job of an earlier one.

Each run has a config of its own, which its jobs read and hold. The next run removes that file, so
a job that was left in a cluster's queue cannot start.
"""

import fcntl
import time
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import IO, Any

import yaml

from outprop.errors import OutpropError
from outprop.pipeline.config import OF_THE_LAUNCH

CONFIGS = Path(".snakemake/outprop")
_held: list[IO[str]] = []


def _take(file: IO[str], problem: str) -> bool:
    for _ in range(20):  # the processes of a killed run take a moment to end
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            return True
        except BlockingIOError:
            time.sleep(0.1)
        except OSError:
            return False
    raise OutpropError(problem)


def take_folder(lock: IO[str], folder: Path) -> bool:
    """Locks the folder, and returns False if it cannot be locked.

    Unlike Snakemake's lock, this one ends with a run that is killed.
    """
    problem = f"{folder}: expected a folder of its own, found"
    is_locked = _take(lock, f"{problem} another run in it")
    for config in (folder / CONFIGS).glob("*.yaml"):
        with config.open("r+") as file:
            _take(file, f"{problem} a job of an earlier run in it; cancel that, or let it end")
            config.unlink()
    for pattern in ("", "*/", "*/*/") * is_locked:
        for draft in folder.glob(f"{pattern}.outprop-*"):
            if draft.is_file():
                draft.unlink()
    return is_locked


def held_config(config: Mapping[str, Any]) -> Mapping[str, Any]:
    """Returns the config.

    Under `outprop run`, that is its file alone, which has taken in ``--config``.
    """
    if not (path := Path(config.get(OF_THE_LAUNCH, {}).get("file", ""))).is_file():
        return config
    _held.append(file := path.open())
    with suppress(OSError):
        fcntl.flock(file, fcntl.LOCK_SH)
    if not path.is_file():
        raise OutpropError(f"{path}: the run of this job has ended, and another has begun")
    return dict(yaml.safe_load(file))
