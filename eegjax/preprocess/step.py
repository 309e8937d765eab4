"""What a preprocessing step is. `steps.py` lists them."""

from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np
from jaxtyping import Float

Signal = Float[np.ndarray, "*epoch _channel _time"]


class Input(NamedTuple):
    """A signal before the first step. Its first `n_kept` rows are electrodes, and any others serve as the reference."""

    sfreq: float
    #: The rate after resampling.
    target: float
    n_kept: int
    reference: tuple[int, ...] = ()


@dataclass(frozen=True)
class Step:
    """A value whose fields fit JSON. It defines `advance`, or else `__call__` if it can never be causal."""

    #: Steps that do not are given a few channels at a time, which keeps their scratch memory small.
    mixes_channels: ClassVar[bool] = False
    #: Whether the step is linear and treats all channels alike, so that a reference may as well be taken after it.
    is_linear: ClassVar[bool] = False

    @property
    def looks_ahead(self) -> bool:
        return self.describe()["offline_only"]

    @property
    def memory(self) -> float:
        """If causal: the seconds after which an input has all but died away in the output."""
        return 0.0

    def __call__(self, x: Signal) -> Signal:
        """Of a whole epoch, or a whole stretch of a recording."""
        return self.advance(None, x)[1]

    def advance(self, state: Any, x: Signal) -> tuple[Any, Signal]:
        """Of the next chunk, with the state after the one before, or None. If causal, it is the same as whole."""
        raise NotImplementedError

    def describe(self) -> dict[str, Any]:
        """For an export: its `name`, whether it is `offline_only`, the `code` that redoes it, and its values."""
        raise NotImplementedError
