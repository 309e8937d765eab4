"""Makes the folds within one member's training trials, on which a search judges its candidates."""

from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from eegjax.data.trials import Trials, group_numbers, is_study_of_people, joined, rows_by
from eegjax.errors import UserError
from eegjax.splits.folds import Divider, Indices, deal, stretches
from eegjax.splits.independence import Units
from eegjax.splits.settings import SplitSettings
from eegjax.wording import series

MOST_FOLDS = 3
_GROUPS = {"subjects": ("subject",), "sessions": ("subject", "session"), "runs": ("subject", "session", "run")}


class InnerFolds(NamedTuple):
    #: For each training trial, the fold that holds it out, or -1 for none.
    numbers: Indices
    #: The name of what the folds keep whole, such as "sessions".
    along: str


def inner_folds(trials: Trials, train: Indices, units: Units) -> InnerFolds:
    """Divides the training trials, and keeps their independent units whole.

    Folds follow subjects if possible, then sessions, then runs, and else the order of the trials. A level is skipped if
    a fold would keep less than a third of some class for training. In a study of people, every fold gets its share of
    each class, but the only person of a class is never held out.
    """
    own, units = replace(trials, X=trials.X[:, :0], trace=trials.trace[:, :0]).take(train), units.take(train)
    if is_study_of_people(own):
        first, person = np.unique(units.numbers, return_index=True, return_inverse=True)[1:]
        folds = deal(rows_by(own.y[first]).values(), MOST_FOLDS, seed=0)
        return InnerFolds(np.where(np.bincount(own.y[first])[own.y] > 1, folds[person], -1), "subjects")
    sizes = np.bincount(own.y)
    for along, tags in _GROUPS.items():
        groups = joined(group_numbers(own, *tags), units.numbers)
        folds = stretches(groups, min(groups.max() + 1, MOST_FOLDS))
        left = (np.bincount(own.y[folds != fold], minlength=len(sizes)) for fold in np.unique(folds))
        if all((3 * rest >= sizes).all() for rest in left):
            return InnerFolds(folds, along)
    in_order = Divider(own, SplitSettings(name="kfold", shuffle=False), units)
    # A class too rare to be held out must not stop the others from being judged.
    n_units = np.bincount(own.y[np.unique(units.numbers * len(sizes) + own.y, return_index=True)[1]])
    judged = (sizes >= MOST_FOLDS) & (n_units > 1)
    common = np.flatnonzero(~np.isin(units.numbers, units.numbers[~judged[own.y]]))
    folds = np.full(len(own), -1)
    with suppress(UserError):
        if len(np.unique(own.y[common])) > 1:
            folds[common] = in_order.fold_numbers(common, MOST_FOLDS, "", "")
    return InnerFolds(folds, series(units.named()) or "consecutive trials")
