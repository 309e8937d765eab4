"""Finds the sets of training trials that a search chooses for, and the other sets that each may draw on."""

from collections import defaultdict
from dataclasses import dataclass, field, replace

import numpy as np

from eegjax.data.trials import is_study_of_people
from eegjax.search.selection import HeldOut
from eegjax.splits.folds import Indices
from eegjax.splits.inner_folds import MOST_FOLDS, InnerFolds, inner_folds
from eegjax.training.learners.base import Job
from eegjax.training.member import Member


@dataclass(eq=False)
class TrainingSet:
    """Holds what a search knows about one set of training trials. Each such set gets a choice of its own."""

    #: These members have the same training trials and labels, and so share one choice. They are the seeds, and the
    #: subjects of a cohort.
    members: list[Member]
    folds: InnerFolds
    predictions: HeldOut
    of_people: bool
    #: For each candidate, this tells whether it has not been dropped.
    remaining: np.ndarray
    #: This has the set itself, and the other subjects' sets of the same fold. None of those trains on a trial that it
    #: tests.
    pool: tuple["TrainingSet", ...] = field(default=(), repr=False)
    #: Tells whether the candidates that see the eyes were kept out.
    without_eyes: bool = False

    @property
    def held_out(self) -> HeldOut:
        """Returns what the candidates are judged by: their prediction for each trial, or for each person."""
        return self.predictions.by_unit() if self.of_people else self.predictions

    def inner(self, folds: range) -> list[tuple[Member, Indices]]:
        """Returns for each of these inner folds its member, and the places of the training trials that it holds out.

        Their seed is fixed, so that the choice does not depend on the run's seeds.
        """
        first, numbers = self.members[0], self.folds.numbers
        return [
            (
                replace(first, seed=0, fold=-1 - MOST_FOLDS * first.fold - fold, train=first.train[numbers != fold]),
                np.flatnonzero(numbers == fold),
            )
            for fold in folds
            if fold in numbers
        ]


def training_sets(job: Job, n_candidates: int, pools_subjects: bool) -> list[TrainingSet]:
    """Groups the job's members by their training trials and labels, and gives each group its inner folds."""
    alike, labellings = defaultdict(list), np.atleast_2d(job.labels.T)
    of_people = is_study_of_people(job.trials)
    for member in job.members:
        alike[member.owner, member.fold, member.permutation, member.train.tobytes()].append(member)

    def training_set(members: list[Member]) -> TrainingSet:
        train, y = members[0].train, labellings[members[0].permutation]
        unjudged = np.full((n_candidates, len(train), len(job.trials.classes)), np.nan, np.float32)
        folds = inner_folds(replace(job.trials, y=y), train, job.units)
        predictions = HeldOut(y[train], unjudged, job.units.numbers[train])
        return TrainingSet(members, folds, predictions, of_people, np.ones(n_candidates, bool))

    sets = list(map(training_set, alike.values()))
    by_subject = defaultdict[int, dict[str, list[TrainingSet]]](lambda: defaultdict(list))
    for each in sets:
        by_subject[each.members[0].permutation][each.members[0].subject].append(each)
    for each in sets:
        first = each.members[0]
        subjects = by_subject[first.permutation].values()
        each.pool = tuple(theirs[first.fold % len(theirs)] for theirs in subjects) if pools_subjects else (each,)
    return sets
