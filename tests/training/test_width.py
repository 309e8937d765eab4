import sys
from functools import partial
from types import SimpleNamespace

import flax.linen as nn
import jax
import pytest

from eegjax import Network
from eegjax.errors import UserError
from eegjax.layers import Conv, Dense
from eegjax.training import program as programs
from eegjax.training import width
from eegjax.training.program import Program
from eegjax.training.settings import TrainSettings
from tests.helpers import assert_trees_close
from tests.training.engine import X, member, train, trainer

MEMBERS = [member(seed=seed) for seed in range(8)]


class Filter(Network):
    @nn.compact
    def classify(self, x, mode):
        return Dense(self.n_classes)(Conv(1, 3)(x).mean(-1))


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
    program = trainer(MEMBERS, Filter(2), forms=forms).compile()
    assert ("conv_general_dilated" in str(program.traced().jaxpr)) == convolves


def test_a_cpu_takes_one_member_per_device(uncompiled):
    assert trainer(MEMBERS, n_devices=2).compile().lanes == 2


@pytest.mark.parametrize(("batches", "expected"), [(8, 8), (7.9, 4), (2, 2), (0.5, 1)])
def test_no_array_of_a_wave_passes_the_cap(batches, expected, uncompiled, monkeypatch):
    """Here the largest array is the batch. The waves are then made equally full."""
    monkeypatch.setattr(width, "MOST_NUMBERS", int(batches * X[:16].size))
    engine = trainer(MEMBERS, Filter(2), vmap_width=8, forms="matrix")
    assert engine.compile().width == expected


def test_the_trials_on_the_device_do_not_count_towards_the_cap(uncompiled, monkeypatch):
    monkeypatch.setattr(width, "MOST_NUMBERS", X[:32].size)
    assert trainer(MEMBERS, Filter(2), vmap_width=2, forms="matrix").compile().width == 2


@pytest.mark.parametrize(
    ("pools", "unclaimed", "expected"),
    [((2,), (77,), 59), ((2,), (10,), 11), ((60,), (0,), 59), ((2, 2), (77, 5), 6), ((2,), (None,), 59)],
    ids=["alone", "beside another process", "preallocated", "the fullest card", "no answer"],
)
def test_the_budget_leaves_out_what_other_processes_hold(pools, unclaimed, expected, monkeypatch):
    def card(number, pool):
        stats = {"bytes_limit": 60, "bytes_in_use": 1, "pool_bytes": pool}
        return SimpleNamespace(platform="gpu", local_hardware_id=number, memory_stats=stats.copy)

    monkeypatch.setattr(width, "unclaimed_bytes", unclaimed.__getitem__)
    mesh = SimpleNamespace(local_devices=[card(*each) for each in enumerate(pools)])
    assert width.memory_budget(TrainSettings(), mesh) == pytest.approx(0.9 * expected)


def test_a_budget_that_fits_no_member_is_refused():
    with pytest.raises(UserError, match=r"train\.memory_gb"):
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
    assert len(said) == 1 and "8" in said[0]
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
