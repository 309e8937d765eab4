import json
import shutil
from types import SimpleNamespace

import pytest

import eegjax
from eegjax.attention import ATTENTION
from eegjax.models import MODELS
from tests import tiny


@pytest.fixture(autouse=True)
def forget_custom_modules():
    yield
    MODELS.custom.clear()
    ATTENTION.custom.clear()


@pytest.fixture(autouse=True)
def blank_figures(monkeypatch):
    """Drawing would take half of each tiny run. tests/results checks the figures."""
    blank = SimpleNamespace(content=lambda _: b"", get_figwidth=lambda: 1, get_figheight=lambda: 1)
    monkeypatch.setattr("eegjax.report.page.draw", lambda *_: blank)


@pytest.fixture(scope="session")
def project(tmp_path_factory):
    return tiny.write_project(tmp_path_factory.mktemp("project"))


@pytest.fixture(scope="session")
def finished(project):
    """Not to be changed: `run` is a copy of it."""
    return eegjax.train(project, project.parent / "run", quiet=True)


@pytest.fixture
def run(finished, tmp_path):
    return shutil.copytree(finished, tmp_path / "run")


@pytest.fixture
def summary():
    return lambda folder: json.loads((folder / "summary.json").read_text())
