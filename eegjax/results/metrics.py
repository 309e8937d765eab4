"""Scores of one set of predictions, and which of them a result goes by."""

import math
from collections.abc import Iterable

import numpy as np
from jaxtyping import Float, Int

SCORES = ("accuracy", "kappa", "precision", "recall", "f1", "balanced_accuracy", "roc_auc")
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
    """As scikit-learn defines them, with macro averages and `zero_division=0`. This spares every run its import."""
    counts = confusion(labels, probabilities)
    correct, true, predicted = counts.diagonal(), counts.sum(axis=1), counts.sum(axis=0)
    occurs, recall = true + predicted > 0, correct / np.maximum(true, 1)
    accuracy = correct.sum() / len(labels)
    expected = true @ predicted / len(labels) ** 2
    return {
        "accuracy": float(accuracy),
        "kappa": float((accuracy - expected) / (1 - expected)) if expected < 1 else math.nan,
        "precision": float((correct / np.maximum(predicted, 1))[occurs].mean()),
        "recall": float(recall[occurs].mean()),
        "f1": float((2 * correct / np.maximum(true + predicted, 1))[occurs].mean()),
        "balanced_accuracy": float(recall[true > 0].mean()),
        "roc_auc": _roc_auc(labels, probabilities),
    }


def _roc_auc(labels: Int[np.ndarray, " trial"], probabilities: Float[np.ndarray, "trial class"]) -> float:
    """The mean over the classes that occur, each against the rest. Of two classes, that of the second."""

    def against_rest(label: int) -> float:
        own, rest = probabilities[labels == label, label], np.sort(probabilities[labels != label, label])
        beaten = np.searchsorted(rest, own, "left") + np.searchsorted(rest, own, "right")  # a tie counts half
        return float(beaten.mean() / (2 * len(rest)))

    if len(present := np.unique(labels).tolist()) < 2:
        return math.nan
    return float(np.mean([against_rest(label) for label in ([1] if probabilities.shape[1] == 2 else present)]))


def imbalanced(subjects: Iterable[Int[np.ndarray, " _trial"]]) -> bool:
    """The rarest class has at most 2/3 of the commonest's trials on average over subjects, or 1/3 in any one."""
    counts = [np.unique(labels, return_counts=True)[1] for labels in subjects if len(labels)]
    ratios = [each.min() / each.max() for each in counts]
    return bool(ratios and (np.mean(ratios) <= 2 / 3 + 1e-9 or min(ratios) <= 1 / 3))


def metric_for(metric: str, labels: Int[np.ndarray, " trial"]) -> str:
    """A run's metric, for a new recording whose classes may be less balanced."""
    return "balanced_accuracy" if metric == "accuracy" and imbalanced([labels]) else metric


def common_metric(metrics: Iterable[str]) -> str:
    """For runs that are compared. They differ only where `auto` found the classes of some imbalanced."""
    distinct = set(metrics) or {"accuracy"}
    return distinct.pop() if len(distinct) == 1 else "balanced_accuracy"
