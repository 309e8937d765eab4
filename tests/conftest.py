import os
import tempfile

import pytest

# Set before JAX starts, and inherited by the processes that tests launch.
os.environ["JAX_PLATFORMS"] = "cpu"
os.environ.setdefault("JAX_NUM_CPU_DEVICES", "2")
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "Agg")


@pytest.fixture(scope="session", autouse=True)
def private_home():
    """Keeps the tests out of the user's cache and MNE settings."""
    with tempfile.TemporaryDirectory() as home, pytest.MonkeyPatch.context() as patch:
        patch.setenv("EEGJAX_CACHE", f"{home}/cache")
        patch.setenv("_MNE_FAKE_HOME_DIR", home)
        yield
