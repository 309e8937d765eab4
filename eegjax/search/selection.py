"""Scores the candidates' predictions for held-out training trials, and finds the clear losers."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from eegjax.data.trials import rows_by
from eegjax.results.chance import chance_level
from eegjax.results.metrics import scores

PerCandidate = Float[np.ndarray, " candidate"]
Marks = Bool[np.ndarray, " candidate"]

#: A clear loser trails the leader by so many standard errors, and by more than half its lead over chance. The leader is
#: the luckiest of many, so two would drop good candidates.
_CLEAR = 3.0


class HeldOut(NamedTuple):
    """Holds the candidates' predictions for training trials that an inner fold held out."""

    labels: Int[np.ndarray, " trial"]
    #: The probabilities are NaN where a candidate has not judged a trial.
    probabilities: Float[np.ndarray, "candidate trial class"]
    #: These numbers are equal for the trials of one independent unit. None means that each trial is a unit.
    units: Int[np.ndarray, " trial"] | None = None

    def by_unit(self) -> "HeldOut":
        """Returns one row for each unit of one class, with the mean of its probabilities."""
        rows = list(rows_by(self.cells(np.ones(len(self.labels), bool))).values())
        means = np.stack([self.probabilities[:, own].mean(1) for own in rows], axis=1)
        return HeldOut(self.labels[[own[0] for own in rows]], means)

    def cells(self, rows: Bool[np.ndarray, " trial"]) -> Int[np.ndarray, " _row"]:
        """Numbers these trials by their unit and class."""
        units = np.arange(len(rows)) if self.units is None else self.units
        return np.unique(units[rows] * (self.labels.max() + 1) + self.labels[rows], return_inverse=True)[1]


class InnerScores(NamedTuple):
    """Holds each candidate's score on the held-out trials, and what chance would give."""

    #: The score is NaN for a candidate that has judged no trial.
    scores: PerCandidate
    chance: float
    #: The largest variance that one of these scores can have.
    variance: float


def metric_for(metric: str) -> str:
    """Returns the metric that candidates are judged by.

    `auto` means balanced accuracy here, so that it does not depend on which classes other folds test.
    """
    return "balanced_accuracy" if metric == "auto" else metric


def inner_scores(held_out: HeldOut, metric: str) -> InnerScores:
    """Scores each candidate on the held-out trials that it has judged."""
    labels, judged = held_out.labels, np.isfinite(held_out.probabilities).all(-1)
    each = zip(held_out.probabilities, judged, strict=True)
    found = np.array([scores(labels[rows], own[rows])[metric] if rows.any() else np.nan for own, rows in each])
    if not len(seen := labels[judged.any(0)]):
        return InnerScores(found, np.nan, np.inf)
    first = np.unique(held_out.cells(judged.any(0)), return_index=True)[1]
    sizes = np.unique(seen[first], return_counts=True)[1]
    n_effective = len(first) if metric == "accuracy" else len(sizes) ** 2 / (1 / sizes).sum()
    variance = (1.0 if metric == "kappa" else 0.25) / n_effective
    return InnerScores(found, chance_level(metric, [(seen, np.arange(len(seen)))]), variance)


def pooled(subjects: Sequence[InnerScores]) -> InnerScores:
    """Averages the subjects' scores, each weighted by its precision."""
    found, chances, variances = map(np.array, zip(*subjects, strict=True))
    precisions = np.where(np.isfinite(found), 1 / variances[:, None], 0)
    with np.errstate(invalid="ignore", divide="ignore"):
        means = np.nansum(found * precisions, axis=0) / precisions.sum(0)
        return InnerScores(means, np.nansum(chances / variances) / (1 / variances).sum(), 1 / (1 / variances).sum())


def losers(own: InnerScores, pool: InnerScores, remaining: Marks) -> Marks:
    """Marks the candidates that clearly lose for this subject, or that lose overall and do not beat the leader here."""

    def clear(found: InnerScores) -> tuple[Marks, int]:
        leader = int(np.argmax(np.where(remaining, np.nan_to_num(found.scores, nan=-np.inf), -np.inf)))
        gaps, lead = found.scores[leader] - found.scores, found.scores[leader] - found.chance
        return (gaps > _CLEAR * np.sqrt(2 * found.variance)) & (gaps > lead / 2), leader

    (here, best), (overall, leader) = clear(own), clear(pool)
    lost = here | (overall & (own.scores <= own.scores[leader]))
    lost[best] = False
    return lost
