"""Defines the step that changes the reference of the signal."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from eegjax.preprocess.settings import PreprocessSettings
from eegjax.preprocess.step import Input, Signal, Step


@dataclass(frozen=True)
class Reference(Step):
    """Subtracts the mean of the channels in `rows` from the first `kept` channels.

    The `eog` channels after those pass unchanged, as the reference would add EEG to them. Any others are dropped.
    """

    rows: tuple[int, ...]
    kept: int
    eog: int = 0
    mixes_channels = True
    is_linear = True

    def advance(self, state: None, x: Signal) -> tuple[None, Signal]:
        level = sum(x[..., row : row + 1, :] for row in self.rows) / len(self.rows)
        y = x[..., : self.kept + self.eog, :].astype(np.result_type(x, level))
        y[..., : self.kept, :] -= level
        return None, y

    def describe(self) -> dict[str, Any]:
        code = "x = numpy.vstack([x[:step['kept']] - x[step['rows']].mean(0), x[step['kept']:][:step['eog']]])"
        return {"name": "reference", "offline_only": False, "code": code, **vars(self)}


def reference(settings: PreprocessSettings, signal: Input) -> list[Step]:
    """Returns the step for preprocess.reference, if that is set."""
    return [Reference(signal.reference, signal.n_kept, signal.n_eog)] if settings.reference else []
