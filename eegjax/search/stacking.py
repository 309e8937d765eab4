"""Fits the candidates' weights to their predictions for held-out training trials (Breiman, Mach. Learn. 1996).

Each step has the one before as its prior, so few trials move it little: a guess from how well each candidate does
alone, then weights for all subjects, then those of one.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy.special import log_softmax, softmax

from eegjax.search.blend import votes
from eegjax.search.selection import HeldOut, Marks, PerCandidate

#: A candidate whose correlation with the labels is lower by this is guessed to earn 1/e of the weight.
_FALL = 0.09
#: So many standard errors are taken off a candidate's correlation, as far as they come from dependent trials.
_DOUBT = 2.0
#: A weight is expected to lie so far from its prior: first the weight for all subjects, then that of one subject.
_COMMON_DEVIATION, _OWN_DEVIATION = 0.05, 0.06
#: A weight below this share of the largest is set to 0, as it is not worth its training.
_LEAST_SHARE = 0.1
#: This floor keeps the weight of a candidate that hardly ever commits itself within bounds.
_LEAST_SPREAD = 0.1


class Stack(NamedTuple):
    """Holds the candidates' votes on held-out trials, as the weights are fitted to them."""

    labels: Int[np.ndarray, " trial"]
    #: The votes are in units of `spreads`, so that a confident candidate counts no more than a timid one.
    votes: Float[np.ndarray, "candidate trial class"]
    judged: Bool[np.ndarray, "candidate trial"]
    spreads: PerCandidate
    remaining: Marks
    #: These numbers are equal for the trials of one class in one independent unit.
    cells: Int[np.ndarray, " trial"]


def stack(held_out: HeldOut, remaining: Marks) -> Stack:
    """Turns the held-out probabilities into votes of equal spread."""
    judged = np.isfinite(held_out.probabilities).all(-1)
    cast, rows = np.nan_to_num(votes(held_out.probabilities.astype(float))), judged.any(0)
    squares = (cast**2).mean(-1).sum(-1) / np.maximum(judged.sum(-1), 1)
    # With this divisor, a correlation calls for the same weight whatever the number of classes.
    spreads = np.maximum(np.sqrt(squares), _LEAST_SPREAD) / np.sqrt(cast.shape[-1] - 1)
    cast = cast[:, rows] / spreads[:, None, None]
    return Stack(held_out.labels[rows], cast, judged[:, rows], spreads, remaining, held_out.cells(rows))


def common_weights(stacks: Sequence[Stack], balanced: bool) -> PerCandidate:
    """Fits one weight for each candidate to the held-out trials of all these training sets."""
    targets, counts = _targets(stacks, balanced)
    centred = targets - counts @ targets / max(counts.sum(), 1)
    cast = np.concatenate([each.votes for each in stacks], axis=1)
    counted = counts * np.concatenate([each.judged for each in stacks], axis=1)
    norms = (counted * (cast**2).sum(-1)).sum(-1) * (counted @ (centred**2).sum(-1))
    terms = np.einsum("kt,ktc,tc->kt", counted, cast, centred) / np.sqrt(np.maximum(norms, 1e-30))[:, None]
    correlations = terms.sum(1) - _DOUBT * _shared_error(stacks, terms)
    # A linear discriminant weighs one candidate by r / (1 - r²). A mean of several is less noisy, and earns more.
    best = max(correlations.max(), 0.05)
    guess = 1.3 * best / (1.1 - best**2) * softmax(correlations / _FALL)
    return _stacked(stacks, guess, _COMMON_DEVIATION, balanced)


def _shared_error(stacks: Sequence[Stack], terms: Float[np.ndarray, "candidate trial"]) -> PerCandidate:
    """Returns the part of each sum's standard error that comes from the trials of a unit erring together.

    A candidate that sees only a drift is right or wrong on a whole block, so with few blocks it is often lucky.
    """
    starts = np.cumsum([0, *(each.cells.max(initial=-1) + 1 for each in stacks)])
    cells = np.concatenate([each.cells + start for each, start in zip(stacks, starts, strict=False)])
    errors = terms - terms.sum(1, keepdims=True) / max(len(cells), 1)
    by_cell = np.array([np.bincount(cells, own) for own in errors])
    return np.sqrt(np.maximum((by_cell**2).sum(1) - (errors**2).sum(1), 0))


def own_weights(own: Stack, common: PerCandidate, balanced: bool) -> PerCandidate:
    """Returns one training set's weights for the candidates' unscaled votes.

    If no candidate has earned a weight, as on noise, the remaining ones count equally.
    """
    weights = _stacked([own], common, _OWN_DEVIATION, balanced) * own.remaining
    weights = weights if weights.any() else _OWN_DEVIATION * own.remaining
    return np.where(weights >= _LEAST_SHARE * weights.max(), weights, 0) / own.spreads


def _targets(
    stacks: Sequence[Stack], balanced: bool
) -> tuple[Float[np.ndarray, "trial class"], Float[np.ndarray, " trial"]]:
    """Returns the labels as one-hot rows, and how much each trial counts.

    Those of one unit and class share one count.
    """
    labels = np.concatenate([each.labels for each in stacks])
    counts = np.concatenate([1 / np.bincount(each.cells)[each.cells] for each in stacks])
    sizes = np.bincount(labels, counts, stacks[0].votes.shape[-1])
    if balanced and len(labels):
        counts = counts * counts.sum() / np.count_nonzero(sizes) / sizes[labels]
    return np.eye(len(sizes))[labels], counts


def _stacked(stacks: Sequence[Stack], prior: PerCandidate, deviation: float, balanced: bool) -> PerCandidate:
    """Returns the most probable weights of 0 or more, given the labels and a normal prior."""
    from scipy.optimize import minimize

    targets, counts = _targets(stacks, balanced)
    cast = np.concatenate([each.votes * each.remaining[:, None, None] for each in stacks], axis=1)

    def loss(weights: PerCandidate) -> tuple[float, PerCandidate]:
        logarithms, away = log_softmax(np.einsum("k,ktc->tc", weights, cast), axis=-1), (weights - prior) / deviation
        slopes = np.einsum("t,tc,ktc->k", counts, np.exp(logarithms) - targets, cast)
        return away @ away / 2 - np.einsum("t,tc,tc->", counts, targets, logarithms), slopes + away / deviation

    return minimize(loss, prior, jac=True, method="L-BFGS-B", bounds=[(0, None)] * len(prior)).x
