"""Adds to the splits what a study of people needs: everyone stays on one side, and everyone weighs the same."""

import numpy as np
from jaxtyping import Int

from eegjax.data.trials import Trials, rows_by
from eegjax.errors import UserError
from eegjax.splits.folds import Indices
from eegjax.splits.settings import ACROSS_SUBJECTS, SplitSettings


def require_split_of_people(trials: Trials, settings: SplitSettings) -> None:
    """Refuses a protocol that gives each subject a model of their own, and folds in which a class cannot be learned."""
    if settings.name not in (*ACROSS_SUBJECTS, "all_subjects"):
        raise UserError(
            f"Every subject has one class, so this is a study of people, and split.name={settings.name} would train "
            "on each of them alone. Set split.name=subject_kfold to test on people whom the model has not seen, or "
            "all_subjects to train one decoder on everyone."
        )
    first = np.unique(trials.subject, return_index=True)[1]
    alone = first[np.bincount(trials.y[first])[trials.y[first]] == 1]
    if len(alone) and settings.name in ("subject_kfold", "loso"):
        raise UserError(
            f"Subject {trials.subject[alone[0]]} is the only person of class '{trials.classes[trials.y[alone[0]]]}', "
            "which therefore cannot be both learned and tested. Add people, or choose classes with data.events."
        )


def evenly_drawn(rows: Indices, people: Int[np.ndarray, " trial"]) -> Indices:
    """Returns equally many of these rows for each person, spread evenly over that person's rows.

    So people weigh the same in every learner and scaler. The number is the upper quartile of what they have: few
    recordings are thinned, and a single long one cannot multiply the work.
    """
    if not len(rows):
        return rows
    groups = rows_by(people[rows]).values()
    n = int(np.quantile(list(map(len, groups)), 0.75, method="lower"))
    return np.sort(np.concatenate([rows[own[(2 * np.arange(n) + 1) * len(own) // (2 * n)]] for own in groups]))
