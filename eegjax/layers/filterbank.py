"""These fixed filters act within a window. A bank is causal, and gives a row per band and channel, band by band."""

from collections.abc import Callable
from numbers import Real

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from scipy import fft, signal

from eegjax.errors import UserError
from eegjax.ops.fourier import dct, irfft, rfft
from eegjax.ops.shapes import output_length, statistics_dtype
from eegjax.preprocess import designs
from eegjax.preprocess.designs import Sections

Bands = tuple[tuple[float, float], ...]

FOUR_HERTZ_BANDS: Bands = tuple((float(low), low + 4.0) for low in range(4, 40, 4))


def butterworth(low: float, high: float, sfreq: float) -> Sections:
    """Designs a Butterworth band-pass of order 5, or a high-pass if the band reaches the Nyquist frequency."""
    return designs.butterworth((low, high if high < sfreq / 2 else None), sfreq, 5)


def chebyshev(low: float, high: float, sfreq: float) -> Sections:
    """Designs FBCNet's Chebyshev II band-pass, or a high-pass if the stop band would pass the Nyquist frequency."""
    return designs.chebyshev2((low, high if high + designs.TRANSITION_HZ < sfreq / 2 else None), sfreq, None, room=1.0)


def usable_bands(bands: Bands, sfreq: float) -> list[int]:
    """Returns the positions of the bands that begin below the Nyquist frequency. Models leave the others out."""
    if not isinstance(bands, tuple | list) or not bands or not all(map(_is_band, bands)):
        raise UserError(
            f"model.bands is {bands!r}. Give pairs of edges in Hz with 0 < low < high, "
            "such as ((4,16),(16,40)), or ((4,40),) for one band."
        )
    usable = [position for position, (low, _) in enumerate(bands) if low < sfreq / 2]
    if not usable:
        raise UserError(
            f"model.bands is {bands!r}, but data at {sfreq:g} Hz end at {sfreq / 2:g} Hz. "
            "Choose lower bands or a higher rate."
        )
    return usable


def _is_band(band: object) -> bool:
    is_pair = isinstance(band, tuple | list) and len(band) == 2 and all(isinstance(edge, Real) for edge in band)
    return is_pair and 0 < band[0] < band[1]  # type: ignore[index]


def filter_bank(
    x: Float[Array, "batch channel time"], bands: Bands, sfreq: float, design: Callable[[float, float, float], Sections]
) -> Float[Array, "batch band*channel time"]:
    """Filters each trial in each usable band, starting from rest, by convolving it with the impulse response."""
    x = jnp.asarray(x)
    length = output_length(x.shape[-1], 1)
    impulse = signal.unit_impulse(length)
    responses = [signal.sosfilt(design(*bands[i], sfreq), impulse) for i in usable_bands(bands, sfreq)]
    n_fft = fft.next_fast_len(2 * length - 1, real=True)
    spectrum = rfft(x.astype(statistics_dtype(x)), n_fft)
    gains = jnp.asarray(fft.rfft(responses, n_fft), spectrum.dtype)
    filtered = irfft(spectrum[:, None] * gains[None, :, None], n_fft)[..., :length]
    return filtered.reshape(x.shape[0], -1, length).astype(x.dtype)


def zero_phase(
    x: Float[Array, "batch channel time"], band: tuple[float, float], sfreq: float
) -> Float[Array, "batch channel time"]:
    """Band-passes the mirrored window with the gain of an analogue Butterworth of order 4, run both ways."""
    x, length = jnp.asarray(x), x.shape[-1]
    wide, gains = x.astype(statistics_dtype(x)), _zero_phase_gains(length, band, sfreq)
    spectrum = rfft(jnp.concatenate([wide, wide[..., ::-1]], axis=-1) - wide[..., :1], 2 * length)
    return irfft(spectrum * jnp.asarray(gains, wide.dtype)[None, None], 2 * length)[..., :length].astype(x.dtype)


def band_covariances(
    x: Float[Array, "batch channel time"], bands: Bands, sfreq: float
) -> Float[Array, "batch band channel channel"]:
    """Returns the covariance of `zero_phase(x)` in each band.

    It sums the terms of the cosine transform, which that filter only scales.
    """
    x, length = jnp.asarray(x), x.shape[-1]
    gains = np.stack([_zero_phase_gains(length, band, sfreq)[:length] for band in bands])
    width = (gains >= 1e-4 * gains.max(1, keepdims=True)).sum(1).max()
    strongest = np.sort(np.argsort(-gains, axis=1, kind="stable")[:, :width])
    terms = dct(x - x[..., :1])[..., strongest].swapaxes(1, 2)
    passed = terms * jnp.asarray(np.take_along_axis(gains, strongest, axis=1), x.dtype)[None, :, None]
    return passed @ passed.mT / length


def _zero_phase_gains(length: int, band: tuple[float, float], sfreq: float) -> Float[np.ndarray, " frequency"]:
    (low, high), hertz = band, np.maximum(fft.rfftfreq(2 * length, 1 / sfreq), 1e-6)
    return 1 / (1 + ((hertz**2 - low * high) / (hertz * (high - low))) ** 8)


def by_band(x: Float[Array, "batch row time"], bands: Bands, sfreq: float) -> Float[Array, "batch band channel time"]:
    """Splits a filter bank's rows into bands and channels."""
    return x.reshape(x.shape[0], len(usable_bands(bands, sfreq)), -1, x.shape[-1])


def sizes_by_band(sizes: tuple[int, ...], bands: Bands, sfreq: float) -> tuple[int, ...]:
    """Returns a kernel size for each usable band: the one at its position, or the last if there are more bands."""
    return tuple(sizes[min(position, len(sizes) - 1)] for position in usable_bands(bands, sfreq))
