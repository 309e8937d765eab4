import sys
from functools import partial

import jax
import pytest

from eegjax.errors import UserError
from eegjax.training import program as programs
from eegjax.training.program import Program
from tests.helpers import assert_trees_close
from tests.training.engine import X, member, train, trainer

MEMBERS = [member(seed=seed) for seed in range(8)]


@pytest.fixture
def uncompiled(monkeypatch):
    monkeypatch.setattr(programs, "_compile", lambda *_: None)
    monkeypatch.setattr(Program, "scratch_bytes", 0)


def test_the_width_follows_the_memory_budget():
    roomy = trainer(MEMBERS, memory_gb=1.0).compile()
    budget = 0.65 * roomy.planned_bytes
    tight = trainer(MEMBERS, memory_gb=budget / 1e9).compile()
    assert (roomy.width, tight.width) == (8, 4)
    assert tight.planned_bytes <= budget


@pytest.mark.parametrize(("forms", "convolves"), [("auto", False), ("matrix", True)])
def test_the_program_has_the_chosen_form(forms, convolves, uncompiled):
    program = trainer(MEMBERS, forms=forms).compile()
    assert ("conv_general_dilated" in str(program.traced().jaxpr)) == convolves


def test_a_cpu_takes_one_member_per_device(uncompiled):
    assert trainer(MEMBERS, n_devices=2).compile().lanes == 2


def test_a_budget_that_fits_no_member_is_refused():
    with pytest.raises(UserError, match=r"Not even one member fits in train\.memory_gb"):
        trainer(MEMBERS, memory_gb=1.1 * X[:40].nbytes / 1e9).compile()


def test_running_out_of_memory_narrows_the_wave_and_loses_nothing(monkeypatch):
    call, said = Program.__call__, []

    def on_a_small_device(program, *wave):
        if program.width > 4:
            raise jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: Out of memory while trying to allocate")
        return call(program, *wave)

    monkeypatch.setattr(Program, "__call__", on_a_small_device)
    engine = trainer(MEMBERS, memory_gb=1.0)
    engine.say = said.append
    list(engine.waves())
    assert engine.program.width == 4
    assert "out of memory at a vmap width of 8" in said[0]
    assert_trees_close(engine.states, train(MEMBERS), atol=2e-5)


@pytest.mark.skipif(sys.platform != "linux", reason="counts Linux's memory mappings")
@pytest.mark.parametrize(("allowed", "expected"), [(10**6, []), (100, ["forgotten"])])
def test_earlier_programs_are_dropped_before_the_process_runs_out_of_mappings(
    uncompiled, monkeypatch, tmp_path, allowed, expected
):
    (limit := tmp_path / "max_map_count").write_text(f"{allowed}\n")
    monkeypatch.setattr("eegjax.memory._MOST_MAPPINGS", limit)
    monkeypatch.setattr(programs, "forget_programs", partial((calls := []).append, "forgotten"))
    trainer(MEMBERS).compile()
    assert calls == expected
