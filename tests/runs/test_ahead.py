"""A sweep compiles its next runs while one trains, and prepares each set of trials once."""

import threading
from types import SimpleNamespace

import jax
import pytest

import eegjax
from eegjax.ops.cpu import compiler
from eegjax.runs import loader
from eegjax.training import program
from eegjax.training.learners import gradient
from tests.helpers import assert_trees_equal, stored_states

VARY = {"model.attention": ["none", "se"]}


@pytest.fixture
def events(monkeypatch):
    """In order: each program that is handed to XLA, whether the caller's thread compiled it, and each training."""
    seen, lower, train = [], program._lower, gradient.GradientLearner.train
    monkeypatch.setattr(program, "_COMPILED", type(program._COMPILED)())

    def lowered(*key):
        seen.append("lowered")
        compile_it, caller = lower(*key), threading.current_thread()
        return lambda: (threading.current_thread() is caller and seen.append("waited"), compile_it())[1]

    monkeypatch.setattr(program, "_lower", lowered)
    monkeypatch.setattr(gradient.GradientLearner, "train", lambda *args: (seen.append("training"), train(*args)))
    return seen


def test_programs_are_compiled_once_and_ahead_and_not_for_finished_runs(events, project, finished, tmp_path):
    eegjax.compare(project, vary=VARY, workdir=tmp_path / "out", quiet=True)
    assert events == ["lowered", "lowered", "training", "training"]
    assert_trees_equal(stored_states(tmp_path / "out/none"), stored_states(finished))

    program._COMPILED.clear()
    eegjax.compare(project, vary=VARY, workdir=tmp_path / "out", quiet=True)
    assert len(events) == 4


def test_on_a_gpu_nothing_compiles_while_a_run_trains(events, project, monkeypatch):
    monkeypatch.setattr(
        gradient, "jax", SimpleNamespace(default_backend=lambda: "gpu", process_index=jax.process_index)
    )
    eegjax.compare(project, vary=VARY, quiet=True)
    assert events == ["training", "lowered", "waited"] * 2


def test_a_program_that_failed_ahead_is_compiled_again_in_its_turn(monkeypatch):
    monkeypatch.setattr(program, "_COMPILED", type(program._COMPILED)())
    monkeypatch.setattr(program, "_AHEAD", {("key",): (failed := program.Future())})
    monkeypatch.setattr(program, "_lower", lambda key: lambda: f"program for {key}")
    failed.set_exception(jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED"))
    assert program._compile("key") == "program for key"


def test_runs_on_the_same_trials_share_them_in_whatever_order_they_are_listed(project, monkeypatch):
    read, bands = loader.read_trials, []
    monkeypatch.setattr(loader, "read_trials", lambda *args: (bands.append(args[1].band), read(*args))[1])
    vary = {"model.name": ["tslr", "mdm"], "preprocess.band": [(4, 40), (8, 30)]}
    study = eegjax.compare("own_data", vary=vary, settings={"data.path": project.parent / "data"}, quiet=True)
    assert bands == [(4, 40), (8, 30)]
    assert [run.config["model"]["name"] for run in study.runs.values()] == ["tslr", "tslr", "mdm", "mdm"]


def test_options_that_xla_lacks_or_the_user_has_set_are_left_out(monkeypatch):
    options = {"xla_gone": True, "xla_cpu_prefer_vector_width": 512, "xla_cpu_enable_fast_min_max": False}
    monkeypatch.setattr(compiler, "_ALWAYS", options)
    monkeypatch.setenv("XLA_FLAGS", "--xla_cpu_enable_fast_min_max=true")
    assert compiler.compiler_options("cpu", 1, brief=False) == {"xla_cpu_prefer_vector_width": 512}
    assert compiler.compiler_options("gpu", 1, brief=True) == {}
