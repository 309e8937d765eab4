"""This form sums a filter bank's filtered and normalised bands in the frequency domain, one trial at a time.

There a temporal filter is a factor, and the bands add up before they return to time. The norms' statistics follow from
the power spectrum, so no band's maps are ever built in time, nor kept for more than one trial.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float
from scipy.fft import next_fast_len

from eegjax.ops.cpu.passes import one_pass, pad_by_copy, total
from eegjax.ops.cpu.spectra import Spectra, bin_weights, inner_products, mixed, signals_of, spectra_of, times
from eegjax.ops.padding import widths
from eegjax.ops.shapes import Maps, PerMap, Real

Banded = Float[Array, "batch band electrode time"]
#: A band is held as each trial's spatial filters and the spectra that they mix.
Band = tuple[Float[Array, "batch map input"], Float[Array, "batch input 2 bin"]]


class Branch(NamedTuple):
    """Holds the weights that follow one band's spatial filters: an offset, a temporal filter, and the batch norm's."""

    offset: PerMap
    temporal: Float[Array, "map taps"]
    scale: PerMap
    shift: PerMap


def sum_in_spectrum(
    after: Callable[[Maps], Maps],
    epsilon: float,
    x: Banded,
    spatial: Float[Array, "batch band map electrode"],
    branches: list[Branch],
    real: Real,
) -> tuple[Float[Array, "batch map step"], list[tuple[PerMap, PerMap]]]:
    """Computes `normalised_band_sum` in the frequency domain."""
    length, count = x.shape[-1], jnp.maximum(real.sum(), 1) * x.shape[-1]
    n_fft = next_fast_len(length + max(own.temporal.shape[1] for own in branches) - 1, real=True)  # nothing wraps
    bands, factors, statistics, level = [], [], [], jnp.zeros_like(branches[0].shift)
    for index, own in enumerate(branches):
        filters, spectra = band = _band(x, index, spatial[:, index], own.offset, n_fft)
        response, cut = _response(own.temporal, n_fft), _beyond_the_ends(x, index, filters, own.temporal)
        sums = (real[:, None, None] * filters * spectra[:, None, :, 0, 0]).sum((0, 2)) * own.temporal.sum(-1)
        squares = _weighted_power(band, jnp.square(response).sum(1) * bin_weights(n_fft, x.dtype), real)
        mean = (sums - cut.sum(1) @ real) / count
        # A one-pass variance is exact enough, as an earlier batch norm has removed the signal's offset from these maps.
        variance = jnp.maximum((squares - jnp.square(cut).sum(1) @ real) / count - mean**2, 0)
        gain = own.scale * lax.rsqrt(variance + epsilon)
        bands.append(band)
        factors.append(response * gain[:, None, None])
        level += own.shift - mean * gain
        statistics.append(lax.stop_gradient((mean, variance)))

    def finish(y: Array, level: PerMap) -> Array:
        return after(y[None] + level[:, None])[0]

    return _filtered_sum(finish, n_fft, length, bands, factors, level), statistics


def _with_ones(x: Float[Array, "*batch electrode time"]) -> Float[Array, "*batch input time"]:
    """Appends electrodes that are always 1: at least one, and up to a multiple of four, which the FFT takes at once."""
    ones = jnp.ones((*x.shape[:-2], 4 - x.shape[-2] % 4, x.shape[-1]), x.dtype)
    return one_pass(partial(jnp.concatenate, axis=-2), [x, ones])


def _band(x: Banded, index: int, spatial: Float[Array, "batch map electrode"], offset: PerMap, n_fft: int) -> Band:
    """Returns the filters and spectra of band `index`.

    The offset becomes weights on the electrodes that are always 1.
    """
    spectra = lax.map(lambda trial: spectra_of(_with_ones(x[trial, index]), n_fft), jnp.arange(len(x)))
    n_ones = spectra.shape[1] - x.shape[2]
    offsets = jnp.broadcast_to(offset[:, None] / n_ones, (*spatial.shape[:2], n_ones))
    return one_pass(partial(jnp.concatenate, axis=-1), [spatial, offsets]), spectra


def _response(kernel: Float[Array, "map taps"], n_fft: int) -> Spectra:
    before, _ = widths(kernel.shape[1], "same")
    return spectra_of(jnp.roll(pad_by_copy(kernel, 0, n_fft - kernel.shape[1]), -before, axis=1), n_fft)


def _beyond_the_ends(x: Banded, index: int, filters: Array, kernel: Array) -> Float[Array, "map step batch"]:
    """Returns the filter's outputs beyond a trial's two ends. The spectrum includes them, but the norm must not."""
    length, taps = x.shape[-1], kernel.shape[1]
    if taps == 1:
        return jnp.zeros((len(kernel), 0, len(x)), x.dtype)
    before, after = widths(taps, "same")
    read, steps = np.r_[:after, length - before : length], np.r_[-after:0, length : length + before]
    tap = read - steps[:, None] + before
    ends = jnp.concatenate([x[:, index, :, :after], x[:, index, :, length - before :]], axis=-1)
    ends = jnp.einsum("bme,bet->mtb", filters, _with_ones(ends))
    return jnp.where((tap >= 0) & (tap < taps), kernel[:, tap.clip(0, taps - 1)], 0) @ ends


@jax.custom_vjp
def _weighted_power(band: Band, weights: Float[Array, "map bin"], real: Real) -> PerMap:
    """Returns the power of each of the band's maps, summed over the real trials and the weighted bins."""
    return _power_forward(band, weights, real)[0]


