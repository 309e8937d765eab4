"""Folds within one member's training trials, on which a search judges its candidates."""

from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from eegjax.data.folds import Divider, Indices, stretches
from eegjax.data.settings import SplitSettings
from eegjax.data.trials import Trials, group_numbers
from eegjax.errors import UserError

MOST_FOLDS = 3
_GROUPS = {"subjects": ("subject",), "sessions": ("subject", "session"), "runs": ("subject", "session", "run")}


class InnerFolds(NamedTuple):
    #: For each training trial, the fold that holds it out, or -1 for none.
    numbers: Indices
    #: What is kept whole.
    along: str


def inner_folds(trials: Trials, train: Indices) -> InnerFolds:
    """Along the coarsest groups that leave a third of every class to train on. No other trial has a say."""
    own = replace(trials, X=trials.X[:, :0]).take(train)
    sizes = np.bincount(own.y)
    for along, tags in _GROUPS.items():
        groups = group_numbers(own, *tags)
        folds = stretches(groups, min(groups.max() + 1, MOST_FOLDS))
        left = (np.bincount(own.y[folds != fold], minlength=len(sizes)) for fold in np.unique(folds))
        if all((3 * rest >= sizes).all() for rest in left):
            return InnerFolds(folds, along)
    in_order = Divider(own, SplitSettings(name="kfold", shuffle=False))
    # A class too rare to be in every fold must not stop the others from being judged.
    common = np.flatnonzero(sizes[own.y] >= MOST_FOLDS)
    folds = np.full(len(own), -1)
    with suppress(UserError):
        if len(np.unique(own.y[common])) > 1:
            folds[common] = in_order.fold_numbers(common, MOST_FOLDS, "", "")
    return InnerFolds(folds, "consecutive trials")
