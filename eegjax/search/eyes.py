"""Keeps the eyes out of a search, wherever its training trials show that they give the class away."""

from collections.abc import Sequence
from functools import cache

import numpy as np
from jaxtyping import Bool

from eegjax.results.controls import Outcome, decode, is_suspect_overall, suspects
from eegjax.search.training_sets import TrainingSet
from eegjax.training.learners.base import Job


def eyes_predict(job: Job, sets: Sequence[TrainingSet]) -> Bool[np.ndarray, " training_set"]:
    """Marks the sets in whose inner folds the eyes predict the class, for that subject or for all that it draws on.

    A subject's few trials often cannot show it alone, while the others' weights would still lead to the eyes.
    """

    @cache
    def outcome(each: TrainingSet) -> Outcome | None:
        first = each.members[0]
        folds = [
            (member.train, first.train[places]) for member, places in each.inner(range(each.folds.numbers.max() + 1))
        ]
        return decode(job.trials.eyes, labellings[first.permutation], job.trials.classes, job.units.numbers, folds)

    labellings = np.atleast_2d(job.labels.T)
    overall = cache(lambda pool: is_suspect_overall(list(map(outcome, pool))))
    own = cache(lambda pool: dict(zip(pool, suspects(list(map(outcome, pool))), strict=True)))
    return np.array([overall(each.pool) or own(each.pool).get(each, False) for each in sets])
