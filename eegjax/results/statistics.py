"""Makes paired comparisons in which the subject is the unit. Seeds and folds have been averaged before."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float

from eegjax.results.metrics import ALPHA
from eegjax.results.power import detectable_effect, subjects_needed

# Two subjects estimate the spread from a single difference, and tie by chance too often.
MIN_SUBJECTS = 3
ONE_POINT = 0.01
BETTER, WORSE, UNCLEAR, TOO_FEW = "better", "worse", "no clear difference", "too few subjects"


class Paired:
    """This is one side of a comparison. It has `scores` by subject, and the `data_name` of those subjects."""

    def minus(self: Any, other: Any) -> pd.Series:
        """Subtracts the other's scores by subject, with NaN where one side lacks the subject.

        Subject 1 of one data set is not subject 1 of another.
        """
        return self.scores - (other.scores if self.data_name == other.data_name else np.nan)


@dataclass(frozen=True)
class Difference:
    """Holds a run's scores minus the baseline's, with their tests.

    `low` and `high` bound the 95% interval of the mean, and `effect_size` is Cohen's d_z.
    """

    n_subjects: int
    n_better: int
    mean: float
    low: float = math.nan
    high: float = math.nan
    effect_size: float = math.nan
    p: float = math.nan
    p_holm: float = math.nan
    wilcoxon_p: float = math.nan
    wilcoxon_smallest_p: float = math.nan
    #: What `p` must not exceed for a verdict, given the p values of the other comparisons.
    level: float = math.nan
    #: These two hold at that level and the observed spread, with 80% power. They are the true difference that these
    #: subjects can show, and how many subjects can show one point. Without any spread they are NaN.
    detectable: float = math.nan
    subjects_for_one_point: float = math.nan

    @property
    def verdict(self) -> str:
        if self.n_subjects < MIN_SUBJECTS:
            return TOO_FEW
        if self.p_holm <= ALPHA:
            return BETTER if self.mean > 0 else WORSE
        return UNCLEAR


def paired_differences(
    differences: Mapping[str, Float[np.ndarray, " _subject"]], inflation: float | None = None
) -> dict[str, Difference]:
    """Tests each run's differences from the baseline, two-sided, with Holm's correction over all that can be tested.

    A study of people gives the `inflation` of the variance that its shared folds cause. It gets no rank test, as its
    terms are weighted by class.
    """
    results = {name: _test(values, inflation) for name, values in differences.items()}
    tested = [name for name, result in results.items() if not math.isnan(result.p)]
    p = np.array([results[name].p for name in tested])
    for index, (name, corrected) in enumerate(zip(tested, holm(p), strict=True)):
        result = replace(results[name], p_holm=float(corrected), level=_holm_level(np.delete(p, index)))
        results[name] = _with_power(result, float(differences[name].std(ddof=1)) * math.sqrt(inflation or 1))
    return results


def holm(p: Float[np.ndarray, " test"]) -> Float[np.ndarray, " test"]:
    """Applies Holm's step-down adjustment (1979), which multiplies the i-th smallest of m p values by m − i + 1."""
    order = np.argsort(p)
    adjusted = np.empty(len(p))
    adjusted[order] = np.maximum.accumulate(p[order] * np.arange(len(p), 0, -1))
    return np.minimum(adjusted, 1)


def smallest_exact_p(n_subjects: int) -> float:
    """Returns the smallest two-sided p that a rank or sign test can give, when all subjects differ in one direction."""
    return min(1.0, 2.0 ** (1 - n_subjects))


def _holm_level(others: Float[np.ndarray, " other"]) -> float:
    """Returns the largest p that Holm's procedure passes beside these others. Each that passes first relaxes it."""
    levels = ALPHA / np.arange(len(others) + 1, 0, -1)
    return float(levels[np.cumprod(np.sort(others) <= levels[:-1]).sum()])


def _with_power(result: Difference, spread: float) -> Difference:
    if math.isnan(result.effect_size):
        return result
    return replace(
        result,
        detectable=spread * detectable_effect(result.n_subjects, result.level),
        subjects_for_one_point=subjects_needed(ONE_POINT / spread, result.level, MIN_SUBJECTS),
    )


def _test(differences: Float[np.ndarray, " subject"], inflation: float | None) -> Difference:
    from scipy import stats

    # Accuracies are ratios of counts, so they tie; rounding errors must not rank them.
    differences = np.round(differences, 12)
    n = len(differences)
    result = Difference(n, int((differences > 0).sum()), float(differences.mean()) if n else math.nan)
    if n < MIN_SUBJECTS:
        return result
    nonzero = differences[differences != 0]
    if inflation is None:
        wilcoxon_p = float(stats.wilcoxon(nonzero).pvalue) if len(nonzero) > 1 else 1.0
        result = replace(result, wilcoxon_p=wilcoxon_p, wilcoxon_smallest_p=smallest_exact_p(n))
    if np.ptp(differences) < 1e-9:
        # Without any spread, t is infinite and would turn a coincidence into p = 0. The sign test still holds.
        return replace(result, p=smallest_exact_p(len(nonzero)))
    widened = differences + (math.sqrt(inflation or 1) - 1) * (differences - result.mean)
    t_test = stats.ttest_1samp(widened, 0)
    low, high = map(float, t_test.confidence_interval(1 - ALPHA))
    effect_size = float(result.mean / differences.std(ddof=1))
    return replace(result, low=low, high=high, effect_size=effect_size, p=float(t_test.pvalue))
