"""Computes confidence intervals for the mean of the subjects' scores."""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from eegjax.results.metrics import ALPHA
from eegjax.results.statistics import MIN_SUBJECTS


class Estimate(NamedTuple):
    """Holds a mean over subjects, and the bounds of its 95% t interval. The bounds are NaN with too few subjects."""

    mean: float
    low: float
    high: float


class Shown(NamedTuple):
    """Holds what a figure shows of a result: its estimate, and a point for each subject who has a score."""

    estimate: Estimate
    subjects: pd.Series

    @classmethod
    def of(cls, scores: pd.Series) -> "Shown":
        return cls(estimate(scores), scores)


def estimate(scores: pd.Series) -> Estimate:
    """Estimates the mean of the subjects' scores."""
    mean, reach = (float(each[0]) for each in means_and_reaches(scores.to_numpy(float)[None]))
    return Estimate(mean, mean - reach, mean + reach)


def means_and_reaches(
    scores: Float[np.ndarray, "row subject"],
) -> tuple[Float[np.ndarray, " row"], Float[np.ndarray, " row"]]:
    """Returns each row's mean, and half the width of its interval. A NaN is a subject without a score."""
    from scipy.special import stdtrit

    n = np.isfinite(scores).sum(axis=1)
    means = np.nansum(scores, axis=1) / np.where(n > 0, n, math.nan)
    degrees = np.where(n >= MIN_SUBJECTS, n - 1, math.nan)
    variances = np.nansum((scores - means[:, None]) ** 2, axis=1) / degrees
    return means, stdtrit(degrees, 1 - ALPHA / 2) * np.sqrt(variances / (degrees + 1))
