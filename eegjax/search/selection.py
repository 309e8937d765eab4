"""From candidates' predictions for held-out training trials to who stays in the running."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from eegjax.results.chance import chance_level
from eegjax.results.metrics import scores

PerCandidate = Float[np.ndarray, " candidate"]
Marks = Bool[np.ndarray, " candidate"]

#: A clear loser trails the leader by so many standard errors, and by more than half its lead over chance. The leader is
#: the luckiest of many, so two would drop good candidates.
_CLEAR = 3.0


class Evidence(NamedTuple):
    labels: Int[np.ndarray, " trial"]
    #: NaN where a candidate has not judged a trial.
    probabilities: Float[np.ndarray, "candidate trial class"]
    #: Equal for the trials of one independent unit. None means that each trial is one.
    units: Int[np.ndarray, " trial"] | None = None

    def cells(self, rows: Bool[np.ndarray, " trial"]) -> Int[np.ndarray, " _row"]:
        """Numbers these trials by their unit and class."""
        units = np.arange(len(rows)) if self.units is None else self.units
        return np.unique(units[rows] * (self.labels.max() + 1) + self.labels[rows], return_inverse=True)[1]


class Standing(NamedTuple):
    #: NaN for a candidate that has none.
    scores: PerCandidate
    chance: float
    #: Of a score, at its largest.
    variance: float


def metric_for(metric: str) -> str:
    """`auto` must not depend on which classes other folds test. On balanced classes, this one is the accuracy."""
    return "balanced_accuracy" if metric == "auto" else metric


def standing(evidence: Evidence, metric: str) -> Standing:
    labels, judged = evidence.labels, np.isfinite(evidence.probabilities).all(-1)
    each = zip(evidence.probabilities, judged, strict=True)
    found = np.array([scores(labels[rows], own[rows])[metric] if rows.any() else np.nan for own, rows in each])
    if not len(seen := labels[judged.any(0)]):
        return Standing(found, np.nan, np.inf)
    first = np.unique(evidence.cells(judged.any(0)), return_index=True)[1]
    sizes = np.unique(seen[first], return_counts=True)[1]
    n_effective = len(first) if metric == "accuracy" else len(sizes) ** 2 / (1 / sizes).sum()
    variance = (1.0 if metric == "kappa" else 0.25) / n_effective
    return Standing(found, chance_level(metric, [(seen, np.arange(len(seen)))]), variance)


def pooled(standings: Sequence[Standing]) -> Standing:
    """The mean over subjects, each by its precision."""
    found, chances, variances = map(np.array, zip(*standings, strict=True))
    precisions = np.where(np.isfinite(found), 1 / variances[:, None], 0)
    with np.errstate(invalid="ignore", divide="ignore"):
        means = np.nansum(found * precisions, axis=0) / precisions.sum(0)
        return Standing(means, np.nansum(chances / variances) / (1 / variances).sum(), 1 / (1 / variances).sum())


def losers(own: Standing, pool: Standing, running: Marks) -> Marks:
    """Those that clearly lose for this subject, or for all subjects without beating their leader here."""

    def clear(standing: Standing) -> tuple[Marks, int]:
        leader = int(np.argmax(np.where(running, np.nan_to_num(standing.scores, nan=-np.inf), -np.inf)))
        gaps, lead = standing.scores[leader] - standing.scores, standing.scores[leader] - standing.chance
        return (gaps > _CLEAR * np.sqrt(2 * standing.variance)) & (gaps > lead / 2), leader

    (here, best), (overall, leader) = clear(own), clear(pool)
    lost = here | (overall & (own.scores <= own.scores[leader]))
    lost[best] = False
    return lost
