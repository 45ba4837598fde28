"""Low-frequency variants in deep sequencing, found as outlying proportions.

The names in ``__all__`` are the whole public interface. Every submodule is private.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from outprop.errors import OutpropError

if TYPE_CHECKING:
    from outprop.api import compare, count, judge, read_counts, track
    from outprop.pipeline.location import snakefile
    from outprop.published.contingency import ompc
    from outprop.published.vote import Detection, detect

__version__ = "0.4.0"
__all__ = [
    "Detection",
    "OutpropError",
    "compare",
    "count",
    "detect",
    "judge",
    "ompc",
    "read_counts",
    "snakefile",
    "track",
]

# Imported on first use, so that the command starts without NumPy, SciPy or pandas.
_HOMES = {
    "Detection": "published.vote",
    "compare": "api",
    "count": "api",
    "detect": "published.vote",
    "judge": "api",
    "ompc": "published.contingency",
    "read_counts": "api",
    "snakefile": "pipeline.location",
    "track": "api",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module 'outprop' has no attribute {name!r}")
        return getattr(import_module(f"outprop.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
