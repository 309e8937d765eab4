"""Resolves the key `metric` for a run's trials. `auto` means balanced accuracy if the classes are imbalanced."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from eegjax.data.trials import Trials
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
