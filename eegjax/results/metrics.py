"""Scores one set of predictions, and decides which score a result goes by."""

import math
import warnings
from collections.abc import Iterable
from functools import lru_cache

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
    """Computes all `SCORES`. Precision, recall and F1 are means over the classes that occur."""
    counts = tuple(map(tuple, confusion(labels, probabilities).tolist()))
    found = _scores_of_counts(counts) | {"roc_auc": _roc_auc(labels, probabilities)}
    return {name: found[name] for name in SCORES}


@lru_cache(maxsize=10_000)  # the folds and permutations of a run have few distinct confusion matrices
def _scores_of_counts(counts: tuple[tuple[int, ...], ...]) -> dict[str, float]:
    from sklearn import metrics

    true, predicted = np.nonzero(matrix := np.array(counts))
    pairs = {"sample_weight": matrix[true, predicted]}
    with warnings.catch_warnings(action="ignore"):  # of classes that a fold lacks
        precision, recall, f1, _ = metrics.precision_recall_fscore_support(
            true, predicted, average="macro", zero_division=0, **pairs
        )
        balanced_accuracy = metrics.balanced_accuracy_score(true, predicted, **pairs)
    accuracy, by_chance = matrix.trace() / matrix.sum(), matrix.sum(1) @ matrix.sum(0) / matrix.sum() ** 2
    return {
        "accuracy": float(accuracy),
        "balanced_accuracy": float(balanced_accuracy),
        # scikit-learn's kappa differs in the last bit, and a stored run that is scored again must keep its numbers.
        "kappa": float((accuracy - by_chance) / (1 - by_chance)) if by_chance < 1 else math.nan,
        "precision": float(precision),
        "recall": float(recall),
        "f1": float(f1),
    }


def _roc_auc(labels: Int[np.ndarray, " trial"], probabilities: Float[np.ndarray, "trial class"]) -> float:
    """Averages the area of each class that occurs against the rest. Of two classes, the second alone counts."""
    from scipy.stats import mannwhitneyu

    def against_rest(label: int) -> float:
        own, rest = (probabilities[rows, label].astype(float) for rows in (labels == label, labels != label))
        return mannwhitneyu(own, rest, method="asymptotic").statistic / len(own) / len(rest)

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
