"""Scores one set of predictions, and decides which score a result goes by."""

import math
from collections.abc import Iterable

import numpy as np
from jaxtyping import Float, Int

SCORES = ("accuracy", "balanced_accuracy", "roc_auc", "kappa", "precision", "recall", "f1")
#: The scores that a result can go by, as a sentence names them.
METRICS = {"accuracy": "accuracy", "balanced_accuracy": "balanced accuracy", "roc_auc": "ROC-AUC", "kappa": "kappa"}
ALPHA = 0.05


def confusion(
    labels: Int[np.ndarray, " trial"], probabilities: Float[np.ndarray, "trial class"]
) -> Int[np.ndarray, "true predicted"]:
    n_classes = probabilities.shape[1]
    cells = labels.astype(np.int64) * n_classes + probabilities.argmax(axis=1)
    return np.bincount(cells, minlength=n_classes**2).reshape(n_classes, n_classes)


def scores(labels: Int[np.ndarray, " trial"], probabilities: Float[np.ndarray, "trial class"]) -> dict[str, float]:
    """Computes all `SCORES` as scikit-learn does, whose checks would take far longer than a closed-form fit.

    Precision, recall and F1 are means over the classes that occur among the labels or the predictions.
    """
    counts = confusion(labels, probabilities)
    right, true, predicted = counts.diagonal(), counts.sum(1), counts.sum(0)
    divisors = {"precision": predicted, "recall": true, "f1": (true + predicted) / 2}
    found = {
        name: float(np.mean((right / np.where(own, own, 1))[true + predicted > 0])) for name, own in divisors.items()
    }
    found |= _metrics_of(counts) | {"roc_auc": _roc_auc(labels, probabilities)}
    return {name: found[name] for name in SCORES}


def score(metric: str, labels: Int[np.ndarray, " trial"], probabilities: Float[np.ndarray, "trial class"]) -> float:
    """Computes one of the `METRICS`."""
    if metric == "roc_auc":
        return _roc_auc(labels, probabilities)
    return _metrics_of(confusion(labels, probabilities))[metric]


def _metrics_of(counts: Int[np.ndarray, "true predicted"]) -> dict[str, float]:
    sizes = counts.sum(1)
    accuracy, by_chance = counts.trace() / counts.sum(), sizes @ counts.sum(0) / counts.sum() ** 2
    return {
        "accuracy": float(accuracy),
        "balanced_accuracy": float(np.mean(counts.diagonal()[sizes > 0] / sizes[sizes > 0])),
        "kappa": float((accuracy - by_chance) / (1 - by_chance)) if by_chance < 1 else math.nan,
    }


def _roc_auc(labels: Int[np.ndarray, " trial"], probabilities: Float[np.ndarray, "trial class"]) -> float:
    """Averages the area of each class that occurs against the rest. Of two classes, the second alone counts."""

    def against_rest(label: int) -> float:
        own, rest = probabilities[labels == label, label], np.sort(probabilities[labels != label, label])
        beaten = np.searchsorted(rest, own, "left").sum() + np.searchsorted(rest, own, "right").sum()
        return beaten / 2 / len(own) / len(rest) if np.isfinite(probabilities).all() else math.nan

    if len(present := np.unique(labels).tolist()) < 2:
        return math.nan
    return float(np.mean([against_rest(label) for label in ([1] if probabilities.shape[1] == 2 else present)]))


def imbalanced(subjects: Iterable[Int[np.ndarray, " _trial"]]) -> bool:
    """Tells whether the classes are imbalanced.

    They are if the rarest has at most 2/3 of the commonest's trials on average over subjects, or at most 1/3 in any one
    subject.
    """
    counts = [np.unique(labels, return_counts=True)[1] for labels in subjects if len(labels)]
    ratios = [each.min() / each.max() for each in counts]
    return bool(ratios and (np.mean(ratios) <= 2 / 3 + 1e-9 or min(ratios) <= 1 / 3))


def metric_for(metric: str, labels: Int[np.ndarray, " trial"]) -> str:
    """Returns the run's metric for a new recording, unless its classes are too imbalanced for accuracy."""
    return "balanced_accuracy" if metric == "accuracy" and imbalanced([labels]) else metric


def common_metric(metrics: Iterable[str]) -> str:
    """Returns the metric by which to compare runs. Theirs differ only where `auto` found imbalanced classes in some."""
    distinct = set(metrics) or {"accuracy"}
    return distinct.pop() if len(distinct) == 1 else "balanced_accuracy"
