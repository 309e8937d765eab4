"""Controls are cheap decoders that see only what is not the task's brain signal. One that succeeds is a suspect."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from eegjax.results.metrics import ALPHA
from eegjax.results.people import People
from eegjax.results.recalls import class_recalls

Rows = Int[np.ndarray, " _row"]

#: Each control has its name in a sentence, and what a recording needs for it.
CONTROLS = {
    "eyes": ("the eyes", "EOG or frontal electrodes such as F7 and F8, with their signal below 3 Hz"),
    "muscle": ("the muscles", "electrodes at the rim such as T7 and T8, with their signal from 35 to 45 Hz or more"),
    "before_cue": ("the signal before the cue", "0.2 s or more before the cue"),
}
#: A control matters if it gets this share of the way from chance to a perfect score. For two classes that is 70%, the
#: usual mark of a usable interface.
_MATTERS = 0.4
#: Features are clipped at so many robust deviations, since a blink would otherwise decide its trial.
_CLIP = 3.0


class Outcome(NamedTuple):
    """Holds a cheap decoder's predictions for the trials that it was tested on, and what they show."""

    labels: Int[np.ndarray, " trial"]
    probabilities: Float[np.ndarray, "trial class"]
    #: This is the share of the way from chance to a perfect balanced accuracy.
    lead: float
    p: float


def decode(
    features: Float[np.ndarray, "trial ..."],
    y: Rows,
    classes: Sequence[str],
    units: Rows,
    folds: Iterable[tuple[Rows, Rows]],
) -> Outcome | None:
    """Trains a ridge regression on each fold's first rows, and tests it on the second.

    Trials with NaN are left out. The result is None if too few remain. The test counts independent `units`.
    """
    tested, found = [], []
    for train, test in folds if features.size else ():
        x = [features[rows].reshape(len(rows), features[0].size) for rows in (train, test)]
        known = [np.isfinite(own).all(1) for own in x]
        if known[1].any() and known[0].mean() >= 0.5:
            tested.append(test[known[1]])
            found.append(_ridge(x[0][known[0]], y[train[known[0]]], x[1][known[1]], len(classes)))
    if not tested or len(np.unique(labels := y[rows := np.concatenate(tested)])) < 2:
        return None
    probabilities, chance = np.concatenate(found), 1 / len(np.unique(labels))
    first, cell = np.unique(units[rows] * len(classes) + labels, return_index=True, return_inverse=True)[1:]
    means = np.stack([np.bincount(cell, own) for own in probabilities.T], axis=1) / np.bincount(cell)[:, None]
    p = People([], labels[first], means, classes, cross_validated=len(tested) > 1).p
    return Outcome(labels, probabilities, (np.nanmean(class_recalls(labels, probabilities)) - chance) / (1 - chance), p)


def suspects(outcomes: Sequence[Outcome | None]) -> Bool[np.ndarray, " subject"]:
    """Marks the subjects for whom one control is above chance and high enough to matter.

    The controls share the level of 5%, and Benjamini and Hochberg's correction allows for the number of subjects.
    """
    from scipy.stats import false_discovery_control

    marks, known = np.zeros(len(outcomes), bool), {i: each for i, each in enumerate(outcomes) if each}
    corrected = false_discovery_control([each.p for each in known.values()]) if known else ()
    for (index, each), p in zip(known.items(), corrected, strict=True):
        marks[index] = p <= ALPHA / len(CONTROLS) and each.lead >= _MATTERS - 1e-9
    return marks


def is_suspect_overall(outcomes: Sequence[Outcome | None]) -> bool:
    """Tells the same of these subjects together, by their mean lead and Stouffer's joint p value."""
    from scipy.stats import combine_pvalues

    if not (known := [each for each in outcomes if each]):
        return False
    p = combine_pvalues(np.clip([each.p for each in known], 1e-12, 0.999), "stouffer").pvalue
    return bool(p <= ALPHA / len(CONTROLS) and np.mean([each.lead for each in known]) >= _MATTERS - 1e-9)


def _ridge(
    train: Float[np.ndarray, "train feature"], y: Rows, test: Float[np.ndarray, "test feature"], n_classes: int
) -> Float[np.ndarray, "test class"]:
    """Fits with balanced classes. scikit-learn's checks would take ten times as long as these small fits."""
    low, centre, high = np.sort(train, axis=0)[np.array([1, 2, 3]) * len(train) // 4].astype(float)
    gain = np.divide(1.35, high - low, out=np.zeros(len(low)), where=high > low)
    train, test = (np.clip((x - centre) * gain, -_CLIP, _CLIP) for x in (train, test))
    weights = 1 / np.bincount(y)[y]
    mean, roots = weights @ train / weights.sum(), np.sqrt(weights / weights.mean())[:, None]
    targets = np.eye(n_classes)[y]
    x, targets = roots * (train - mean), roots * (targets - weights @ targets / weights.sum())
    penalty = max(int(np.count_nonzero(gain)), 1) * np.eye(min(x.shape))
    if len(x) < x.shape[1]:
        fitted = x.T @ np.linalg.solve(x @ x.T + penalty, targets)
    else:
        fitted = np.linalg.solve(x.T @ x + penalty, x.T @ targets)
    chances = np.exp(np.clip(2 * n_classes * (test - mean) @ fitted, -30, 30)) * (
        np.bincount(y, minlength=n_classes) > 0
    )
    return chances / chances.sum(1, keepdims=True)
