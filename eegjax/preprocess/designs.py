"""Designs the filters of the preprocessing and of the models' own banks. They are cached, so single trials are fast."""

import warnings
from functools import lru_cache
from typing import Any

import numpy as np
from jaxtyping import Float

from eegjax.preprocess.settings import Band

Sections = Float[np.ndarray, "_section 6"]

NOTCH_QUALITY = 30.0
TRANSITION_HZ = 2.0


@lru_cache(maxsize=64)
def fir(band: Band, sfreq: float, causal: bool) -> Float[np.ndarray, " tap"]:
    """Returns the taps of MNE's default FIR filter, with minimum phase if it is to be causal."""
    from mne.filter import create_filter

    return create_filter(None, sfreq, *band, phase="minimum" if causal else "zero", verbose="error")


def fir_length(band: Band, sfreq: float) -> int:
    """Estimates the number of taps of MNE's FIR filter from its narrowest transition band, without designing it."""
    rooms = zip(band, (band[0], band[1] and sfreq / 2 - band[1]), strict=True)
    return round(3.3 * sfreq / min(min(max(edge / 4, 2), room) for edge, room in rooms if edge and room))


@lru_cache(maxsize=64)
def is_sound(design: str, band: Band, sfreq: float, order: int | None) -> bool:
    """Tells whether an IIR filter is still finite, stable and not all zero once its coefficients are rounded."""
    from scipy import signal

    try:
        with warnings.catch_warnings(action="ignore"):
            sections = {"butterworth": butterworth, "chebyshev2": chebyshev2}[design](band, sfreq, order)
            stable = (abs(sections[:, 5]) < 1) & (abs(sections[:, 4]) < 1 + sections[:, 5])
            return bool(stable.all() and sections[0, :3].any() and np.isfinite(signal.sosfilt_zi(sections)).all())
    except (ArithmeticError, ValueError):
        return False


@lru_cache(maxsize=64)
def butterworth(band: Band, sfreq: float, order: int | None) -> Sections:
    """Returns the second-order sections of a Butterworth filter, by default of order 4."""
    from scipy import signal

    return signal.butter(order or 4, *_edges_and_kind(band), fs=sfreq, output="sos")


@lru_cache(maxsize=64)
def chebyshev2(band: Band, sfreq: float, order: int | None, room: float = 0.5) -> Sections:
    """Returns the second-order sections of a Chebyshev filter of type II.

    With an order, it is 60 dB down at the band's edges. Without one, it is 30 dB down at 2 Hz outside the band, as in
    FBCNet, and has the lowest order that could lose at most 3 dB within the band. The stop edges stay where they are,
    so 4 to 8 Hz loses 5 dB at its upper edge. A stop edge goes at most the share `room` of the way to the Nyquist
    frequency.
    """
    from scipy import signal

    edges, kind = _edges_and_kind(band)
    if order is not None:
        return signal.cheby2(order, 60, edges, kind, fs=sfreq, output="sos")
    outwards = np.squeeze([sign for sign, edge in zip((-1, 1), band, strict=True) if edge is not None])
    stops = np.clip(edges + TRANSITION_HZ * outwards, edges / 2, (1 - room) * edges + room * sfreq / 2)
    lowest, _ = signal.cheb2ord(edges, stops, 3, 30, fs=sfreq)
    return signal.cheby2(lowest, 30, stops, kind, fs=sfreq, output="sos")


@lru_cache(maxsize=16)
def notch(frequency: float, sfreq: float) -> Sections:
    """Returns the second-order sections of a notch filter at this frequency."""
    from scipy import signal

    return signal.tf2sos(*signal.iirnotch(frequency, NOTCH_QUALITY, fs=sfreq))


def _edges_and_kind(band: Band) -> tuple[Any, str]:
    """Returns the edges and the type of a filter, as SciPy takes them."""
    kind = "lowpass" if band[0] is None else "highpass" if band[1] is None else "bandpass"
    return np.squeeze([edge for edge in band if edge is not None]), kind
