"""Defines the exponential moving standardisation of Schirrmeister et al. (2017)."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from eegjax.preprocess.settings import PreprocessSettings
from eegjax.preprocess.step import Input, Signal, Step

_CODE = """a = [1, step['weight'] - 1]
total = scipy.signal.lfilter([1], a, numpy.ones(x.shape[-1]))
x = x - scipy.signal.lfilter([1], a, x) / total
x = x / numpy.maximum(numpy.sqrt(scipy.signal.lfilter([1], a, x**2) / total), step['floor'])"""


@dataclass(frozen=True)
class MovingStandardize(Step):
    """Standardises each sample by the exponentially weighted mean and variance of the samples up to it."""

    weight: float
    sfreq: float
    #: The smallest deviation that is divided by.
    floor: float = 1e-4

    @property
    def memory(self) -> float:
        """Returns three time constants, in seconds."""
        return 3 / self.weight / self.sfreq

    def advance(self, state: Any, x: Signal) -> tuple[Any, Signal]:
        from scipy.signal import lfilter

        n_seen, first, second = state or (0, *np.zeros((2, *x.shape[:-1], 1)))
        total = (1 - (1 - self.weight) ** (n_seen + np.arange(1, x.shape[-1] + 1))) / self.weight
        sums, first = lfilter([1], [1, self.weight - 1], x, zi=first)
        centred = x - sums / total
        squares, second = lfilter([1], [1, self.weight - 1], centred**2, zi=second)
        return (n_seen + x.shape[-1], first, second), centred / np.maximum(np.sqrt(squares / total), self.floor)

    def describe(self) -> dict[str, Any]:
        return {"name": "moving_standardize", "offline_only": False, "code": _CODE, **vars(self)}


def moving_standardize(settings: PreprocessSettings, signal: Input) -> list[Step]:
    """Returns the step for preprocess.moving_standardize, if that is set."""
    return [MovingStandardize(settings.moving_standardize, signal.target)] if settings.moving_standardize else []
