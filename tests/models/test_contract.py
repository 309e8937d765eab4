"""What every registered model promises: in one training step of a small version, and through the engine."""

import re
from fnmatch import fnmatch
from functools import partial

import jax
import numpy as np
import pytest
from flax.traverse_util import flatten_dict

import eegjax
from eegjax.decoding.forward import Forward
from eegjax.layers import Mode
from eegjax.layers.weights import constrain
from eegjax.models.shapes import variable_shapes
from eegjax.ops.forms import in_form
from eegjax.ops.shapes import WindowTooShort
from eegjax.store import checkpoints
from eegjax.training.batches import transformed
from eegjax.training.check import outcome
from eegjax.training.member import kept_variables
from eegjax.training.program import wave_function, wave_shapes
from tests.helpers import assert_trees_equal, noise, random_like
from tests.training.engine import member, trainer

X = 10 * noise(12, 4, 640).astype(np.float32)
X[1] = 0  # a flat trial
X[11] *= 100  # only ever padding
Y = np.arange(12, dtype=np.int32) % 3
ATTENTION = {"kamnet": "kam", "basenet": "se"}

BANDS = ((4, 16), (16, 40))
#: Every kind of layer stays, but is repeated less often and has fewer maps. Other models keep their defaults.
SMALL = {
    "adfcnn": {"filters": 3, "long_size": 9, "short_size": 6, "long_pool": 8, "pool_size": 15, "pool_stride": 5},
    "atcnet": {"filters": 2, "temporal_size": 8, "second_size": 4, "windows": 2, "causal_blocks": 1, "first_pool": 4},
    "basenet": {"filters": 4, "temporal_size": 5, "pool_size": 15, "pool_stride": 5, "separable_size": 3},
    "cbameegnet": {"filters": 2, "temporal_size": 8, "separable_size": 4, "kernel_size": 3},
    "deepconvnet": {"filters": (3, 4), "temporal_size": 4},
    "dmsacnn": {"branches": 2, "filters": 2, "temporal_size": 5},
    "eegconformer": {"filters": 4, "temporal_size": 5, "blocks": 1, "heads": 2},
    "eegnet": {"filters": 2, "temporal_size": 8, "separable_size": 4, "maps": 4},
    "eegsimpleconv": {"maps": 4, "blocks": 1, "kernel_size": 3},
    "eegtcnet": {"filters": 2, "temporal_size": 8, "separable_size": 4, "causal_maps": 6, "causal_blocks": 1},
    "eisatcfusion": {"filters": 4, "temporal_size": 8, "inception_sizes": (4, 3, 2), "heads": 2, "causal_blocks": 1},
    "fbcnet": {"bands": BANDS, "depth": 2},
    "fbcsp": {"bands": BANDS},
    "fbmsnet": {"bands": BANDS, "filters": 4, "temporal_sizes": (3, 5), "depth": 2},
    "ifnet": {"temporal_sizes": (5, 3), "maps": 4},
    "kamnet": {"filters": 2, "maps": 4},
    "mdconvnet": {"filters": 2, "temporal_size": 8, "second_size": 4, "gate_width": 4},
    "msattnet": {"bands": BANDS, "temporal_sizes": (5, 3), "maps": 4, "patch_size": 25},
    "s3t": {"patterns": 1, "temporal_size": 5, "width": 4, "blocks": 1, "heads": 2},
    "shallownet": {"filters": 4, "temporal_size": 5},
    "stascnn": {"filters": 4, "temporal_size": 5},
    "tcformer": {
        "filters": 2,
        "temporal_sizes": (4, 8),
        "group_maps": 8,
        "second_size": 4,
        "heads": 2,
        "key_heads": 1,
        "blocks": 1,
        "causal_blocks": 1,
    },
    "tsception": {"filters": 2, "temporal_seconds": (0.04, 0.02), "spatial_filters": 2, "hidden": 8},
    "tsfcnet": {"bands": BANDS, "temporal_sizes": (3, 5), "maps": 2, "time_frequency_size": 4, "windows": 2},
    "tsseffnet": {"filters": 4, "temporal_size": 3, "maps": 16, "blocks": 1, "wavelet_maps": 10, "spectral_size": 3},
}

