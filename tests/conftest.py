import os
from pathlib import Path

import jax
import pytest

os.environ.setdefault("MPLBACKEND", "Agg")


def _folder(variable):
    """The folder that an environment variable names. Without it a test skips, but fails in CI."""
    folder = os.environ.get(variable)
    if folder and Path(folder).is_dir():
        return Path(folder)
    if os.environ.get("TVAR_JAX_REQUIRE_DATA"):
        pytest.fail(f"{variable} must name a folder")
    pytest.skip(f"needs real data: set {variable}")


@pytest.fixture(scope="session")
def data_folder():
    return _folder("TVAR_JAX_DATA")


@pytest.fixture(scope="session")
def golden_folder():
    return _folder("TVAR_JAX_GOLDEN")


@pytest.fixture
def x64():
    with jax.enable_x64(True):
        yield
