"""Computes what guessing scores on a subject's test trials: on average, and at its luckiest.

A score is a weighted sum over trials, and the trials of one independent unit may all be right or wrong together. So the
trials of one class in a unit count as one trial with the weight of them all.
"""

import math
from collections.abc import Sequence
from statistics import NormalDist

import numpy as np
from jaxtyping import Float, Int

from eegjax.results.metrics import ALPHA

#: The labels of a fold's test trials, and their units.
Fold = tuple[Int[np.ndarray, " _trial"], Int[np.ndarray, " _trial"]]
PerClass = Float[np.ndarray, " class"]

_Z = NormalDist().inv_cdf(1 - ALPHA)
#: In cross-validation, two trials of different folds meet twice: each trains the model that the other tests. For a
#: linear classifier that doubles the variance of the mean decision value, and raises that of its sign by 2 / π.
_SHARED_VALUES, _SHARED_SIGNS = 2.0, 1 + 2 / math.pi
_FIXED_LEVELS = {"roc_auc": 0.5, "kappa": 0.0}


def shared_variance(metric: str, cross_validated: bool) -> float:
    """Returns the factor by which a score's variance exceeds that of independent decisions."""
    return 1.0 if not cross_validated else _SHARED_VALUES if metric == "roc_auc" else _SHARED_SIGNS


def chance_level(metric: str, folds: Sequence[Fold]) -> float:
    """Returns what the best guess scores on average over the folds. For accuracy, it names the commonest class."""
    folds = [fold for fold in folds if len(fold[0])]
    if not folds:
        return math.nan
    if metric in _FIXED_LEVELS:
        return _FIXED_LEVELS[metric]
    return float(_weights(folds, by_class=metric == "balanced_accuracy")[0].max())


def chance_threshold(metric: str, folds: Sequence[Fold]) -> float:
    """Returns the significance threshold: the lowest mean over folds that guessing reaches at most 5% of the time.

    NaN if even a perfect score could be luck.
    """
    folds = [fold for fold in folds if len(fold[0])]
    if not folds or len(np.unique(np.concatenate([labels for labels, _ in folds]))) < 2:
        return math.nan
    threshold = _THRESHOLDS[metric](folds, shared_variance(metric, len(folds) > 1))
    return threshold if threshold <= 1 else math.nan


def _accuracy(folds: Sequence[Fold], inflation: float) -> float:
    """Returns the threshold of a binomial test.

    The best guess is the commonest class, so its share is the rate to beat.
    """
    shares, squares = _weights(folds, by_class=False)
    return _binomial(round(1 / squares.sum() / inflation), shares.max())


def _balanced_accuracy(folds: Sequence[Fold], inflation: float) -> float:
    """Returns the threshold for the luckiest way of guessing.

    All ways score the same on average, and the luckiest scatters most, by naming the rare classes often.
    """
    shares, squares = _weights(folds, by_class=True)
    squares = np.sort(squares)[::-1]
    for n_named in range(len(squares), 1, -1):  # the q that maximises Σ squares q (1 − q), with Σ q = 1 and q ≥ 0
        inverse = 1 / squares[:n_named]
        named = 0.5 - (n_named / 2 - 1) * inverse / inverse.sum()
        if named.min() >= 0:
            break
    variance, rate = squares[:n_named] @ (named * (1 - named)), shares.max()
    return _binomial(round(rate * (1 - rate) / variance / inflation), rate)


def _roc_auc(folds: Sequence[Fold], inflation: float) -> float:
    """Returns the threshold from the variance of Mann and Whitney's U. At worst, all classes' areas move together."""

    def spread(labels: np.ndarray, units: np.ndarray) -> tuple[float, float]:
        shares, squares = _weights([(labels, units)], by_class=False)
        own, rest = shares**2 / squares, (1 - shares) ** 2 / (squares.sum() - squares)
        return np.sqrt((own + rest + 1) / (12 * own * rest)).mean(), (0.5 / (own * rest)).mean()

    if any(len(np.unique(labels)) < 2 for labels, _ in folds):
        return math.nan
    deviations, half_steps = np.transpose([spread(*fold) for fold in folds])
    return float(0.5 + (_Z * np.linalg.norm(deviations) * np.sqrt(inflation) + half_steps.mean()) / len(folds))


def _kappa(folds: Sequence[Fold], inflation: float) -> float:
    """Returns the threshold from kappa's variance under independence (Fleiss, Cohen and Everitt, 1969).

    It assumes guesses that are as frequent as the classes.
    """
    shares, squares = _weights(folds, by_class=False)
    expected, n_units = shares @ shares, 1 / squares.sum() / inflation
    deviation = np.sqrt((expected + expected**2 - 2 * (shares**3).sum()) / n_units)
    return float((_Z * deviation + 1 / n_units) / (1 - expected))


_THRESHOLDS = {"accuracy": _accuracy, "balanced_accuracy": _balanced_accuracy, "roc_auc": _roc_auc, "kappa": _kappa}


def _weights(folds: Sequence[Fold], by_class: bool) -> tuple[PerClass, PerClass]:
    """Returns for each class that occurs its weight in the score, and the sum of its units' squared weights."""

    labels, numbers = map(np.concatenate, zip(*folds, strict=True))
    present, classes = np.unique(labels, return_inverse=True)
    fold = np.repeat(np.arange(len(folds)), [len(own) for own, _ in folds])
    sizes = np.zeros((len(folds), len(present)))
    np.add.at(sizes, (fold, classes), 1)
    if by_class:
        divisors = (sizes * np.count_nonzero(sizes, axis=0))[fold, classes] * len(present)
    else:
        divisors = sizes.sum(1)[fold] * len(folds)
    units, unit = np.unique(numbers.astype(np.int64) * len(present) + classes, return_inverse=True)
    weight = np.bincount(unit, 1 / divisors)
    return np.bincount(units % len(present), weight), np.bincount(units % len(present), weight**2)


def _binomial(n_trials: int, rate: float) -> float:
    from scipy.special import bdtrc

    n_correct = np.arange(1, n_trials + 1)
    unlikely = n_correct[bdtrc(n_correct - 1, n_trials, rate) <= ALPHA]
    return float(unlikely[0] / n_trials) if len(unlikely) else math.nan
