"""From candidates' predictions for held-out training trials to who stays in the running, and with what weight."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy.special import log_softmax

from eegjax.results.chance import chance_level
from eegjax.results.metrics import scores

PerCandidate = Float[np.ndarray, " candidate"]
Marks = Bool[np.ndarray, " candidate"]

#: A clear loser trails the leader by so many standard errors, and by more than half its lead over chance.
_CLEAR = 2.0
#: How far a weight is expected to lie from the prior for all subjects, and from their common weight for one.
COMMON_SPREAD, OWN_SPREAD = 0.25, 0.15
#: Of the largest weight. A smaller one is not worth its training.
_LEAST_SHARE = 0.1


class Evidence(NamedTuple):
    labels: Int[np.ndarray, " trial"]
    #: NaN where a candidate has not judged a trial.
    probabilities: Float[np.ndarray, "candidate trial class"]


class Standing(NamedTuple):
    #: NaN for a candidate that has none.
    scores: PerCandidate
    chance: float
    #: Of a score, at its largest.
    variance: float


class Ballot(NamedTuple):
    labels: Int[np.ndarray, " trial"]
    #: Zero where a candidate abstains.
    votes: Float[np.ndarray, "candidate trial class"]


def metric_for(metric: str) -> str:
    """`auto` must not depend on which classes other folds test. On balanced classes, this one is the accuracy."""
    return "balanced_accuracy" if metric == "auto" else metric


def standing(evidence: Evidence, metric: str) -> Standing:
    labels, judged = evidence.labels, np.isfinite(evidence.probabilities).all(-1)
    each = zip(evidence.probabilities, judged, strict=True)
    found = np.array([scores(labels[rows], own[rows])[metric] if rows.any() else np.nan for own, rows in each])
    if not len(seen := labels[judged.any(0)]):
        return Standing(found, np.nan, np.inf)
    sizes = np.unique(seen, return_counts=True)[1]
    n_effective = len(seen) if metric == "accuracy" else len(sizes) ** 2 / (1 / sizes).sum()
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


def common_weights(ballots: Sequence[Ballot], prior: PerCandidate, balanced: bool) -> PerCandidate:
    return _stacked(ballots, prior, COMMON_SPREAD, balanced)


def own_weights(ballot: Ballot, common: PerCandidate, running: Marks, balanced: bool) -> PerCandidate:
    """Where no candidate has earned a weight, as on noise, those in the running get equal ones."""
    weights = _stacked([ballot], common, OWN_SPREAD, balanced) * running
    if not weights.any():
        return running / max(running.sum(), 1)
    return np.where(weights >= _LEAST_SHARE * weights.max(), weights, 0)


def _stacked(ballots: Sequence[Ballot], prior: PerCandidate, spread: float, balanced: bool) -> PerCandidate:
    """The most probable weights of 0 or more, given the labels and a normal prior (Breiman, Mach. Learn. 1996)."""
    from scipy.optimize import minimize

    labels = np.concatenate([ballot.labels for ballot in ballots])
    votes = np.concatenate([ballot.votes for ballot in ballots], axis=1).astype(float)
    targets = np.eye(votes.shape[-1])[labels]
    sizes = targets.sum(0)
    counts = len(labels) / np.count_nonzero(sizes) / sizes[labels] if balanced and len(labels) else np.ones(len(labels))

    def loss(weights: PerCandidate) -> tuple[float, PerCandidate]:
        logarithms, away = log_softmax(np.einsum("k,ktc->tc", weights, votes), axis=-1), (weights - prior) / spread
        slopes = np.einsum("t,tc,ktc->k", counts, np.exp(logarithms) - targets, votes)
        return away @ away / 2 - np.einsum("t,tc,tc->", counts, targets, logarithms), slopes + away / spread

    return minimize(loss, prior, jac=True, method="L-BFGS-B", bounds=[(0, None)] * len(prior)).x