def _power_forward(band: Band, weights: Float[Array, "map bin"], real: Real) -> tuple[PerMap, Any]:
    """Computes the power together with its slopes by the filters, while each trial's maps are in the cache."""

    def add_trial(power: Array, trial: tuple[Array, ...]) -> tuple[Array, Array]:
        filters, spectra, share = trial
        z = mixed(filters, spectra)
        weighted = one_pass(lambda z, weights: z * weights[:, None], z, weights)
        return power + share * (z[:, 0] ** 2 + z[:, 1] ** 2), inner_products(weighted, spectra)

    power, slopes = lax.scan(add_trial, jnp.zeros_like(weights), (*band, real))
    return (power * weights).sum(-1), (band, weights, real, power, slopes)


def _power_backward(saved: tuple[Any, ...], grad: PerMap) -> tuple[Band, Array, None]:
    (filters, spectra), weights, real, power, slopes = saved
    twice = 2 * real[:, None, None] * grad[:, None]
    by_spectra = jax.vmap(mixed)((twice * filters).mT, jax.vmap(mixed)(filters, spectra) * weights[:, None])
    return (twice * slopes, by_spectra), grad[:, None] * power, None


_weighted_power.defvjp(_power_forward, _power_backward)


@partial(jax.custom_vjp, nondiff_argnums=(0, 1, 2))
def _filtered_sum(finish: Callable[[Array, PerMap], Array], n_fft: int, length: int, *inputs: Any) -> Array:
    """Filters each band's maps by the conjugate of its factors, sums the bands, and applies `finish` to each trial."""
    return _sum_forward(finish, n_fft, length, *inputs)[0]


def _sum_forward(finish: Any, n_fft: int, length: int, bands: list[Band], factors: list[Spectra], level: PerMap) -> Any:
    def summed(maps: list[Spectra], factors: list[Spectra]) -> Spectra:
        return total(times(z, factor, conjugate=True) for z, factor in zip(maps, factors, strict=True))

    def one_trial(bands: Any) -> tuple[Array, Array]:
        y = signals_of(one_pass(summed, [mixed(*band) for band in bands], factors), n_fft)[:, :length]
        return finish(y, level), y

    finished, y = lax.map(one_trial, bands)
    return finished, (bands, factors, level, y)


def _sum_backward(finish: Any, n_fft: int, _: int, saved: Any, grad: Array) -> Any:
    """Computes the gradients band by band, so that each band's factors and their gradient stay in the cache."""
    bands, factors, level, y = saved
    weights = bin_weights(n_fft, y.dtype)

    def through_finish(trial: tuple[Array, Array]) -> tuple[Spectra, PerMap]:
        by_y, by_level = jax.vjp(finish, trial[0], level)[1](trial[1])
        return spectra_of(by_y, n_fft), by_level

    def add_trial(factor: Spectra, so_far: Spectra, trial: Any) -> tuple[Spectra, Any]:
        (filters, spectra), by_sum = trial
        by_maps, z = one_pass(times, by_sum, factor), mixed(filters, spectra)
        so_far = one_pass(lambda so_far, z, by_sum: so_far + times(z, by_sum, conjugate=True), so_far, z, by_sum)
        return so_far, (inner_products(by_maps, spectra), mixed(filters.T, by_maps))

    by_sum, by_level = lax.map(through_finish, (y, grad))
    grads = [
        lax.scan(partial(add_trial, factor * weights), jnp.zeros_like(factor), (band, by_sum))
        for band, factor in zip(bands, factors, strict=True)
    ]
    return [by_band for _, by_band in grads], [by_factor * weights for by_factor, _ in grads], by_level.sum(0)


_filtered_sum.defvjp(_sum_forward, _sum_backward)
