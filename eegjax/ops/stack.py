"""This op applies dense convolutions one after another, each with a batch norm, a max pool and a ReLU."""

from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from eegjax.ops.convolution import correlate
from eegjax.ops.cpu.passes import pad_by_copy, shifted_copies, transposed
from eegjax.ops.cpu.spectral import MapsLast, cheapest_block, overlap_save
from eegjax.ops.forms import by_form
from eegjax.ops.norm import batch_norm, moments_in_one_pass
from eegjax.ops.padding import Padding, widths
from eegjax.ops.pooling import max_pool
from eegjax.ops.shapes import Maps, NewMaps, PerMap, Real, output_length
from eegjax.ops.tiles import each_tile

#: These are a norm's mean and variance, which have no gradient, and the samples per trial that it saw.
NormStatistics = tuple[Array, Array, int]


class Level(NamedTuple):
    """Holds one level of a stack: its kernel, its batch norm's scale and shift, and the size of its pool."""

    kernel: Float[Array, "map in taps"]
    scale: PerMap
    shift: PerMap
    pool: int


def convolution_stack(
    x: Maps, levels: Sequence[Level], padding: Padding, real: Real, epsilon: float
) -> tuple[NewMaps, list[NormStatistics]]:
    """Runs the levels in training mode, and returns the output and each norm's batch statistics.

    It is one op so that a CPU can keep the maps on the last axis throughout, as its products need them.
    """

    def literal(x: Maps) -> tuple[NewMaps, list[NormStatistics]]:
        seen = []
        for kernel, scale, shift, pool in levels:
            x, mean, variance = batch_norm(correlate(x, kernel, padding), scale, shift, real, epsilon)
            seen.append((mean, variance, x.shape[-1]))
            x = jax.nn.relu(max_pool(x, pool) if pool > 1 else x)
        return x, seen

    def maps_last(x: Maps) -> tuple[NewMaps, list[NormStatistics]]:
        y, seen = transposed(x.astype(real.dtype)), []
        for kernel, scale, shift, pool in levels:
            y = _correlate_maps_last(y, kernel.astype(y.dtype), padding)
            n_trials, length, n_maps = y.shape

            share = real / (jnp.maximum(real.sum(), 1) * length)
            mean, variance = moments_in_one_pass(y, share, time_axis=1)
            gain = scale * lax.rsqrt(variance + epsilon)
            seen.append((*lax.stop_gradient((mean, variance)), length))

            windows = (y * gain + (shift - mean * gain))[:, : output_length(length, pool, pool) * pool]
            places = jnp.unstack(windows.reshape(n_trials, -1, pool, n_maps), axis=2)
            y = jax.nn.relu(reduce(lambda best, next: jnp.where(next > best, next, best), places))
        return y.mT.astype(x.dtype), seen

    return by_form(x, reference=literal, cpu=maps_last)


def _correlate_maps_last(x: MapsLast, kernel: Float[Array, "out map taps"], padding: Padding) -> Array:
    n_out, n_in, taps = kernel.shape
    zeros = widths(taps, padding)
    length = output_length(x.shape[1] + sum(zeros), taps)
    if 2 * n_in * taps <= n_out:  # copying each of a trial's windows then costs less than the outputs' spectra

        def of_trial(matrix: Array, trial: Array) -> Array:
            return transposed(shifted_copies(trial, taps, 1, length)) @ matrix

        return each_tile(of_trial, kernel.T.reshape(-1, n_out), (pad_by_copy(transposed(x), *zeros),))
    _, block = cheapest_block(len(x), n_out, n_in, taps, length)
    return overlap_save(block, zeros, x, kernel)
