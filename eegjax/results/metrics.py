"""Scores of one set of predictions, and the accuracy that guessing can reach."""

import math

import numpy as np
from jaxtyping import Float, Int

SCORES = ("accuracy", "kappa", "precision", "recall", "f1")
ALPHA = 0.05


def confusion(
    labels: Int[np.ndarray, " trial"], probabilities: Float[np.ndarray, "trial class"]
) -> Int[np.ndarray, "true predicted"]:
    n_classes = probabilities.shape[1]
    cells = labels.astype(np.int64) * n_classes + probabilities.argmax(axis=1)
    return np.bincount(cells, minlength=n_classes**2).reshape(n_classes, n_classes)


def scores(labels: Int[np.ndarray, " trial"], probabilities: Float[np.ndarray, "trial class"]) -> dict[str, float]:
    """Accuracy, Cohen's kappa, and macro precision, recall and F1, as scikit-learn defines them with `zero_division=0`.

    One confusion matrix gives all five, which spares every run the import of scikit-learn.
    """
    counts = confusion(labels, probabilities)
    correct, true, predicted = counts.diagonal(), counts.sum(axis=1), counts.sum(axis=0)
    occurs = true + predicted > 0
    accuracy = correct.sum() / len(labels)
    expected = true @ predicted / len(labels) ** 2
    return {
        "accuracy": float(accuracy),
        "kappa": float((accuracy - expected) / (1 - expected)) if expected < 1 else math.nan,
        "precision": float((correct / np.maximum(predicted, 1))[occurs].mean()),
        "recall": float((correct / np.maximum(true, 1))[occurs].mean()),
        "f1": float((2 * correct / np.maximum(true + predicted, 1))[occurs].mean()),
    }


def chance_threshold(labels: Int[np.ndarray, " trial"], n_classes: int) -> float:
    """The lowest accuracy on these trials that guessing reaches with a probability of at most 5% (binomial test).

    The best guess is the commonest class, so its share is the rate to beat. NaN if even a perfect score could be luck.
    """
    from scipy.special import bdtrc

    n_trials = len(labels)
    if n_trials == 0:
        return math.nan
    rate = np.bincount(labels, minlength=n_classes).max() / n_trials
    n_correct = np.arange(1, n_trials + 1)
    unlikely = n_correct[bdtrc(n_correct - 1, n_trials, rate) <= ALPHA]
    return float(unlikely[0] / n_trials) if len(unlikely) else math.nan
