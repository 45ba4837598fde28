import os
import shutil
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

ROOT = Path(__file__).parents[1]
SHARED = Path(os.environ.get("OUTPROP_SHARED", ROOT.parent / "shared"))
DATA = SHARED / "data"

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=int(os.environ.get("OUTPROP_EXAMPLES", "60")),
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def require(present, what):
    """Skip without it, unless skipping is forbidden, as it is in CI."""
    if not present:
        (pytest.fail if os.environ.get("OUTPROP_NO_SKIPS") else pytest.skip)(f"needs {what}")


def require_tools(*names):
    for name in names:
        require(shutil.which(name), f"{name} on the PATH")


@pytest.fixture(scope="session")
def data():
    require(DATA.is_dir(), "the real data in ../shared/data")
    return DATA
