"""Defines the step that changes the reference of the signal."""

from dataclasses import dataclass
from typing import Any

from eegjax.preprocess.settings import PreprocessSettings
from eegjax.preprocess.step import Input, Signal, Step


@dataclass(frozen=True)
class Reference(Step):
    """Subtracts the mean of the channels in `rows` from the first `kept` channels, and drops the others."""

    rows: tuple[int, ...]
    kept: int
    mixes_channels = True
    is_linear = True

    def advance(self, state: None, x: Signal) -> tuple[None, Signal]:
        level = sum(x[..., row : row + 1, :] for row in self.rows) / len(self.rows)
        return None, x[..., : self.kept, :] - level

    def describe(self) -> dict[str, Any]:
        code = "x = x[:step['kept']] - x[step['rows']].mean(0)"
        return {"name": "reference", "offline_only": False, "code": code, **vars(self)}


def reference(settings: PreprocessSettings, signal: Input) -> list[Step]:
    """Returns the step for preprocess.reference, if that is set."""
    return [Reference(signal.reference, signal.n_kept)] if settings.reference else []
