"""Resolves the key `metric` for a run's trials. `auto` means balanced accuracy if the classes are imbalanced."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from eegjax.data.trials import Trials, first_rows, is_study_of_people
from eegjax.errors import UserError
from eegjax.results.metrics import imbalanced
from eegjax.splits.protocols import Split


class Metrics(NamedTuple):
    test: str
    #: The metric that `choose` goes by. No test label has a say in it.
    validation: str
    imbalanced: bool
    training_imbalanced: bool


def resolve_metric(metric: str, trials: Trials, splits: list[Split]) -> Metrics:
    if is_study_of_people(trials):
        return _of_people(metric, trials, splits)
    tested = defaultdict(list)
    for split in splits:
        tested[split.subject].append(trials.y[split.test])
    training = imbalanced(trials.y[split.train] for split in splits if not split.fold)
    either = training or imbalanced(map(np.concatenate, tested.values()))
    if metric == "auto":
        test, validation = ("balanced_accuracy" if skewed else "accuracy" for skewed in (either, training))
        return Metrics(test, validation, either, training)
    for split in splits:
        if metric in ("roc_auc", "kappa") and len(np.unique(trials.y[split.test])) == 1:
            raise UserError(
                f"metric={metric} needs two classes among the test trials, and fold {split.fold} of subject "
                f"{split.subject} has one. Set metric=balanced_accuracy, or change the split."
            )
    return Metrics(metric, metric, either, training)


def _of_people(metric: str, trials: Trials, splits: list[Split]) -> Metrics:
    """A study of people counts people, and has one score for all of them. `auto` is always balanced accuracy."""
    metric, labels = (
        "balanced_accuracy" if metric == "auto" else metric,
        trials.y[np.unique(first_rows(trials.subject))],
    )
    if metric in ("roc_auc", "kappa") and len({trials.y[split.test[0]] for split in splits if len(split.test)}) == 1:
        raise UserError(f"metric={metric} needs two classes among the tested people. Test others, or unset metric.")
    return Metrics(metric, metric, imbalanced([labels]), imbalanced([labels]))
