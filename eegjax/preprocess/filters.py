"""Filters, resampling and moving standardisation along the last axis. Designs are cached, for single trials' sake."""

from functools import lru_cache

import numpy as np
from jaxtyping import Float

from eegjax.data.settings import PreprocessSettings
from eegjax.errors import UserError

Band = tuple[float | None, float | None]
Signal = Float[np.ndarray, "*rows time"]

NOTCH_QUALITY = 30.0
CHEBYSHEV_TRANSITION_HZ = 2.0
SMALLEST_DEVIATION = 1e-4


def process(signal: Signal, sfreq: float, target: float, settings: PreprocessSettings) -> list[Signal]:
    """Notch, resampling to `target`, band, bank and moving standardisation. Returns a copy per band of the bank."""
    for frequency in settings.notch or ():
        signal = _apply_iir(signal, design_notch(frequency, sfreq), settings.causal)
    if target != sfreq:
        from mne.filter import resample

        signal = resample(signal, up=target, down=sfreq, npad="auto", verbose="error")
    if settings.band:
        signal = band_filter(signal, target, settings.band, settings, "preprocess.band")
    copies = [band_filter(signal, target, band, settings, "preprocess.bank") for band in settings.bank or ()]
    weight = settings.moving_standardize
    return [moving_standardize(copy, weight) if weight else copy for copy in copies or [signal]]


def band_filter(signal: Signal, sfreq: float, band: Band, settings: PreprocessSettings, key: str) -> Signal:
    if band == (None, None):
        return signal
    if max(edge or 0 for edge in band) >= sfreq / 2:
        raise UserError(
            f"{key} holds {band}, but a rate of {sfreq:g} Hz carries only frequencies below {sfreq / 2:g} Hz. "
            "Lower the edge, or raise preprocess.sfreq."
        )
    if settings.filter == "fir":
        return _apply_fir(signal, _fir(band, sfreq, settings.causal), settings.causal)
    return _apply_iir(signal, design_iir(band, sfreq, settings.filter, settings.order), settings.causal)


def moving_standardize(signal: Signal, weight: float) -> Signal:
    """Schirrmeister et al. (2017): each sample against the exponentially weighted mean and variance up to it."""
    from scipy.signal import lfilter

    total = (1 - (1 - weight) ** np.arange(1, signal.shape[-1] + 1)) / weight
    centred = signal - lfilter([1], [1, weight - 1], signal) / total
    deviation = np.sqrt(lfilter([1], [1, weight - 1], centred**2) / total)
    return centred / np.maximum(deviation, SMALLEST_DEVIATION)


@lru_cache(maxsize=64)
def _fir(band: Band, sfreq: float, causal: bool) -> Float[np.ndarray, " tap"]:
    from mne.filter import create_filter

    return create_filter(None, sfreq, *band, phase="minimum" if causal else "zero", verbose="error")


@lru_cache(maxsize=64)
def design_iir(band: Band, sfreq: float, design: str, order: int | None) -> Float[np.ndarray, "section 6"]:
    from scipy import signal

    low, high = band
    kind = "lowpass" if low is None else "highpass" if high is None else "bandpass"
    edges = np.squeeze([edge for edge in band if edge is not None])
    if design == "butterworth":
        return signal.butter(order or 4, edges, kind, fs=sfreq, output="sos")
    if order is not None:
        return signal.cheby2(order, 60, edges, kind, fs=sfreq, output="sos")
    outwards = np.squeeze([sign for sign, edge in zip((-1, 1), band, strict=True) if edge is not None])
    stops = np.clip(edges + CHEBYSHEV_TRANSITION_HZ * outwards, edges / 2, (edges + sfreq / 2) / 2)
    lowest, _ = signal.cheb2ord(edges, stops, 3, 30, fs=sfreq)
    return signal.cheby2(lowest, 30, stops, kind, fs=sfreq, output="sos")


@lru_cache(maxsize=16)
def design_notch(frequency: float, sfreq: float) -> Float[np.ndarray, "1 6"]:
    from scipy.signal import iirnotch, tf2sos

    if frequency >= sfreq / 2:
        raise UserError(f"preprocess.notch holds {frequency:g} Hz, which a rate of {sfreq:g} Hz cannot carry. Drop it.")
    return tf2sos(*iirnotch(frequency, NOTCH_QUALITY, fs=sfreq))


def _apply_fir(signal: Signal, taps: Float[np.ndarray, " tap"], causal: bool) -> Signal:
    from scipy.signal import fftconvolve, oaconvolve

    length, delay = signal.shape[-1], 0 if causal else len(taps) // 2
    # MNE's padding: point reflection as far as the signal reaches, and zeros beyond.
    edge = min(delay, length - 1)
    padded = np.pad(signal, [(0, 0)] * (signal.ndim - 1) + [(edge, edge)], mode="reflect", reflect_type="odd")
    convolve = oaconvolve if length > 30 * len(taps) else fftconvolve
    full = convolve(padded, taps.reshape((1,) * (signal.ndim - 1) + (-1,)), axes=-1)
    return full[..., edge + delay : edge + delay + length]


def _apply_iir(signal: Signal, sections: Float[np.ndarray, "section 6"], causal: bool) -> Signal:
    from scipy.signal import sosfilt, sosfiltfilt

    if causal:
        return sosfilt(sections, signal)
    too_short = signal.shape[-1] <= 3 * (2 * len(sections) + 1)
    return sosfiltfilt(sections, signal, padlen=signal.shape[-1] - 1 if too_short else None)
