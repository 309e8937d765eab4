"""The learner of models without trainable parameters, such as tslr, which are fitted in one step."""

import time
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from rich.console import Console

from eegjax.training.batches import transformed
from eegjax.training.hosts import on_first
from eegjax.training.learners.base import Job, ModelLearner, OnProgress
from eegjax.training.learners.members import Distributor, find_twins, inputs_of, members_of, starting_point
from eegjax.training.member import Member, State, first_states
from eegjax.training.settings import MACHINE_KEYS


class ClosedFormLearner(ModelLearner):
    """Calls the model's `fit` on each member's training trials."""

    @property
    def can_weigh_classes(self) -> bool:
        return self.recipe.model.defines("fit_balanced")

    def unused_keys(self) -> dict[str, str]:
        used = [
            "adapt_batch_norm",
            "adapt_online",
            *MACHINE_KEYS,
            *(["class_weight"] if self.can_weigh_classes else []),
        ]
        # A key that is turned off asks nothing of a model.
        asked = [key for key, value in vars(self.recipe.settings).items() if value not in (0, "none")]
        unused = {f"train.{key}": "a model that trains by gradient descent" for key in asked if key not in used}
        return super().unused_keys() | unused

    def describe_training(self, fine_tunes: bool) -> str:
        return "fitted without epochs"

    def train(self, jobs: Sequence[Job], console: Console, on_progress: OnProgress = lambda _: None) -> None:
        start, groups = time.perf_counter(), find_twins(members_of(jobs))
        _, states = starting_point(groups, *inputs_of(jobs))
        distributor = Distributor(groups)
        distributor.update(states, np.full(len(groups), (time.perf_counter() - start) / len(groups)))
        on_first(lambda: distributor.save(last=True))

    def time(self, job: Job) -> tuple[State, Callable[[Sequence[Member]], float]]:
        member = job.members[0]
        x, y = transformed(self.recipe.model, job.trials.X[member.train]), job.labels[member.train]
        rows = np.arange(len(x))
        few = rows[:: max(len(x) // 8, 1)][1:]
        first_states(self.recipe, [replace(member, train=few)], x, y)  # the first fit also imports and compiles
        start = time.perf_counter()
        (state,) = first_states(self.recipe, [replace(member, train=rows)], x, y)
        seconds_per_trial = (time.perf_counter() - start) / len(x)

        def seconds_for(members: Sequence[Member]) -> float:
            distinct = {(member.train.tobytes(), member.permutation): len(member.train) for member in members}
            return seconds_per_trial * sum(distinct.values())

        return state, seconds_for
