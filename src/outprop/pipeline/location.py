"""Where the workflow's files are, and the command that its rules call."""

import shlex
import sys
from pathlib import Path


def snakefile() -> Path:
    """Returns the Snakefile, for ``snakemake --snakefile`` or a ``module`` of your own."""
    package = Path(__file__).resolve().parents[1]
    installed = package / "workflow" / "Snakefile"
    # An editable install leaves the workflow in the checkout.
    return installed if installed.is_file() else package.parents[1] / "workflow" / "Snakefile"


def slurm_profile() -> Path:
    return snakefile().parent / "profiles" / "slurm"


class Command:
    """How a rule calls outprop. It is no string, or moving the environment would rerun all jobs."""

    def __init__(self, with_conda: bool) -> None:
        # A console script is not found from an inactive environment, but conda's Python must win.
        self._python = "python" if with_conda else shlex.quote(sys.executable)

    def __str__(self) -> str:
        return f"{self._python} -P -m outprop"
