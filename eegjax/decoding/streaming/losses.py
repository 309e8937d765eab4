"""This module finds lost samples from their time stamps, as they arrive."""

import math

import numpy as np
from jaxtyping import Float

#: If the stamps jitter, only losses of more than this many seconds are noticed.
JITTER = 0.1
#: Stamps that show no jitter within this many seconds are taken to be exact.
_EXACT_AFTER = 1.0
#: A gap of more seconds than this is taken for a clock that was set, so its length is unknown.
_LONGEST = 3600.0


class LossFinder:
    """Finds gaps in a sequence of time stamps. A stamp that is merely late follows early ones, and a loss does not.

    With evenly spaced stamps it notices a single lost sample. With stamps that jitter, as when a burst of samples
    shares one stamp, the early ones build up a `credit` that excuses the late one that follows.
    """

    def __init__(self, sfreq: float) -> None:
        self.period, self.latest, self.n_samples = 1 / sfreq, math.nan, 0
        self.jitters, self.credit = False, 0.0

    def gaps(self, stamps: Float[np.ndarray, " sample"]) -> list[tuple[int, int]]:
        """Returns for each gap the index of the sample after it, and how many were lost, or 0 if that is unknown."""
        found = []
        for index, stamp in enumerate(stamps.tolist()):
            late, self.latest, self.n_samples = stamp - self.latest - self.period, stamp, self.n_samples + 1
            exact = not self.jitters and self.n_samples * self.period > _EXACT_AFTER
            if late < -1 - JITTER or late > _LONGEST:
                found.append((index, 0))
                self.credit = 0.0
            elif late - self.credit > (self.period / 2 if exact else max(JITTER, self.period / 2)):
                found.append((index, round((late - self.credit) / self.period)))
                self.credit = 0.0
            elif not math.isnan(late):
                self.jitters |= abs(late) > self.period / 100
                # The credit fades within about ten seconds, or a sender's fast clock would pile it up.
                self.credit = max(self.credit * (1 - self.period / 10) - late, 0.0) if self.jitters else 0.0
        return found
