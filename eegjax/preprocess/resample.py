"""Defines the two steps that resample: MNE's FFT, which looks at later samples, and a causal low-pass."""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from jaxtyping import Float
from numpy.lib.stride_tricks import sliding_window_view

from eegjax.errors import UserError
from eegjax.limits import MOST_UPSAMPLING
from eegjax.preprocess.settings import PreprocessSettings
from eegjax.preprocess.step import Input, Signal, Step

#: The low-pass is that of SciPy's resample_poly: a sinc with so many zeros on each side, under a Kaiser window.
ZEROS, KAISER_BETA = 10, 5.0
_PHASES = 1024
_PIECE = 200_000

_CAUSAL_CODE = """places = numpy.arange(numpy.ceil((x.shape[-1] + 1) * step['to'] / step['from'] - 1e-6))
places = numpy.floor(places * step['from'] / step['to'] * step['phases'] + 1e-6) / step['phases']
before = numpy.floor(places)[:, None] - numpy.arange(1, step['taps'] + 1)
zeros = (places[:, None] - before - 1) * min(step['to'] / step['from'], 1) - step['zeros']
window = numpy.i0(step['beta'] * numpy.sqrt(numpy.maximum(1 - (zeros / step['zeros']) ** 2, 0)))
weights = numpy.sinc(zeros) * window * (zeros < step['zeros'])
before = numpy.maximum(before, 0).astype(int)
x = numpy.stack([(row[before] * weights).sum(1) / weights.sum(1) for row in x])"""


@dataclass(frozen=True)
class Resample(Step):
    """Resamples by MNE's FFT method, which needs the whole signal."""

    sfreq: float
    target: float
    is_linear = True

    def __call__(self, x: Signal) -> Signal:
        import mne

        return mne.filter.resample(x, up=self.target, down=self.sfreq, npad="auto", verbose="error")

    def describe(self) -> dict[str, Any]:
        code = "x = mne.filter.resample(x, up=step['to'], down=step['from'], npad='auto')"
        return {"name": "resample", "offline_only": True, "code": code, "from": self.sfreq, "to": self.target}


@dataclass(frozen=True)
class CausalResample(Step):
    """Resamples between any two rates from past samples only, starting settled on the first sample.

    It delays by `ZEROS` samples of the lower rate. One input sample is added to that delay, so that a window which is
    rounded to the new rate is whole when it ends.
    """

    sfreq: float
    target: float
    is_linear = True

    @property
    def memory(self) -> float:
        return self.kernels.shape[1] / self.sfreq

    @property
    def kernels(self) -> Float[np.ndarray, "phase tap"]:
        return _kernels(self.target / self.sfreq)

    def n_outputs(self, n_in: Any) -> Any:
        """Returns how many samples the first `n_in` give, as a float. It takes NumPy or JAX, as `places` does."""
        return n_in.__array_namespace__().ceil((n_in + 1) * self.target / self.sfreq - 1e-6)

    def places(self, outputs: Any, n_in: Any) -> tuple[Any, Any]:
        """Returns the input sample and the phase at which each of these outputs lies, counted from input `n_in`."""
        xp = outputs.__array_namespace__()
        places = xp.floor(outputs * self.sfreq / self.target * _PHASES + 1e-6) / _PHASES - n_in
        return places.astype(int), ((places - xp.floor(places)) * _PHASES).astype(int)

    def advance(self, state: Any, x: Signal) -> tuple[Any, Signal]:
        kernels, taps = self.kernels, self.kernels.shape[1]
        n_in, n_out, past = state or (0, 0, np.repeat(x[..., :1], taps, axis=-1))
        total = int(self.n_outputs(np.array(n_in + x.shape[-1])))
        first, phases = self.places(np.arange(n_out, total), n_in)
        padded = np.concatenate([past, x], axis=-1)
        windows, y = sliding_window_view(padded, taps, axis=-1), np.empty((*x.shape[:-1], len(first)))
        for start in range(0, len(first), size := max(_PIECE // past.size, 1)):
            some = slice(start, start + size)
            y[..., some] = np.einsum("...nk,nk->...n", windows[..., first[some], :], kernels[phases[some]])
        return (n_in + x.shape[-1], total, padded[..., -taps:]), y

    def describe(self) -> dict[str, Any]:
        taps = self.kernels.shape[1]
        values = {"from": self.sfreq, "to": self.target, "zeros": ZEROS, "beta": KAISER_BETA, "phases": _PHASES}
        return {"name": "resample", "offline_only": False, "code": _CAUSAL_CODE, "taps": taps, **values}


@lru_cache(maxsize=16)
def _kernels(ratio: float) -> Float[np.ndarray, "phase tap"]:
    """Returns the taps for each place between two samples, oldest first.

    Each row sums to one, or an offset would become a tone.
    """
    ages = np.arange(_PHASES)[:, None] / _PHASES + np.arange(math.ceil(2 * ZEROS / min(ratio, 1)))[::-1]
    zeros = ages * min(ratio, 1) - ZEROS
    window = np.i0(KAISER_BETA * np.sqrt(np.maximum(1 - (zeros / ZEROS) ** 2, 0)))
    weights = np.sinc(zeros) * window * (zeros < ZEROS)
    return weights / weights.sum(1, keepdims=True)


def resample(settings: PreprocessSettings, signal: Input) -> list[Step]:
    """Returns the step that resamples to the target rate, or none if the signal has that rate."""
    if signal.target > MOST_UPSAMPLING * signal.sfreq:
        raise UserError(
            f"resampling from {signal.sfreq:g} to {signal.target:g} Hz multiplies the samples by more than the "
            f"limit of {MOST_UPSAMPLING}. Lower preprocess.sfreq, or check data.sfreq."
        )
    kind = CausalResample if settings.resamples_causally else Resample
    return [] if signal.target == signal.sfreq else [kind(signal.sfreq, signal.target)]
