"""Defines what a preprocessing step is. `steps.py` lists the steps, and says how to add one."""

from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np
from jaxtyping import Float

Signal = Float[np.ndarray, "*epoch _channel _time"]


class Input(NamedTuple):
    """Describes the signal before the first step.

    Its first `n_kept` rows are electrodes, the next `n_eog` are EOG channels, and any others serve only as the
    reference. `reference` holds the rows whose mean is the reference.
    """

    sfreq: float
    #: The rate after resampling.
    target: float
    n_kept: int
    reference: tuple[int, ...] = ()
    n_eog: int = 0


@dataclass(frozen=True)
class Step:
    """A step is a frozen dataclass whose fields fit JSON, and which transforms a signal in microvolts.

    It defines `describe` and `advance`. If it can never be causal, it defines `__call__` instead of `advance`.
    """

    #: Whether an output channel depends on other channels. If not, the step is given a few channels at a time.
    mixes_channels: ClassVar[bool] = False
    #: Whether the step is linear and treats all channels alike, so that a reference may as well be taken after it.
    is_linear: ClassVar[bool] = False

    @property
    def looks_ahead(self) -> bool:
        """Tells whether the step needs later samples, so that it cannot run in a stream."""
        return self.describe()["offline_only"]

    @property
    def memory(self) -> float:
        """Returns the seconds after which an input has all but died away in the output of a causal step."""
        return 0.0

    def __call__(self, x: Signal) -> Signal:
        """Applies the step to a whole epoch, or to a whole stretch of a recording."""
        return self.advance(None, x)[1]

    def advance(self, state: Any, x: Signal) -> tuple[Any, Signal]:
        """Applies the step to the next chunk, and returns the new state and the result.

        The state is None for the first chunk. A causal step gives the same in chunks as it gives for the whole signal.
        """
        raise NotImplementedError

    def describe(self) -> dict[str, Any]:
        """Returns what an export says about the step: `name`, `offline_only`, `code` and its values.

        `name` is its config key. `offline_only` is True if it needs later samples. `code` is Python that repeats it on
        `x` (channel, time), and finds the values in the dictionary `step`.
        """
        raise NotImplementedError
