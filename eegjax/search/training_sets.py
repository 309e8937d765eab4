"""The sets of training trials for which a search chooses, and whose evidence each may draw on."""

from collections import defaultdict
from dataclasses import dataclass, field, replace

import numpy as np

from eegjax.runs.plan import Plan
from eegjax.search.selection import Evidence
from eegjax.search.suitability import borrows
from eegjax.splits.folds import Indices
from eegjax.splits.inner_folds import MOST_FOLDS, InnerFolds, inner_folds
from eegjax.training.member import Member


@dataclass(eq=False)
class Problem:
    #: Those with these training trials and labels: the seeds, and the subjects of a cohort. They share one choice.
    members: list[Member]
    folds: InnerFolds
    evidence: Evidence
    #: For each candidate, whether it is still in the running.
    running: np.ndarray
    #: Itself, and the other subjects' problems of the same fold. None of them trains on a trial that it tests.
    pool: tuple["Problem", ...] = field(default=(), repr=False)

    def inner(self, folds: range) -> list[tuple[Member, Indices]]:
        """For each of these folds that exists, its member, and the places of the training trials that it holds out.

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


def problems_of(plan: Plan) -> list[Problem]:
    alike, labellings = defaultdict(list), np.atleast_2d(plan.labels.T)
    for member in plan.members:
        alike[member.owner, member.fold, member.permutation, member.train.tobytes()].append(member)

    def problem(members: list[Member]) -> Problem:
        train, y = members[0].train, labellings[members[0].permutation]
        unjudged = np.full((len(plan.candidates), len(train), len(plan.trials.classes)), np.nan, np.float32)
        folds = inner_folds(replace(plan.trials, y=y), train, plan.units)
        return Problem(
            members, folds, Evidence(y[train], unjudged, plan.units.numbers[train]), np.ones(len(plan.candidates), bool)
        )

    problems = list(map(problem, alike.values()))
    by_subject = defaultdict[int, dict[str, list[Problem]]](lambda: defaultdict(list))
    for each in problems:
        by_subject[each.members[0].permutation][each.members[0].subject].append(each)
    shared = borrows(plan.config, plan.trials)
    for each in problems:
        first = each.members[0]
        subjects = by_subject[first.permutation].values()
        each.pool = tuple(theirs[first.fold % len(theirs)] for theirs in subjects) if shared else (each,)
    return problems
