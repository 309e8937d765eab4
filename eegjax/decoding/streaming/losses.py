"""Finds lost samples from time stamps, as they arrive."""

import math

import numpy as np
from jaxtyping import Float

#: Stamps that jitter show only losses of more than so many seconds.
JITTER = 0.1
#: The seconds in which stamps that jitter will have shown it.
_TRIAL = 1.0
#: Of a gap whose length is believed. A longer one is rather a clock that was set.
_LONGEST = 3600.0


class LossFinder:
    """A stamp that is merely late is made up for by early ones, and a loss is not.

    Evenly spaced stamps show a single lost sample. Among others, the early ones, as within a burst that shares a
    stamp, earn a credit for the late one that follows.
    """

    def __init__(self, sfreq: float) -> None:
        self.period, self.latest, self.n_samples = 1 / sfreq, math.nan, 0
        self.jitters, self.credit = False, 0.0

    def gaps(self, stamps: Float[np.ndarray, " sample"]) -> list[tuple[int, int]]:
        """The index of each sample that follows a gap, and how many are lost before it: 0 if that is unknown."""
        found = []
        for index, stamp in enumerate(stamps.tolist()):
            late, self.latest, self.n_samples = stamp - self.latest - self.period, stamp, self.n_samples + 1
            exact = not self.jitters and self.n_samples * self.period > _TRIAL
            if late < -1 - JITTER or late > _LONGEST:
                found.append((index, 0))
                self.credit = 0.0
            elif late - self.credit > (self.period / 2 if exact else max(JITTER, self.period / 2)):
                found.append((index, round((late - self.credit) / self.period)))
                self.credit = 0.0
            elif not math.isnan(late):
                self.jitters |= abs(late) > self.period / 100
                # It fades within some seconds, or a fast clock would hoard it.
                self.credit = max(self.credit * (1 - self.period / 10) - late, 0.0) if self.jitters else 0.0
        return found
