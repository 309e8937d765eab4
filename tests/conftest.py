import gc
import os
import sys
import tempfile
from contextlib import contextmanager
from importlib.metadata import version
from pathlib import Path
from types import SimpleNamespace

import pytest

# Set before JAX starts, and inherited by the processes that tests launch.
os.environ["JAX_PLATFORMS"] = "cpu"
os.environ.setdefault("JAX_NUM_CPU_DEVICES", "2")
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "Agg")
# Tests compile the same programs again and again. Workers inherit the folder, which lasts for one test run.
if "JAX_COMPILATION_CACHE_DIR" not in os.environ:
    _compiled = tempfile.TemporaryDirectory()
    os.environ["JAX_COMPILATION_CACHE_DIR"] = _compiled.name
os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0.05")
# Names and source lines in programs serve only a profiler, and slow the tracing.
os.environ.setdefault("JAX_TRACEBACK_IN_LOCATIONS_LIMIT", "0")
os.environ.setdefault("FLAX_PROFILE", "false")
# Imports and tracing make millions of objects that live on, and the collector would visit them again and again.
gc.set_threshold(100_000, 20, 20)

from tests import shapes  # noqa: E402 - NumPy reads OMP_NUM_THREADS on import

#: The packages whose shape annotations are checked.
shapes.install(["eegjax"])


def pytest_configure(config):
    """Most tests compile for far longer than they compute. Those chosen with `-m` get the compiler that users get."""
    if "not slow" in config.option.markexpr:
        flags = "--xla_cpu_parallel_codegen_split_count=1 --xla_backend_optimization_level=1"
        if version("jaxlib").startswith("0.10."):  # later ones abort on this flag
            flags += " --xla_cpu_use_fusion_emitters=false"
        os.environ.setdefault("XLA_FLAGS", flags)
        os.environ["JAX_DISABLE_MOST_OPTIMIZATIONS"] = "1"
        if jax := sys.modules.get("jax"):  # another conftest.py has imported it, so it has read the environment
            jax.config.update("jax_disable_most_optimizations", True)


def pytest_runtest_setup():
    shapes.calls.clear()


def pytest_sessionfinish():
    gc.freeze()  # pytest and Python would each spend seconds on collecting as they leave


@pytest.fixture(scope="session", autouse=True)
def private_home():
    """Keeps the tests out of the user's cache and MNE settings."""
    with tempfile.TemporaryDirectory() as home, pytest.MonkeyPatch.context() as patch:
        patch.setenv("EEGJAX_CACHE", f"{home}/cache")
        patch.setenv("_MNE_FAKE_HOME_DIR", home)
        yield


@pytest.fixture
def cli(capsys):
    """Runs a command in this process. `cli.refused` expects a mistake, and returns its message."""
    from eegjax.main import main

    def run(*arguments, code=0):
        actual = main([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        assert actual == code, out + err
        return out + err

    def refused(*arguments):
        message = run(*arguments, code=2)
        assert "Traceback" not in message
        assert "Compiling" not in message
        return message.partition("Error: ")[2]

    return SimpleNamespace(run=run, refused=refused)


@pytest.fixture
def no_training(monkeypatch):
    """A context in which the test fails if a network is trained."""

    @contextmanager
    def forbidden():
        with monkeypatch.context() as patch:
            patch.setattr("eegjax.training.trainer.Trainer.train_wave", lambda *_: pytest.fail("Trained."))
            yield

    return forbidden


@pytest.fixture
def recordings_folder():
    return Path(os.environ.get("EEGJAX_RECORDINGS") or pytest.fail("Set EEGJAX_RECORDINGS; see docs/development.md."))


@contextmanager
def _optimisation(enabled):
    import jax

    before = jax.config.read("jax_disable_most_optimizations")
    jax.config.update("jax_disable_most_optimizations", not enabled)
    yield
    jax.config.update("jax_disable_most_optimizations", before)


@pytest.fixture
def optimised():
    """For a test that trains for seconds: its programs take twice as long to compile, and run five times as fast."""
    with _optimisation(True):
        yield


@pytest.fixture
def quick_compilation():
    """For a slow test that mostly compiles."""
    with _optimisation(False):
        yield
