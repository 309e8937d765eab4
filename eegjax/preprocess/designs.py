"""Filter designs, for the preprocessing and for the models' own banks. They are cached, for single trials' sake."""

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
    from mne.filter import create_filter

    return create_filter(None, sfreq, *band, phase="minimum" if causal else "zero", verbose="error")


def fir_length(band: Band, sfreq: float) -> int:
    """About that of MNE's design, which follows from its narrowest transition."""
    rooms = zip(band, (band[0], band[1] and sfreq / 2 - band[1]), strict=True)
    return round(3.3 * sfreq / min(min(max(edge / 4, 2), room) for edge, room in rooms if edge and room))


@lru_cache(maxsize=64)
def is_sound(design: str, band: Band, sfreq: float, order: int | None) -> bool:
    """Whether an IIR filter survives the rounding of its coefficients: finite, stable, and not all zero."""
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
    from scipy import signal

    return signal.butter(order or 4, *_edges_and_kind(band), fs=sfreq, output="sos")


@lru_cache(maxsize=64)
def chebyshev2(band: Band, sfreq: float, order: int | None, room: float = 0.5) -> Sections:
    """With an order, 60 dB down at the band's edges. Without, as in FBCNet: 30 dB down at 2 Hz outside the band.

    The order is then the lowest that could lose at most 3 dB within the band. The stop edges stay where they are, so
    4 to 8 Hz loses 5 dB at its upper edge. One goes at most the share `room` of the way to the Nyquist frequency.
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
    from scipy import signal

    return signal.tf2sos(*signal.iirnotch(frequency, NOTCH_QUALITY, fs=sfreq))


def _edges_and_kind(band: Band) -> tuple[Any, str]:
    kind = "lowpass" if band[0] is None else "highpass" if band[1] is None else "bandpass"
    return np.squeeze([edge for edge in band if edge is not None]), kind
