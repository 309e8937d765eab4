"""Whole models in every form: outputs, gradients and batch statistics, in float64 and under a mask."""

from functools import partial

import jax
import numpy as np
import pytest

import eegjax
from eegjax.attention import ATTENTION
from eegjax.layers import Mode
from eegjax.ops import stem, tiles
from eegjax.ops.forms import in_form
from eegjax.training.check import outcome
from tests.helpers import FORMS, assert_forms_agree, noise, random_variables

MASK = np.array([[True, True, False, True], [True, False, True, True]])  # of two members
#: Few maps, since a CPU takes minutes for a convolution with many groups in float64.
SMALL = {
    "basenet": {"attention": "se", "filters": 4, "maps": 4},
    "cbameegnet": {"filters": 2, "temporal_size": 9, "maps": 4},
    "dmsacnn": {"filters": 2},
    "ifnet": {"maps": 4},
    "kamnet": {"attention": "kam", "filters": 2, "maps": 4},
    "mdconvnet": {"filters": 2, "second_size": 8},
    "msattnet": {"maps": 2, "bands": ((4, 16), (16, 40)), "temporal_sizes": (31, 3)},
    "shallownet": {"filters": 4},
}
CASES = [
    *((name, {}) for name in eegjax.list_models() if name not in ("fbcsp", "tslr", "mdm")),  # which have no weights
    ("shallownet", {"cropped": True, "crop_steps": 5}),
    ("msattnet", {"depthwise": False}),
]


@pytest.fixture(autouse=True)
def float64_and_small_tiles(monkeypatch, quick_compilation):
    monkeypatch.setattr(stem, "MIN_TILED_SIZE", 0)
    monkeypatch.setattr(tiles, "TPU_TILE_BYTES", 400_000)
    with jax.enable_x64():
        yield


def assert_trains_alike(model, n_samples, forms=FORMS):
    x = noise(2, 4, *jax.eval_shape(model.transform, np.zeros((1, 3, n_samples))).shape[1:]) + 0.3
    x[~MASK] *= 30
    variables = random_variables(model, np.zeros((1, 3, n_samples)), scale=0.2)
    variables |= {"fitted": model.fit(x[0], np.arange(4) % 2)} if model.defines("fit") else {}
    members = jax.tree.map(lambda leaf: np.stack([leaf, 0.9 * leaf]), variables)
    assert_forms_agree(jax.vmap(partial(outcome, model)), members, x, MASK, forms=forms)


@pytest.mark.parametrize(
    "name",
    [
        "basenet",
        "shallownet",
        *(pytest.param(name, marks=pytest.mark.slow) for name in ("cbameegnet", "kamnet", "mdconvnet", "msattnet")),
    ],
)
def test_the_matrix_form_of_models_that_use_every_op(name):
    assert_trains_alike(eegjax.create_model(name, 2, **SMALL[name]), 300, FORMS[:3])


@pytest.mark.parametrize("platform", ["gpu", "tpu"])
@pytest.mark.parametrize("name", ["basenet", "kamnet", "mdconvnet"])
def test_half_precision_leaves_gradients_and_statistics_single(name, platform):
    model = eegjax.create_model(name, 2, **SMALL[name])
    with jax.enable_x64(False), in_form("matrix", platform):
        x = jax.eval_shape(model.transform, jax.ShapeDtypeStruct((4, 3, 300), "bfloat16"))
        variables = jax.eval_shape(partial(model.init, mode=Mode(), method="classify"), jax.random.key(0), x)
        _, *single = jax.eval_shape(partial(outcome, model), variables, x, MASK[0])
    assert {leaf.dtype for leaf in jax.tree.leaves(single)} == {np.dtype("f4")}


@pytest.mark.slow
@pytest.mark.parametrize(("name", "options"), CASES)
def test_every_model(name, options):
    assert_trains_alike(eegjax.create_model(name, 2, **SMALL.get(name, {}) | options), 640)


@pytest.mark.slow
@pytest.mark.parametrize("name", ATTENTION.names())
def test_attention_in_basenet(name):
    assert_trains_alike(eegjax.create_model("basenet", 2, name, filters=2, temporal_size=3, maps=8), 300)


@pytest.mark.parametrize(
    "name", [pytest.param(n, marks=() if n in ("se", "cbam", "kam") else pytest.mark.slow) for n in ATTENTION.names()]
)
def test_attention_alone(name):
    module, x = ATTENTION.get(name)(), noise(4, 8, 20)
    variables = random_variables(module, x, Mode())

    def step(params, x):
        y, changed = module.apply(variables | {"params": params}, x, Mode(True, MASK[0]), mutable=["batch_stats"])
        return jax.numpy.sin(y[MASK[0]]).sum(), (y, changed)

    assert_forms_agree(jax.grad(step, (0, 1), has_aux=True), variables.get("params", {}), x)
