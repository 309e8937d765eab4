"""Gathers the members of several jobs, so that those which would train alike are trained once."""

import hashlib
from collections import defaultdict
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import replace
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float, Int

from eegjax.data.trials import SESSION, group_numbers
from eegjax.training.alignment import fit_alignments
from eegjax.training.batches import transformed
from eegjax.training.calibration import base_of
from eegjax.training.hosts import agreed
from eegjax.training.learners.base import Checkpoint, Job
from eegjax.training.member import Member, State, first_states

Rows = Float[np.ndarray, "trial row step"]
Labels = Int[np.ndarray, "trial *labelling"]


class JobMember(NamedTuple):
    job: Job
    member: Member

    @property
    def saved(self) -> State | None:
        """Returns the member's state in its job's latest checkpoint, if that has one."""
        return self.job.checkpointer.latest.states.get(self.member.name)


#: These members would train alike, so one training serves them all.
Twins = list[JobMember]


def inputs_of(jobs: Sequence[Job]) -> tuple[Rows, Labels]:
    """Returns the trials as the model's `classify` takes them, and the labels of the job with the most permutations."""
    job = max(jobs, key=lambda job: job.labels.size)
    return transformed(job.learner.recipe.model, job.trials.X, job.preprocess.detrends), job.labels


def members_of(jobs: Sequence[Job]) -> list[JobMember]:
    """Lists all members. If the jobs differ in their dropout rate, each member carries its own."""
    rates = {job: getattr(job.learner.recipe.model, "dropout", None) for job in jobs}
    rates = rates if len(set(rates.values())) > 1 else {}
    return [JobMember(job, replace(member, dropout=rates.get(job))) for job in jobs for member in job.members]


def find_twins(members: Sequence[JobMember]) -> list[Twins]:
    """Groups the subjects that share a model, and the points of a curve that differ only in their fine-tuning."""
    twins = defaultdict(list)
    for each in members:
        job, member = each
        trials = b"|".join(part.tobytes() for part in (member.train, member.validation, member.pretrain))
        rates = member.learning_rate, member.weight_decay, member.dropout
        first_weights = job.start and job.start.source(member)
        twins[member.owner, member.name[1:], rates, first_weights, hashlib.sha256(trials).digest()].append(each)
    return list(twins.values())


def aligned(job: Job, members: list[Member], x: Rows) -> list[Member]:
    """Fits each member's Euclidean alignment, if the job's preprocessing has one."""
    if (align := job.preprocess.align) == "none":
        return members
    recipe, groups = job.learner.recipe, group_numbers(job.trials, *(("subject",) if align == "train" else SESSION))
    seen = [(member.train, member.pretrain) for member in members]
    alignments = fit_alignments(x, groups, recipe.n_channels, seen, recipe.scale == "robust")
    return [replace(member, alignment=own) for member, own in zip(members, alignments, strict=True)]


def starting_point(groups: list[Twins], x: Rows, labels: Labels) -> tuple[list[Member], list[State]]:
    """Returns a member for each group of twins, and the state that it starts or resumes from."""
    job = groups[0][0].job
    members, states = aligned(job, [twins[0].member for twins in groups], x), []
    for twins, fresh in zip(groups, first_states(job.learner.recipe, members, x, labels), strict=True):
        if start := twins[0].job.start:
            fresh = start.applied(twins[0].member, fresh)
        saved = [base_of(each.saved) for each in twins if each.saved]
        states.append(max(saved, key=lambda state: state["epoch"], default=fresh))
    return members, agreed(states)


class Distributor:
    """Passes the state of each group of twins on to the checkpoints of the twins' jobs."""

    def __init__(self, groups: list[Twins], to_store: Callable[[JobMember, State], State] = lambda _, s: s) -> None:
        """`to_store` turns the group's state into the one that a member's checkpoint holds."""
        self._to_store, self._owned = to_store, defaultdict[Job, list[tuple[int, JobMember]]](list)
        for index, twins in enumerate(groups):
            for each in twins:
                self._owned[each.job].append((index, each))
        self._earlier = {job: job.checkpointer.latest.facts for job in self._owned}

    def update(self, states: Sequence[State], seconds: Float[np.ndarray, " group"], compile_seconds: float = 0) -> None:
        """Makes these states the latest. The seconds are all those spent since this distributor was made."""
        for job, own in self._owned.items():
            spent = {
                "compile_seconds": compile_seconds / len(self._owned),
                "train_seconds": float(seconds[list(dict(own))].sum()),
            }
            new = {each.member.name: self._to_store(each, states[index]) for index, each in own}
            facts = {key: self._earlier[job][key] + spent[key] for key in spent}
            # A folder may hold begun members that this job does not ask for.
            job.checkpointer.latest = Checkpoint(job.checkpointer.latest.states | new, facts)

    def save(self, last: bool = False) -> None:
        """Has the first host save every job's checkpoint. Each is tried, even if another fails."""
        if jax.process_index() == 0:
            with ExitStack() as saves:
                for job in self._owned:
                    saves.callback(job.checkpointer.save, last)
