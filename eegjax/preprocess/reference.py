"""Re-referencing."""

from dataclasses import dataclass
from typing import Any

from eegjax.preprocess.settings import PreprocessSettings
from eegjax.preprocess.step import Input, Signal, Step


@dataclass(frozen=True)
class Reference(Step):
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
    return [Reference(signal.reference, signal.n_kept)] if settings.reference else []
