"""The sum of a filter bank's filtered and normalised bands, in the spectrum of one trial at a time.

There a temporal filter is a factor, and the bands add up before they return to time. The norms' statistics follow from
the power spectrum (Parseval), so no band's maps are ever built in time, nor kept for more than one trial.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.ad_checkpoint import checkpoint_name
from jaxtyping import Array, Float
from scipy.fft import next_fast_len

from eegjax.ops.cpu.passes import one_pass, pad_by_copy, total
from eegjax.ops.padding import widths
from eegjax.ops.shapes import Maps, PerMap, Real


class Branch(NamedTuple):
    """One band's weights after its spatial filters: an offset, a temporal filter, and the norm's."""

    offset: PerMap
    temporal: Float[Array, "map taps"]
    scale: PerMap
    shift: PerMap


class Parts(NamedTuple):
    """Of a spectrum. XLA multiplies real matrices far faster than complex ones."""

    re: Float[Array, "*rows bin"]
    im: Float[Array, "*rows bin"]


def sum_in_spectrum(
    after: Callable[[Maps], Maps],
    epsilon: float,
    x: Float[Array, "batch band electrode time"],
    spatial: Float[Array, "batch band map electrode"],
    branches: list[Branch],
    real: Real,
) -> tuple[Float[Array, "batch map step"], list[tuple[PerMap, PerMap]]]:
    _, n_bands, _, length = x.shape
    n_fft = next_fast_len(length + max(own.temporal.shape[1] for own in branches) - 1, real=True)  # nothing wraps
    # The offsets are the weights of one more electrode, which is always 1.
    filters = [
        jnp.concatenate([spatial[:, band], jnp.broadcast_to(own.offset[:, None], (*spatial[:, band].shape[:2], 1))], -1)
        for band, own in enumerate(branches)
    ]
    spectra = lax.map(lambda trial: [_spectrum(band, n_fft) for band in trial], x)

    @partial(jax.checkpoint, prevent_cse=False)
    def add_power(sums: list[Array], trial: tuple[Any, ...]) -> tuple[list[Array], None]:
        weight, *bands = trial
        return [so_far + weight * (re**2 + im**2) for so_far, (re, im) in zip(sums, _mixed(*bands), strict=True)], None

    bins, count = np.arange(spectra[0].re.shape[-1]), jnp.maximum(real.sum(), 1) * length
    nothing = [jnp.zeros((spatial.shape[2], len(bins)), x.dtype)] * n_bands
    powers, _ = lax.scan(add_power, nothing, (real, filters, spectra))
    per_bin = (1 + (2 * bins % n_fft > 0)).astype(x.dtype) / n_fft  # most stand for their mirror image too

    factors, statistics, level = [], [], 0
    for band, own in enumerate(branches):
        response, cut = _response(own.temporal, n_fft), _beyond_the_ends(x[:, band], filters[band], own.temporal)
        sums = jnp.einsum("b,bme,be->m", real, filters[band], spectra[band].re[..., 0]) * own.temporal.sum(-1)
        squares = (powers[band] * (response.re**2 + response.im**2) * per_bin).sum(-1)
        mean = (sums - cut.sum(1) @ real) / count
        variance = jnp.maximum((squares - jnp.square(cut).sum(1) @ real) / count - mean**2, 0)
        gain = own.scale * lax.rsqrt(variance + epsilon)
        factors.append(Parts(response.re * gain[:, None], response.im * gain[:, None]))
        level += own.shift - mean * gain
        statistics.append(lax.stop_gradient((mean, variance)))

    @partial(jax.checkpoint, prevent_cse=False, policy=jax.checkpoint_policies.save_only_these_names("sum"))
    def output(bands: tuple[Any, ...]) -> Float[Array, "map step"]:
        pairs = list(zip(_mixed(*bands), factors, strict=True))
        re, im = total(z.re * w.re + z.im * w.im for z, w in pairs), total(z.im * w.re - z.re * w.im for z, w in pairs)
        y = checkpoint_name(jnp.fft.irfft(lax.complex(re, im), n_fft), "sum")
        return after(y[None, :, :length] + level[:, None])[0]

    return lax.map(output, (filters, spectra)), statistics


def _spectrum(band: Float[Array, "electrode time"], n_fft: int) -> Parts:
    rows = one_pass(jnp.concatenate, [band, jnp.ones_like(band[:1])])
    return _parts(pad_by_copy(rows, 0, n_fft - band.shape[1]))


def _parts(x: Float[Array, "row time"]) -> Parts:
    spectrum = jnp.fft.rfft(x)
    return Parts(spectrum.real, spectrum.imag)


def _mixed(filters: list[Array], spectra: list[Parts]) -> list[Parts]:
    return [Parts(own @ re, own @ im) for own, (re, im) in zip(filters, spectra, strict=True)]


def _response(kernel: Float[Array, "map taps"], n_fft: int) -> Parts:
    centred = jnp.roll(pad_by_copy(kernel, 0, n_fft - kernel.shape[1]), -widths(kernel.shape[1], "same")[0], axis=1)
    return _parts(centred)


def _beyond_the_ends(x: Maps, filters: Array, kernel: Float[Array, "out taps"]) -> Float[Array, "out step batch"]:
    """The outputs before a trial's start and after its end. The spectrum has them, but the norm must not count them."""
    length, taps = x.shape[-1], kernel.shape[1]
    before, after = widths(taps, "same")
    if taps == 1:
        return jnp.zeros((len(kernel), 0, len(x)), x.dtype)
    read, steps = np.r_[:after, length - before : length], np.r_[-after:0, length : length + before]
    tap = read - steps[:, None] + before
    ends = jnp.concatenate([x[..., :after], x[..., length - before :]], axis=-1)
    ends = jnp.einsum("bme,bet->mtb", filters, jnp.pad(ends, ((0, 0), (0, 1), (0, 0)), constant_values=1))
    return jnp.where((tap >= 0) & (tap < taps), kernel[:, tap.clip(0, taps - 1)], 0) @ ends