#: Layers whose bias shifts a whole map before a batch norm, which subtracts it again. Its true gradient is zero.
BEFORE_A_NORM = {
    "adfcnn": ["*/temporal", "*/temporal_norm", "short/spatial", "pointwise"],
    "atcnet": ["body/stem/temporal_norm", "tcn/conv_?"],
    "basenet": ["stem/temporal_norm"],
    "basenetsteps": ["stem/temporal_norm"],
    "cbameegnet": ["body/stem/temporal_norm"],
    "deepconvnet": ["temporal"],
    "dmsacnn": ["branch_?/spatial", *(f"branch_{i}/temporal_{i}" for i in range(3))],
    "eegconformer": ["stem/temporal", "stem/spatial"],
    "eegnet": ["body/stem/temporal_norm"],
    "eegtcnet": ["body/stem/temporal_norm", "tcn/conv_?"],
    "eisatcfusion": ["stem/temporal_norm"],
    "fbcnet": ["spatial"],
    "fbmsnet": ["spatial", "temporal_norm"],
    "kamnet": ["stem/temporal_norm"],
    "msattnet": ["branches/temporal_norm_?"],
    "s3t": ["temporal"],
    "shallownet": ["stem/temporal"],
    "stascnn": ["stem/temporal"],
    "tcformer": ["stem_?/temporal_norm", "tcn/conv_?"],
    "tsfcnet": ["spatial", "spectral", "temporal_norm", "time_frequency"],
    "tsseffnet": ["stem/temporal", "spectral", "fusion"],
}
#: So is that of a key's bias, which adds the same to all the scores of a query.
BEFORE_A_SOFTMAX = {
    "atcnet": ["windows/self_attention/key"],
    "eegconformer": ["transformer/self_attention/key"],
    "s3t": ["transformer/self_attention/key"],
    "stascnn": ["*_attention/key"],
}


def small(name):
    return eegjax.create_model(name, 3, ATTENTION.get(name), **SMALL.get(name, {}))


#: These comparators are slow to compile. EEGTCNet stays, so that the default tests train a causal block.
SLOW = {"adfcnn", "atcnet", "eisatcfusion", "ifnet", "s3t", "tcformer", "tsfcnet", "tsseffnet"}


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=pytest.mark.slow) if name in SLOW else name for name in eegjax.list_models()]
)
@jax.enable_x64()  # in which a gradient that is only rounding error is easily told from a small one
def test_one_step(name):
    model = small(name)
    rows = noise(5, *jax.eval_shape(model.transform, X[:1, :, :128]).shape[1:]) + noise(5, 1, 1, seed=1)
    rows[1] = 0
    variables = variables_and_bounds(model, rows)
    variables |= {"fitted": model.fit(rows, Y[:5])} if model.defines("fit") else {}

    @jax.jit
    def step(variables, rows):
        logits = model.apply(variables, rows, Mode(), method="classify")
        if "params" not in variables:
            return logits, None, None
        far_out = jax.tree.map(lambda weights: 1e3 * weights, variables["params"])
        return logits, outcome(model, variables, rows, np.arange(5) < 4), constrain(far_out, variables["bounds"])

    logits, trained, bounded = jax.device_get(step(variables, rows))
    beside_a_loud_trial, repadded, _ = jax.device_get(step(variables, np.concatenate([rows[:4], 100 * rows[4:]])))
    assert logits.shape == (5, 3)
    assert np.isfinite(logits).all()
    np.testing.assert_allclose(beside_a_loud_trial[:4], logits[:4], atol=1e-9)
    if "params" in variables:
        assert without_gradient(trained.gradients, rounding=1e-12) == cancelled(name, trained.gradients)
        assert_padding_changes_nothing(trained.gradients, trained, repadded, tolerance=1e-9)
        assert_bounds_hold(variables | {"params": bounded})
        forward = partial(model.apply, mode=Mode(train=True), method="classify", mutable=True)
        with jax.enable_x64(False):
            assert_lowers_for_a_tpu(
                jax.jit(lambda *inputs: forward(*inputs, rngs={"dropout": jax.random.key(0)})), variables, rows
            )


def variables_and_bounds(model, rows):
    """Random weights and the true bounds. The initialisers, which are slow to compile, are only traced."""
    variables = {}

    @jax.jit
    def bounds(rows):
        traced = model.init(jax.random.key(0), rows, Mode(), method="classify")
        variables.update(random_like(traced, scale=0.3))
        return traced.get("bounds", {})

    return {"bounds": jax.device_get(bounds(rows))} | variables


