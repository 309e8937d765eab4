from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view

from eegjax.layers import BatchNorm, Conv, Dense, Dropout, Mode, average_pool, elu, max_pool
from eegjax.layers.weights import constrain
from eegjax.ops.convolution import correlate
from eegjax.ops.cpu.spectral import overlap_save
from eegjax.ops.shapes import WindowTooShort
from tests.helpers import assert_trees_close, noise, random_variables
from tests.layers import literal


def assert_same_with_gradients(form, reference, *inputs):
    def run(form, *inputs):
        y, backward = jax.vjp(form, *inputs)
        return y, backward(jnp.sin(y))

    assert_trees_close(*(jax.jit(partial(run, each))(*inputs) for each in (form, reference)), atol=1e-10)


@pytest.mark.parametrize(
    ("n_samples", "options", "padding"),
    [
        (50, {"features": 6}, (0, 0)),
        (50, {"features": 6, "groups": 2, "stride": 2}, (0, 0)),
        (62, {"features": 4, "size": 15, "groups": 4, "padding": "same"}, (7, 7)),
        (203, {"features": 4, "size": 16, "groups": 4, "padding": "half"}, (8, 8)),
        (203, {"features": 8, "size": 63, "groups": 4, "padding": "same"}, (31, 31)),
        (101, {"features": 40, "size": 11}, (0, 0)),
        (101, {"features": 5, "size": 16, "stride": 3}, (0, 0)),
        (101, {"features": 5, "size": 2, "stride": 5}, (0, 0)),
        (20, {"features": 4, "size": 4, "dilation": 2, "padding": "causal"}, (6, 0)),
    ],
)
def test_conv_is_xlas_convolution(n_samples, options, padding):
    x = noise(2, 4, n_samples)
    conv = Conv(**options)
    kernel = random_variables(conv, x)["params"]["kernel"]
    assert_same_with_gradients(
        lambda x, kernel: conv.apply({"params": {"kernel": kernel}}, x),
        lambda x, kernel: literal.convolve(x, kernel, padding, conv.stride, conv.dilation),
        x,
        kernel,
    )


@pytest.mark.parametrize(("taps", "block", "n_samples"), [(8, 7, 50), (8, 17, 41), (11, 30, 35), (2, 1, 9)])
def test_overlap_save_is_xlas_convolution(taps, block, n_samples):
    x, kernel = noise(2, 3, n_samples), noise(4, 3, taps)
    assert_same_with_gradients(
        lambda x, kernel: overlap_save(block, (0, 0), x.mT, kernel).mT, literal.convolve, x, kernel
    )


@pytest.mark.parametrize("shape", [(6, 2, 1), (4, 1, 32)])
def test_kernels_may_differ_per_trial(shape):
    x, kernels = noise(3, 4, 170), noise(3, *shape)
    expected = np.concatenate([literal.convolve(x[i : i + 1], kernels[i]) for i in range(3)])
    np.testing.assert_allclose(jax.jit(correlate)(x, kernels), expected, atol=1e-11)


@pytest.mark.parametrize(
    ("n_samples", "size", "stride"),
    [(1000, 75, 15), (851, 75, 15), (62, 8, 8), (500, 8, 8), (1001, 8, 8), (300, 7, 3), (750, 750, 750)],
)
def test_pools(n_samples, size, stride):
    x = noise(2, 3, n_samples)
    windows = sliding_window_view(x, size, axis=-1)
    pools = jax.jit(lambda x: (average_pool(x, size, stride), max_pool(x, size)))(x)
    assert_trees_close(pools, (windows[:, :, ::stride].mean(-1), windows[:, :, ::size].max(-1)), atol=1e-12)


@pytest.mark.parametrize(("n_samples", "size"), [(200, 2), (200, 3), (200, 5), (203, 8)])
def test_gradients_of_pools(n_samples, size):
    def by_definition(x):
        windows = x[..., : n_samples // size * size].reshape(2, 3, -1, size)
        return windows.mean(-1) * windows.max(-1)

    assert_same_with_gradients(
        lambda x: average_pool(x, size) * max_pool(x, size), by_definition, noise(2, 3, n_samples)
    )


def test_a_pool_longer_than_the_signal_is_an_error():
    with pytest.raises(WindowTooShort):
        average_pool(jnp.zeros((1, 1, 7)), 8)


@pytest.mark.parametrize("shape", [(5, 3), (5, 3, 2, 4)])
def test_batch_norm_ignores_padding(shape):
    x, mask = noise(*shape) + 2, np.array([1, 1, 0, 1, 0], bool)
    variables = random_variables(BatchNorm(), x, Mode())
    y, state = jax.jit(partial(BatchNorm().apply, mutable=["batch_stats"]))(variables, x, Mode(True, mask))
    expected = jax.jit(partial(literal.batch_norm, train=True))(x[mask], variables["params"], variables["batch_stats"])
    assert_trees_close((np.asarray(y)[mask], state["batch_stats"]), expected, atol=1e-12)


def test_elu_and_its_slope():
    x = np.array([-800.0, -3, -1e-3, 0, 1e-3, 5, 800])
    assert_trees_close(*(jax.jit(jax.vmap(jax.value_and_grad(form)))(x) for form in (elu, jax.nn.elu)), atol=1e-14)


def test_dropout_is_independent_between_positions_and_keys_and_of_the_batch_size():
    @partial(jax.jit, static_argnames="n_trials")
    def drop(seed, n_trials=200):
        return Dropout(0.3).apply({}, jnp.ones((n_trials, 10, 100)), Mode(True), rngs={"dropout": jax.random.key(seed)})

    first, second = np.asarray(drop(0)), np.asarray(drop(1))
    assert set(np.unique(first)) == {0, 1 / 0.7}
    assert first.mean() == pytest.approx(1, abs=0.006)
    for other in (second, *(np.roll(first, 1, axis) for axis in range(3))):
        assert abs(np.corrcoef(first.ravel(), other.ravel())[0, 1]) < 0.009  # four standard errors
    np.testing.assert_array_equal(drop(0, n_trials=7), first[:7])


def test_weights_start_as_in_pytorch():
    params = Dense(2000).init(jax.random.key(0), jnp.zeros((1, 25)))["params"]
    for values in params.values():
        assert 0.199 < abs(values).max() <= 0.2
        assert values.std() == pytest.approx(0.2 / np.sqrt(3), rel=0.05)


def test_max_norm_holds_from_the_start_and_shortens_only_long_rows():
    variables = Dense(2, max_norm=0.1).init(jax.random.key(0), jnp.zeros((1, 2)))
    assert np.linalg.norm(variables["params"]["kernel"], axis=1).max() <= 0.1 + 1e-12
    params = {"kernel": np.array([[3.0, 4.0], [0.03, 0.04]]), "bias": np.array([9.0, 9.0])}
    expected = {"kernel": np.array([[0.06, 0.08], [0.03, 0.04]]), "bias": params["bias"]}
    assert_trees_close(constrain(params, variables["bounds"]), expected, atol=1e-12)
