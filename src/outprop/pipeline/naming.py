"""Stand-ins for the names and paths that Snakemake or Slurm would misread."""

import hashlib
import re
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from outprop import layout

RESULTS = "<results>/"
VARIABLE = re.compile("<[a-z][a-z0-9_]*>|[{}]")
# A wildcard travels to a cluster on a command line, in a comment and in the path of a log.
_ODD = re.compile(r"[^\w.+-]")
_LINKS = Path(".snakemake/outprop-links")


def digest(text: str) -> str:
    return hashlib.sha256(text.encode(errors="surrogateescape")).hexdigest()[:8]


def tamed(text: str) -> str:
    return _ODD.sub("_", text)


def job_name(sample: str) -> str:
    """Returns the name that a sample's files go by.

    No sample's name starts with a dot, so a stand-in is none of theirs, and is hidden.
    """
    return f".{tamed(sample)[:100]}.{digest(sample)}" if _ODD.search(sample) else sample


def declared_name(sample: str) -> str:
    """Returns the name under which a rule can declare the results that it copies."""
    return f"{job_name(sample)}.named" if VARIABLE.search(sample) else sample


def by_wildcard(samples: Iterable[str]) -> dict[str, str]:
    """Returns the sample for each value of the wildcard.

    A host may also ask for a result under the sample's own name.
    """
    return {x: name for name in samples for x in (name, job_name(name), declared_name(name))}


def result(pattern: str, sample: str = "") -> str:
    return RESULTS + pattern.format(sample=job_name(sample))


def working(pattern: str, sample: str) -> str:
    return result(layout.WORK + pattern, sample)


def possible_files(samples: Iterable[str]) -> list[str]:
    """Returns every file that these samples can have, relative to the folder of results."""
    names = [x for name in samples for x in {name, job_name(name), declared_name(name)}]
    files = [pattern.format(sample=name) for name in names for pattern in layout.OF_A_SAMPLE]
    return files + [layout.WORK + path for path in files]


def any_job(samples: Iterable[str]) -> str:
    """Returns a constraint that lets a wildcard be any of these samples."""
    names = (x for name in samples for x in sorted({job_name(name), declared_name(name)}))
    return "|".join(map(re.escape, names)) or "/"


def declared_path(path: str) -> str:
    """Returns the path itself, or else a link to it, which is made now."""
    if not VARIABLE.search(path):
        return path
    target = Path(path).absolute()
    link = _LINKS / digest(str(target)) / tamed(target.name)
    link.parent.mkdir(parents=True, exist_ok=True)
    with suppress(FileExistsError):
        link.symlink_to(target)
    return str(link)
