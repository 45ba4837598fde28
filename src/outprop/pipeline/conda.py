"""The rules' conda environment, which holds the outprop that started the workflow.

Snakemake makes an environment anew when the text of its files changes, so that text names all that
goes into it.
"""

import hashlib
import os
import re
import shlex
import sys
from importlib import metadata
from itertools import islice
from pathlib import Path

import yaml

from outprop.errors import OutpropError
from outprop.files import Outputs
from outprop.pipeline.location import snakefile
from outprop.report.bundle import STORED

_SOURCE = "OUTPROP_SOURCE"
_PACKAGE = Path(__file__).resolve().parents[1]
_FOLDER = Path(".snakemake/outprop-environments")
_LEFT_BY_A_BUILD = ("__pycache__", ".egg-info", STORED.name)
_NOT_FOR_JOBS = {"snakemake", "pygments"}


def shared_prefix() -> Path:
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "outprop/conda")


def _digest(path: Path) -> str:
    found = hashlib.sha256()
    for file in [path] if path.is_file() else sorted(path.rglob("*")):
        if file.is_file() and not any(x.endswith(_LEFT_BY_A_BUILD) for x in file.parts):
            found.update(file.name.encode(errors="replace") + file.read_bytes())
    return found.hexdigest()[:16]


def _as_it_runs() -> str:
    """Returns the script that copies this installation.

    A copy needs no compiler, as the Python and the libraries are of the same versions.
    """
    required = (x for x in metadata.requires("outprop") or [] if "extra ==" not in x)
    names = sorted({re.split(r"[^\w-]", x)[0] for x in required} - _NOT_FOR_JOBS)
    found = (x for name in names for x in islice(metadata.distributions(name=name), 1))
    pinned = " ".join(f"{library.name}=={library.version}" for library in found)
    place = "$(python -c 'import site; print(site.getsitepackages()[0])')"
    return f'python -m pip install {pinned}\ncp -R {shlex.quote(str(_PACKAGE))} "{place}"'


def settled_source(*started_in: str | os.PathLike[str]) -> str | None:
    """Returns the package's source.

    A relative path is looked for from each folder, and made absolute for all later processes.
    """
    source = os.environ.get(_SOURCE)
    if source and "://" not in source:
        places = [Path(folder, Path(source).expanduser()).resolve() for folder in started_in]
        if not (path := next(filter(Path.exists, places), None)):
            raise OutpropError(f"{_SOURCE}: expected a wheel or a checkout, found no {places[0]}")
        source = os.environ[_SOURCE] = str(path)
    return source


def environment(started_in: str | os.PathLike[str]) -> str:
    """Writes its files, and gives the path of the first."""
    python, packages = "{}.{}".format(*sys.version_info), ["pip"]
    # After --directory, only the shell's variable still tells where Snakemake was started.
    source, contents = settled_source(started_in, os.environ.get("PWD", started_in)), _PACKAGE
    if source and "://" not in source:
        contents = Path(source) if Path(source).is_file() else Path(source, "src")
    if built_for := re.search(r"-cp(\d)(\d+)-.*\.whl$", source or ""):
        python = ".".join(built_for.groups())
    elif source:
        packages.append("c-compiler")
    install = f"python -m pip install {shlex.quote(source)}" if source else _as_it_runs()
    script = f"#!/usr/bin/env bash\n# {_digest(contents)}\nset -euo pipefail\n{install}\n"
    wanted = yaml.safe_load((snakefile().parent / "envs/outprop.yaml").read_text())
    text = yaml.safe_dump(wanted | {"dependencies": [f"python ={python}", *packages]})
    file = _FOLDER.absolute() / f"{hashlib.sha256((text + script).encode()).hexdigest()[:16]}.yaml"
    if not file.is_file():
        with Outputs() as outputs:
            outputs.draft(file.with_suffix(".post-deploy.sh")).write_text(script)
            outputs.draft(file).write_text(text)
    return str(file)
