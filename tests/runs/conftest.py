import json
import shutil
import sys
from types import SimpleNamespace

import pytest

import eegjax
from eegjax.attention import ATTENTION
from eegjax.models import MODELS
from eegjax.runs.behaviour import behaviour_of
from tests import tiny

_FIRST_DEFINED = {}
_KEPT = {}


def _kept_behaviour(settings, *model_and_shape):
    if model_and_shape not in _KEPT:
        _KEPT[model_and_shape] = behaviour_of(settings, *model_and_shape)
    return _KEPT[model_and_shape]


@pytest.fixture(autouse=True)
def forget_custom_modules():
    yield
    MODELS.custom.clear()
    ATTENTION.custom.clear()


@pytest.fixture(autouse=True)
def blank_figures(request, monkeypatch):
    """Drawing would take half of each tiny run. tests/report and the slow tests check the figures."""
    if request.node.get_closest_marker("slow"):
        return
    blank = SimpleNamespace(content=lambda _: b"", get_figwidth=lambda: 1, get_figheight=lambda: 1)
    monkeypatch.setattr("eegjax.report.render.page.draw", lambda *_: blank)


@pytest.fixture(autouse=True)
def tiny_models_are_traced_once(project, monkeypatch):
    """A config file defines its class anew at every reading, and a user's class is traced for every run."""

    def register(name):
        def add(model):
            if getattr(sys.modules.get(model.__module__), "__file__", None) == str(project):
                model = _FIRST_DEFINED.setdefault(model.__module__, model)
            return MODELS.register(name)(model)

        return add

    def behaviour(settings, model, *shape):
        fixed = type(model) in (tiny.Power, *_FIRST_DEFINED.values()) and not ATTENTION.custom
        return (_kept_behaviour if fixed else behaviour_of)(settings, model, *shape)

    monkeypatch.setattr("eegjax.register_model", register)
    for module in ("plan", "run"):
        monkeypatch.setattr(f"eegjax.runs.{module}.behaviour_of", behaviour)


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
