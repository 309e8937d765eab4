"""In float32, the batch norms' statistics hold at any offset, also where a matrix unit rounds its factors."""

from functools import partial

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax
from numpy.lib.stride_tricks import sliding_window_view

from eegjax.layers import BatchNorm, Mode
from eegjax.layers.bandwise import fold_norm
from eegjax.ops import moments, stem
from eegjax.ops.forms import in_form
from eegjax.ops.moments import filtered_moments
from eegjax.ops.norm import batch_norm
from eegjax.ops.padding import widths
from eegjax.ops.stack import Level, convolution_stack
from tests.helpers import FORMS, noise

REAL = np.array([1, 0, 1, 1], np.float32)
ONES = np.ones(3, np.float32)
#: One for all, one for each electrode, and one for each electrode of each trial; in deviations of the signal.
OFFSETS = (0, 100, 10_000, 10_000 * noise(3, 1, seed=1), 10_000 * noise(4, 3, 1, seed=2))
every_form = pytest.mark.parametrize("form", FORMS, ids="-".join)


@pytest.fixture(autouse=True)
def float64():
    """Overrides the one that gives other tests of ops double precision."""


@pytest.fixture
def in_tf32(monkeypatch):
    """As on a GPU, the factors of the stem's convolution and of the Gram matrices keep ten bits."""

    def rounding(function, n_factors):
        def rounded(*inputs):
            return function(*(lax.reduce_precision(each, 8, 10) for each in inputs[:n_factors]), *inputs[n_factors:])

        return rounded

    def install(form):
        if form[0] == "matrix":
            monkeypatch.setattr(moments, "time_gram", rounding(moments.time_gram, 1))
            monkeypatch.setattr(stem, "correlate", rounding(stem.correlate, 2))

    return install


def assert_right(function, outputs_of, form, rtol=2e-3):
    """`function` gives the mean and the variance of what `outputs_of` computes in float64, with its maps on axis 1."""
    with in_form(*form):
        compiled = jax.jit(function).lower(jnp.zeros((4, 3, 200))).compile()
    for offset in OFFSETS:
        x = (noise(4, 3, 200) + offset).astype(np.float32)
        maps = np.moveaxis(outputs_of(x[REAL > 0].astype(float)), 1, 0)
        maps, (mean, variance) = maps.reshape(len(maps), -1), compiled(x)
        np.testing.assert_allclose(variance, maps.var(1), rtol=rtol)
        assert (abs(mean - maps.mean(1)) < rtol * maps.std(1) + 1e-6 * abs(x).max()).all()


def windows(x, taps, padding="valid"):
    return sliding_window_view(np.pad(x, ((0, 0), (0, 0), widths(taps, padding))), taps, -1)


@every_form
@pytest.mark.parametrize("padding", ["valid", "same"])
def test_after_temporal_filters(form, padding, in_tf32):
    """The last filter passes no offset, so nothing hides an error."""
    in_tf32(form)
    kernels = np.r_[noise(2, 4), [[1, -2, 2, -1]]].astype(np.float32)
    assert_right(
        lambda x: filtered_moments(x, kernels, padding, REAL)[:2],
        lambda x: np.einsum("betk,mk->bmet", windows(x, 4, padding), kernels),
        form,
    )


@every_form
def test_of_a_plain_norm(form):
    assert_right(lambda x: batch_norm(x, ONES, ONES, REAL, 1e-5)[1:], lambda x: x, form)


@every_form
def test_of_a_stem(form, in_tf32, monkeypatch):
    in_tf32(form)
    monkeypatch.setattr(stem, "MIN_TILED_SIZE", 0)
    filters = stem.Separable(*(jnp.asarray(noise(3, n, seed=n), jnp.float32) for n in (3, 4)))
    assert_right(
        lambda x: stem.normalised_filters(filters, x, "valid", ONES, ONES, REAL, 1e-5, jnp.tanh)[1:],
        lambda x: np.einsum("betk,me,mk->bmt", windows(x, 4), *filters),
        form,
        rtol=1e-2,  # the kernel is rounded too
    )


def test_of_a_stack_with_its_maps_last():
    kernel = noise(3, 3, 2).astype(np.float32)
    assert_right(
        lambda x: convolution_stack(x, [Level(kernel, ONES, ONES, 1)], "valid", REAL, 1e-5)[1][0][:2],
        lambda x: np.einsum("betk,mek->bmt", windows(x, 2), kernel),
        ("cpu", "cpu"),
    )


class Folded(nn.Module):
    @nn.compact
    def __call__(self, x, filters):
        norms = {name: BatchNorm(momentum=1.0, name=name) for name in ("maps", "band")}
        fold_norm(norms["maps"], x[:, None], filters, Mode(train=True, mask=REAL > 0))
        fold_norm(BatchNorm(), x[:, None], filters, Mode(train=True, mask=REAL > 0), band_norm=norms["band"])


@every_form
@pytest.mark.parametrize("norm", ["maps", "band"])
def test_after_a_filter_bank(form, norm):
    filters = np.r_[noise(2, 3), [[1, -2, 1]]].astype(np.float32)

    def statistics(x):
        apply = partial(Folded().apply, mutable=True)
        tracked = apply(Folded().init(jax.random.key(0), x, filters[None]), x, filters[None])[1]["batch_stats"][norm]
        return tracked["mean"], tracked["var"] * (1 - 1 / (600 if norm == "maps" else 1800))

    assert_right(statistics, lambda x: filters @ x if norm == "maps" else x[:, None], form)
