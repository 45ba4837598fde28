"""Where the workflow's files are."""

from pathlib import Path


def snakefile() -> Path:
    """The workflow's Snakefile, for ``snakemake --snakefile`` or a ``module`` of your own."""
    package = Path(__file__).resolve().parents[1]
    installed = package / "workflow" / "Snakefile"
    # An editable install leaves the workflow in the checkout.
    return installed if installed.is_file() else package.parents[1] / "workflow" / "Snakefile"


def slurm_profile() -> Path:
    return snakefile().parent / "profiles" / "slurm"