@pytest.mark.parametrize("name", ["shallownet", "fbcnet", "fbcsp"])  # with dropout, with a transform, and only fitted
def test_small_models_in_the_engine(name, tmp_path):
    assert_keeps_the_contract_in_the_engine(name, small(name), X[..., :128], tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize("name", eegjax.list_models())
def test_every_model_in_the_engine(name, tmp_path, quick_compilation):
    assert_keeps_the_contract_in_the_engine(name, eegjax.create_model(name, 3, ATTENTION.get(name)), X, tmp_path)


def assert_keeps_the_contract_in_the_engine(name, model, x, folder):
    members = [member(train=range(6), learning_rate=10.0) for _ in range(2)] + [member("b", train=range(7))]
    engine = trainer(members, model, transformed(model, x), Y, scale="none", epochs=1, vmap_width=3)
    engine.trials.assignments[1].train[6:] = 11
    first = engine.states[2]
    list(engine.waves())
    plain, repadded, state = engine.states

    if "params" in state["variables"]:
        assert not any(state["failed_epoch"] for state in engine.states)
        steps = jax.tree.map(np.subtract, state["variables"]["params"], first["variables"]["params"])
        still = without_gradient(state["adam"]["mu"]) | without_gradient(steps)
        if name == "stascnn":  # its attention is multiplied by a weight that starts at zero
            still = {path for path in still if not re.search("_attention/(query|key)/", path)}
        assert still <= cancelled(name, steps)
        a, b = ((s["adam"]["mu"], s["variables"].get("batch_stats"), s["history"]) for s in (plain, repadded))
        assert_padding_changes_nothing(plain["adam"]["mu"], a, b, tolerance=1e-4)
        assert_bounds_hold(plain["variables"])
        shapes = wave_shapes(engine.mesh, 3, engine.states[0], *engine.trials.shapes(len(x)))
        assert_lowers_for_a_tpu(wave_function(engine.recipe, engine.mesh), *shapes)

    in_batch = Forward(model, "none").probabilities(kept_variables(state), {}, x[:5])
    assert in_batch.shape == (5, 3)
    np.testing.assert_allclose(in_batch.sum(1), 1, atol=1e-5)
    checkpoints.save(folder, checkpoints.Checkpoint({("b", 0, 0): state}, {}))
    restored = checkpoints.load(folder, pytest.fail).states["b", 0, 0]
    assert_trees_equal(restored, state)
    alone = Forward(model, "none").probabilities(kept_variables(restored), restored["scaler"], x[3:4])
    np.testing.assert_allclose(alone, in_batch[3:4], atol=1e-4)


def without_gradient(gradients, rounding=0.0):
    sizes = {path: abs(gradient).max() for path, gradient in flatten_dict(gradients, sep="/").items()}
    assert np.isfinite(list(sizes.values())).all()
    return {path for path, size in sizes.items() if size <= rounding * max(sizes.values())}


def cancelled(name, params):
    layers = BEFORE_A_NORM.get(name, []) + BEFORE_A_SOFTMAX.get(name, [])
    return {path for path in flatten_dict(params, sep="/") if any(fnmatch(path, f"{layer}/bias") for layer in layers)}


def assert_padding_changes_nothing(gradients, a, b, tolerance):
    largest = max(abs(gradient).max() for gradient in jax.tree.leaves(gradients))
    jax.tree.map(lambda a, b: np.testing.assert_allclose(a, b, rtol=tolerance, atol=tolerance * largest), a, b)


def assert_bounds_hold(variables):
    params = flatten_dict(variables["params"])
    for (*path, kind), bound in flatten_dict(variables.get("bounds", {})).items():
        weights = params[tuple(path)]
        if kind == "max_norm":
            assert np.linalg.norm(weights.reshape(len(weights), -1), axis=1).max() == pytest.approx(bound, rel=1e-4)
        else:
            assert bound[0] <= weights.min() <= weights.max() <= bound[1]


def assert_lowers_for_a_tpu(function, *inputs):
    with in_form("auto", "tpu"):
        traced = function.trace(*inputs)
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
