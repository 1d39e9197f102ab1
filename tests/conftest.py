import os
import shutil
from pathlib import Path

import pytest
from hypothesis import settings

from vrs_server.service.warmup import warm_up

# Seeded, and without a deadline: the first example may have to compile a kernel.
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

SHARED = Path(__file__).resolve().parents[2] / "shared"


@pytest.fixture(scope="session", autouse=True)
def kernels():
    """Loaded before any test, as before serving. That also spares the collector their objects."""
    warm_up()


def require(present, what):
    if not present:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"needs {what}")


@pytest.fixture(scope="session")
def data():
    """The folder of real recordings."""
    require((SHARED / "data").is_dir(), "the recordings in ../shared/data")
    return SHARED / "data"


@pytest.fixture(scope="session")
def rtklib():
    """RTKLIB's programs are on the PATH."""
    programs = ("convbin", "rnx2rtkp", "str2str")
    require(all(map(shutil.which, programs)), "RTKLIB's programs (Debian package rtklib)")
