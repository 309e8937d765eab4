"""Defines the notch, band and bank filters. Each has zero phase, or is causal and starts from rest or settled."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from jaxtyping import Float

from eegjax.errors import UserError
from eegjax.limits import MOST_CAUSAL_TAPS, MOST_TAPS
from eegjax.preprocess import designs
from eegjax.preprocess.settings import Band, PreprocessSettings
from eegjax.preprocess.step import Input, Signal, Step

#: An input counts as gone when this share of it is left: 1 µV of an amplifier's rail at 100 mV.
_DIED_AWAY = 1e-5


@dataclass(frozen=True)
class Notch(Step):
    """Removes one frequency, such as that of the mains."""

    frequency: float
    sfreq: float
    causal: bool
    settled: bool = False
    is_linear = True

    @property
    def memory(self) -> float:
        return _ringing_samples(designs.notch(self.frequency, self.sfreq)) / self.sfreq

    def advance(self, state: Any, x: Signal) -> tuple[Any, Signal]:
        return _iir(designs.notch(self.frequency, self.sfreq), self, state, x)

    def describe(self) -> dict[str, Any]:
        code, sections = f"sos = step['sos']\nx = {_iir_call(self)}", designs.notch(self.frequency, self.sfreq)
        return {"name": "notch", "offline_only": not self.causal, "code": code, "sos": sections.tolist(), **vars(self)}


@dataclass(frozen=True)
class Filter(Step):
    """Stacks a filtered copy of all channels for each band. A band without edges passes everything."""

    name: str
    bands: tuple[Band, ...]
    sfreq: float
    design: str
    order: int | None
    causal: bool
    settled: bool = False
    is_linear = True

    @property
    def memory(self) -> float:
        def samples(band: Band) -> float:
            if self.design == "fir":
                return len(designs.fir(band, self.sfreq, self.causal))
            return _ringing_samples(self._sections(band))

        return max(map(samples, filter(any, self.bands)), default=0) / self.sfreq

    def advance(self, state: Any, x: Signal) -> tuple[Any, Signal]:
        before = state or [None] * len(self.bands)
        states, copies = zip(*(self._band(*pair, x) for pair in zip(self.bands, before, strict=True)), strict=True)
        return states, np.concatenate(copies, axis=-2) if len(copies) > 1 else copies[0]

    def describe(self) -> dict[str, Any]:
        values = {"offline_only": not self.causal, **vars(self)}
        if self.design != "fir":
            values["sos"] = [
                self._sections(band).tolist() if any(band) else [[1, 0, 0, 1, 0, 0]] for band in self.bands
            ]
            copies = f"{_iir_call(self)} for sos in step['sos']"
        elif self.causal:
            taps = "mne.filter.create_filter(None, step['sfreq'], *band, phase='minimum')"
            call = f"scipy.signal.lfilter({taps}, 1, x)"
            if self.settled:
                call = f"scipy.signal.lfilter({taps}, 1, x - x[:, :1]) + {taps}.sum() * x[:, :1]"
            copies = f"{call} if any(band) else x for band in step['bands']"
        else:
            copies = "mne.filter.filter_data(x, step['sfreq'], *band) if any(band) else x for band in step['bands']"
        return values | {"code": f"x = numpy.concatenate([{copies}])"}

    def _band(self, band: Band, state: Any, x: Signal) -> tuple[Any, Signal]:
        if not any(band):
            return None, x
        if self.design == "fir":
            return _fir(designs.fir(band, self.sfreq, self.causal), self, state, x)
        return _iir(self._sections(band), self, state, x)

    def _sections(self, band: Band) -> designs.Sections:
        return getattr(designs, self.design)(band, self.sfreq, self.order)


def notches(settings: PreprocessSettings, signal: Input) -> list[Step]:
    """Returns a step for each frequency in preprocess.notch."""
    if (highest := max(settings.notch or (0,))) >= signal.sfreq / 2:
        raise UserError(f"preprocess.notch holds {highest:g} Hz, which {signal.sfreq:g} Hz cannot carry. Drop it.")
    return [Notch(frequency, signal.sfreq, settings.causal, settings.settled) for frequency in settings.notch or ()]


def bands(settings: PreprocessSettings, signal: Input) -> list[Step]:
    """Returns the steps for preprocess.band and preprocess.bank, which run at the rate after resampling."""
    asked, rate = {"band": (settings.band,) if settings.band else (), "bank": settings.bank or ()}, signal.target
    for name, own in asked.items():
        if too_high := [band for band in own if max(edge or 0 for edge in band) >= rate / 2]:
            raise UserError(
                f"preprocess.{name} holds {too_high[0]}, but a rate of {rate:g} Hz carries only frequencies below "
                f"{rate / 2:g} Hz. Lower the edge, or raise preprocess.sfreq."
            )
        for band in filter(any, own):
            _check_design(f"preprocess.{name}", band, rate, settings)
    return [
        Filter(name, own, rate, settings.filter, settings.order, settings.causal, settings.settled)
        for name, own in asked.items()
        if own
    ]


def _check_design(key: str, band: Band, rate: float, settings: PreprocessSettings) -> None:
    """Refuses a band whose filter would be too long, or numerically unsound."""
    if settings.filter == "fir":
        if (taps := designs.fir_length(band, rate)) > (most := MOST_CAUSAL_TAPS if settings.causal else MOST_TAPS):
            raise UserError(
                f"{key} holds {band}, which at {rate:g} Hz takes a FIR filter of {taps:,} taps, and the limit is "
                f"{most:,}. Move the edges away from 0 and {rate / 2:g} Hz, or set preprocess.filter=butterworth."
            )
    elif not designs.is_sound(settings.filter, band, rate, settings.order):
        raise UserError(
            f"{key} holds {band}, for which a {settings.filter} filter of this order is lost in rounding at "
            f"{rate:g} Hz. Lower preprocess.order or preprocess.sfreq, or widen the band."
        )


def _fir(taps: Float[np.ndarray, " tap"], step: Filter, past: Any, x: Signal) -> tuple[Any, Signal]:
    """Applies a FIR filter, and returns the samples that the next chunk needs and the result."""
    from scipy.signal import fftconvolve, oaconvolve

    length = x.shape[-1]
    if step.causal:
        if past is None and step.settled:
            past = np.repeat(x[..., :1], len(taps), axis=-1)
        padded = x if past is None else np.concatenate([past, x], axis=-1)
        first = padded.shape[-1] - length
    else:  # MNE's padding: point reflection as far as the signal reaches, and zeros beyond
        edge = min(len(taps) // 2, length - 1)
        padded = np.pad(x, [(0, 0)] * (x.ndim - 1) + [(edge, edge)], mode="reflect", reflect_type="odd")
        first = edge + len(taps) // 2
    kept = padded[..., -len(taps) :]
    if len(taps) > 8 * padded.shape[-1]:  # most of them never meet a sample
        start = max(first - padded.shape[-1], 0)
        taps, first = taps[start : first + length], first - start
    convolve = oaconvolve if length > 30 * len(taps) else fftconvolve
    full = convolve(padded, taps.reshape((1,) * (x.ndim - 1) + (-1,)), axes=-1)
    return kept, full[..., first : first + length]


def _iir(sections: designs.Sections, step: Notch | Filter, state: Any, x: Signal) -> tuple[Any, Signal]:
    """Applies an IIR filter, and returns its state and the result."""
    from scipy.signal import sosfilt, sosfilt_zi, sosfiltfilt

    if step.causal:
        if state is None:
            of_one = sosfilt_zi(sections) if step.settled else np.zeros((len(sections), 2))
            state = np.einsum("sk,...->s...k", of_one, x[..., 0])
        return sosfilt(sections, x, zi=state)[::-1]
    too_short = x.shape[-1] <= 3 * (2 * len(sections) + 1)
    return None, sosfiltfilt(sections, x, padlen=x.shape[-1] - 1 if too_short else None)


def _iir_call(step: Notch | Filter) -> str:
    """Returns the SciPy call that repeats an IIR filter in an export."""
    if step.causal and step.settled:
        return "scipy.signal.sosfilt(sos, x, zi=scipy.signal.sosfilt_zi(sos)[:, None] * x[:, :1])[0]"
    return "scipy.signal.sosfilt(sos, x)" if step.causal else "scipy.signal.sosfiltfilt(sos, x)"


def _ringing_samples(sections: designs.Sections) -> float:
    """Returns the number of samples after which the filter's slowest pole has died away."""
    radius = max(np.abs(np.roots(section[3:])).max(initial=_DIED_AWAY) for section in sections)
    return float(np.log(_DIED_AWAY) / np.log(radius))
