"""The loops over tiles and members give what the plain computation gives, under every transformation."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from eegjax.ops import rows, tiles
from eegjax.ops.cpu.spectral import overlap_save
from eegjax.ops.cpu.stem import map_by_map
from eegjax.ops.forms import by_form, in_form, on_every_platform
from eegjax.ops.pooling import Pooled
from tests.helpers import assert_trees_close, noise

X, WEIGHTS = noise(3, 10, 2, 21), noise(3, 4, 2, 5, seed=1)  # three members of ten trials
REAL = np.arange(10) % 4 > 0


def convolve(weights, x):
    return jax.lax.conv(x, weights, (1,), "VALID")


def rectified(weights, x):
    return jnp.tanh(convolve(weights, x))


def normalised(weights, x):
    h = convolve(weights[:, :, :1] * weights[:, :1], x)
    mean, variance = h[REAL].mean((0, 2))[:, None], h[REAL].var((0, 2))[:, None]
    return jnp.tanh((h - mean) / jnp.sqrt(variance + 1e-5) * weights[:, 0, :1] + weights[:, 1, :1])[REAL]


def normalised_in_tiles(weights, x):
    scale, shift = weights[:, 0, 0], weights[:, 1, 0]
    filters = weights[:, :, 0], weights[:, 0]
    return map_by_map(*filters, x, scale, shift, REAL.astype(float), 1e-5, Pooled(jnp.tanh, 1))[0][REAL]


def rectified_in_tiles(weights, x):
    return rows.rowwise(rectified, x, row_size=4 * 17, weights=(weights,))


def pointwise(product, weights, x):
    return product(weights[..., 0] * x[:, :1, :1], x)


FORMS = {
    "in_tiles": (rectified_in_tiles, rectified),
    "map_by_map": (normalised_in_tiles, normalised),
    "overlap_save": (lambda weights, x: overlap_save(6, (0, 0), x.mT, weights).mT, convolve),
    "per_trial_product": (partial(pointwise, rows.per_trial_product), partial(pointwise, jnp.matmul)),
}


@pytest.fixture(autouse=True)
def two_trials_per_tile(monkeypatch):
    monkeypatch.setattr(tiles, "CPU_TILE_BYTES", 2 * 4 * 17 * 8)


def with_gradients(form):
    return jax.value_and_grad(lambda weights, x: jnp.sin(form(weights, x)).sum(), (0, 1))


@pytest.mark.parametrize("axes", [(0, 0), (None, 0), (0, None)])
@pytest.mark.parametrize("name", FORMS)
def test_members_keep_their_own_weights_and_trials(name, axes):
    inputs = [each[0] if axis is None else each for each, axis in zip((WEIGHTS, X), axes, strict=True)]
    results = (jax.jit(jax.vmap(with_gradients(form), axes))(*inputs) for form in FORMS[name])
    assert_trees_close(*results, atol=1e-10)


@pytest.mark.parametrize("name", FORMS)
def test_a_grid_of_weights_and_trials(name):
    grids = (jax.vmap(jax.vmap(with_gradients(form), (0, None)), (None, 0)) for form in FORMS[name])
    assert_trees_close(*(jax.jit(grid)(WEIGHTS, X[:2]) for grid in grids), atol=1e-10)


@pytest.mark.parametrize("name", FORMS)
def test_gradient_of_a_gradient(name):
    def penalty(form, weights, x):
        return jnp.square(with_gradients(form)(weights, x)[1][1]).sum()

    results = (jax.jit(jax.grad(partial(penalty, form)))(WEIGHTS[0], X[0]) for form in FORMS[name])
    assert_trees_close(*results, atol=1e-8)


def test_members_pass_through_a_tile_one_by_one():
    with in_form("cpu", "cpu"):
        program = jax.jit(jax.vmap(rectified_in_tiles)).lower(WEIGHTS, X).as_text()
    assert "(tensor<2x2x21xf64>, tensor<4x2x5xf64>) -> tensor<2x4x17xf64>" in program


def test_only_the_chosen_form_is_traced():
    @jax.jit
    def op(x):
        return by_form(x, reference=jnp.tan, cpu=jnp.sin, matrix=jnp.cos)

    def traced(function=op):
        program = str(jax.make_jaxpr(function)(1.0))
        return {name for name in ("sin", "cos", "tan") if f"= {name} " in program}

    cases = {("auto", "cpu"): "sin", ("auto", "gpu"): "cos", ("auto", "tpu"): "cos", ("reference", "gpu"): "tan"}
    for choice, expected in (cases | {("matrix", "cpu"): "cos", ("cpu", "tpu"): "sin"}).items():
        with in_form(*choice):
            assert traced() == {expected}
    assert traced() == {"sin"}
    assert traced(partial(on_every_platform, op)) == {"sin", "cos"}
