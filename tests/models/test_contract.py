"""What every registered model promises, checked through the engine that trains it."""

import re

import jax
import numpy as np
import pytest
from flax.traverse_util import flatten_dict

import eegjax
from eegjax.ops.forms import in_form
from eegjax.ops.shapes import WindowTooShort
from eegjax.runs import checkpoints
from eegjax.runs.shapes import variable_shapes
from eegjax.training.batches import probabilities, transformed
from eegjax.training.member import kept_variables
from eegjax.training.program import wave_function, wave_shapes
from tests.helpers import assert_trees_equal, noise
from tests.training.engine import member, trainer

X = 10 * noise(12, 4, 640).astype(np.float32)
X[1] = 0  # a flat trial
X[11] *= 100  # only ever padding
Y = np.arange(12, dtype=np.int32) % 3
ATTENTION = {"kamnet": "kam", "basenet": "se"}


pytestmark = pytest.mark.usefixtures("quick_compilation")


@pytest.mark.parametrize("name", eegjax.list_models())
def test_contract(name, tmp_path):
    model = eegjax.create_model(name, 3, ATTENTION.get(name))
    members = [member(train=range(6), learning_rate=10.0) for _ in range(2)] + [member("b", train=range(7))]
    engine = trainer(members, model, transformed(model, X), Y, scale="none", epochs=1, vmap_width=3)
    engine.trials.assignments[1].train[6:] = 11
    first = engine.states[2]
    list(engine.waves())
    plain, repadded, state = engine.states

    if "params" in state["variables"]:
        assert not any(state["failed_epoch"] for state in engine.states)
        assert_finite_gradients_reach_the_weights(first, state)
        assert_padding_changes_nothing(plain, repadded)
        assert_bounds_hold(plain["variables"])
        assert_lowers_for_a_tpu(engine)

    in_batch = probabilities(model, "none", kept_variables(state), {}, X[:5])
    assert in_batch.shape == (5, 3)
    np.testing.assert_allclose(in_batch.sum(1), 1, atol=1e-5)
    checkpoints.save(tmp_path, checkpoints.Checkpoint({("b", 0, 0): state}, {}))
    restored = checkpoints.load(tmp_path, pytest.fail).states["b", 0, 0]
    assert_trees_equal(restored, state)
    alone = probabilities(model, "none", kept_variables(restored), restored["scaler"], X[3:4])
    np.testing.assert_allclose(alone, in_batch[3:4], atol=1e-4)


def assert_finite_gradients_reach_the_weights(before, after):
    gradients = jax.tree.leaves(after["adam"]["mu"])
    assert all(np.isfinite(gradient).all() for gradient in gradients)
    moved = jax.tree.map(lambda a, b: (a != b).any(), before["variables"]["params"], after["variables"]["params"])
    assert np.mean(jax.tree.leaves(moved)) > 0.5


def assert_padding_changes_nothing(a, b):
    a, b = ((state["adam"]["mu"], state["variables"].get("batch_stats"), state["history"]) for state in (a, b))
    largest = max(abs(gradient).max() for gradient in jax.tree.leaves(a[0]))
    jax.tree.map(lambda a, b: np.testing.assert_allclose(a, b, rtol=1e-4, atol=1e-4 * largest), a, b)


def assert_bounds_hold(variables):
    params = flatten_dict(variables["params"])
    for (*path, kind), bound in flatten_dict(variables.get("bounds", {})).items():
        weights = params[tuple(path)]
        if kind == "max_norm":
            assert np.linalg.norm(weights.reshape(len(weights), -1), axis=1).max() == pytest.approx(bound, rel=1e-4)
        else:
            assert bound[0] <= weights.min() <= weights.max() <= bound[1]


def assert_lowers_for_a_tpu(engine):
    shapes = wave_shapes(engine.mesh, 3, engine.states[0], *engine.trials.shapes(len(X)))
    with in_form("auto", "tpu"):
        traced = wave_function(engine.recipe, engine.mesh).trace(*shapes)
    program = traced.lower(lowering_platforms=("tpu",)).as_text()
    assert "stablehlo.dot_general" in program
    assert not re.search(r"f64\b|callback|inlineable", program)


@pytest.mark.parametrize("name", eegjax.list_models())
def test_any_channel_count_class_count_and_rate_and_a_short_window(name):
    model = eegjax.create_model(name, 5, sfreq=100.0)
    x = jax.ShapeDtypeStruct((2, 1, 777), np.float32)
    assert jax.eval_shape(model.init_with_output, jax.random.key(0), x)[0].shape == (2, 5)
    if name != "eegsimpleconv":  # its padding and pooling take a single sample
        with pytest.raises(WindowTooShort):
            variable_shapes(model, 3, 1)
