"""Every form of every op gives its reference's values and gradients, for members side by side."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from eegjax.ops import stem, tiles
from eegjax.ops.attend import attend
from eegjax.ops.bands import normalised_band_sum
from eegjax.ops.convolution import correlate
from eegjax.ops.cpu.bands import Branch
from eegjax.ops.dropout import dropout
from eegjax.ops.gaussian import gaussian_mix
from eegjax.ops.gram import electrode_covariance
from eegjax.ops.moments import filtered_moments
from eegjax.ops.norm import batch_norm
from eegjax.ops.padding import pad_time
from eegjax.ops.plane import filter_plane
from eegjax.ops.pointwise import elu
from eegjax.ops.pooled_filters import pooled_filters
from eegjax.ops.pooling import Pooled, average_pool, variance_pool
from eegjax.ops.rows import per_trial_product, take_trials
from eegjax.ops.stack import Level, convolution_stack
from tests.helpers import assert_forms_agree, noise

REAL = np.array([1.0, 0, 1, 1])


def convolution(**options):
    return partial(correlate, **options)


def moments(padding):
    return lambda x, kernels: filtered_moments(x + 1, kernels, padding, REAL)


def normalised(filters, x, scale, shift, after=jnp.tanh):
    y, *statistics = stem.normalised_filters(filters, x, "half", scale, shift, REAL, 1e-3, after)
    return y, jax.lax.stop_gradient(statistics)


def separable(after):
    return lambda spatial, temporal, *rest: normalised(stem.Separable(spatial, temporal), *rest, after)


def band_sum(x, spatial, *weights):
    branches = [
        Branch(offset, kernel, 1 + offset[::-1], offset**2) for offset, kernel in zip(*[iter(weights)] * 2, strict=True)
    ]
    return normalised_band_sum(x + 1, spatial, branches, REAL, 1e-3, jnp.tanh)


def stack(x, *weights):
    levels = [
        Level(kernel, 1 + kernel[:, 0, 0], kernel[:, 0, 1], pool) for kernel, pool in zip(weights, (1, 2), strict=True)
    ]
    y, seen = convolution_stack(x, levels, "half", REAL, 1e-3)
    return y, [(mean / length, variance) for mean, variance, length in seen]


#: A function, and the shapes of its inputs.
OPS = {
    "dense convolution": (convolution(padding="same"), (2, 3, 300), (40, 3, 8)),
    "convolution of a prime length": (convolution(), (2, 1, 317), (9, 1, 11)),
    "strided grouped convolution": (convolution(padding="half", stride=3), (2, 4, 50), (6, 2, 4)),
    "dilated convolution": (convolution(padding="causal", dilation=2), (2, 4, 20), (4, 4, 3)),
    "depthwise convolution per trial": (convolution(padding="same"), (3, 2, 170), (3, 2, 1, 6)),
    "depthwise convolution": (convolution(padding="causal"), (2, 3, 257), (3, 1, 4)),
    "unpadded depthwise convolution": (convolution(), (2, 3, 9), (2, 3, 1, 9)),
    "grouped convolution per trial": (convolution(), (2, 4, 20), (2, 6, 2, 3)),
    "pointwise convolution": (convolution(stride=2), (2, 4, 9), (6, 2, 1)),
    "convolution with more taps than steps": (convolution(padding="same", stride=2), (2, 4, 6), (6, 2, 5)),
    "convolution of few inputs": (convolution(), (8, 2, 170), (3, 2, 3)),
    "pooled filters": (partial(pooled_filters, after=Pooled(jnp.tanh, 4)), (12, 150), (3, 10), (3,)),
    "attention": (
        partial(attend, draw=(jnp.array([3, 4], jnp.uint32), 0.3)),
        (10, 2, 30, 3),
        (10, 2, 13, 3),
        (10, 2, 13, 3),
    ),
    "plane": (filter_plane, (2, 5, 300), (4, 7)),
    "padding": (partial(pad_time, before=2, after=5), (2, 110)),
    "overlapping pool": (partial(average_pool, size=75, stride=15), (2, 3, 203)),
    "plain pool": (partial(average_pool, size=8), (2, 3, 203)),
    "moving pool": (partial(average_pool, size=7, stride=3), (2, 3, 30)),
    "variance pool": (partial(variance_pool, size=7, ddof=1), (2, 3, 30)),
    "elu": (elu, (50,)),
    "dropout": (lambda x: dropout(x, jnp.array([3, 4], jnp.uint32), 0.3), (4, 3, 9)),
    "batch norm": (lambda x, scale, shift: batch_norm(x + 2, scale, shift, REAL, 1e-3), (4, 3, 9), (3,), (3,)),
    "moments": (moments("same"), (4, 2, 300), (3, 8)),
    "moments of long filters": (moments("half"), (4, 2, 270), (3, 70)),
    "moments without padding": (moments("valid"), (4, 2, 13), (3, 9)),
    "moments of a window shorter than the filter": (moments("same"), (4, 2, 3), (3, 9)),
    "moments of one tap": (moments("same"), (4, 2, 130), (3, 1)),
    "stem that mixes its maps": (separable(partial(jax.nn.softmax, axis=1)), (5, 3), (5, 6), (4, 3, 270), (5,), (5,)),
    "pooled stem of many electrodes": (separable(Pooled(elu, 9, 6)), (3, 5), (3, 34), (4, 5, 76), (3,), (3,)),
    "stem with rows of 1,024 numbers": (separable(Pooled(elu, 4)), (2, 8), (2, 3), (4, 8, 126), (2,), (2,)),
    "dense stem": (normalised, (5, 3, 6), (4, 3, 40), (5,), (5,)),
    "sum of bands": (band_sum, (4, 3, 2, 21), (4, 3, 5, 2), (5,), (5, 12), (5,), (5, 3), (5,), (5, 1)),
    "stack": (stack, (4, 2, 21), (3, 2, 4), (5, 3, 4)),
    "covariance": (electrode_covariance, (2, 2, 3, 20)),
    "gaussian": (lambda x, alpha: gaussian_mix(x, 0.1 * alpha), (12, 3, 30), ()),
    "capped gaussian": (lambda x: jnp.arcsinh(gaussian_mix(x, -3.0)), (2, 3, 8)),
    "product per trial": (per_trial_product, (3, 4, 2), (3, 2, 9)),
    "take": (lambda x: take_trials(x, jnp.array([2, 0, 2]), jnp.tanh), (3, 2, 4)),
}


@pytest.mark.parametrize("name", OPS)
def test_forms_agree(name, monkeypatch):
    monkeypatch.setattr(stem, "MIN_TILED_SIZE", 0)
    monkeypatch.setattr(tiles, "CPU_TILE_BYTES", 15_000)
    monkeypatch.setattr(tiles, "TPU_TILE_BYTES", 30_000)
    op, *shapes = OPS[name]

    def with_gradients(*inputs):
        outputs, backward = jax.vjp(op, *inputs)
        return outputs, backward(jax.tree.map(jnp.sin, outputs))

    assert_forms_agree(jax.vmap(with_gradients), *(noise(2, *shape, seed=i) for i, shape in enumerate(shapes)))
