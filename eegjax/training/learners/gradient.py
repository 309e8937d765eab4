"""The learner of networks. It gives their members to the `Trainer`, and saves them between its waves."""

import math
import time
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial
from typing import NoReturn

import jax
import numpy as np
from rich.console import Console

from eegjax.console import say
from eegjax.errors import UserError
from eegjax.training.calibration import before_fine_tuning, calibrating, fine_tuning
from eegjax.training.epoch import batch_sizes
from eegjax.training.hosts import agreed, largest, on_first
from eegjax.training.learners.base import Checkpoint, Checkpointer, Job, ModelLearner, OnProgress
from eegjax.training.learners.members import (
    Distributor,
    JobMember,
    Labels,
    Rows,
    Twins,
    aligned,
    find_twins,
    inputs_of,
    members_of,
    starting_point,
)
from eegjax.training.learners.progress import TrainingBar
from eegjax.training.member import Member, State, first_states
from eegjax.training.signals import Interrupted, deferred_signals
from eegjax.training.trainer import Trainer
from eegjax.wording import count, duration

#: To tell a network's speed, one wave runs this share of its epochs.
_TIMED_SHARE = 0.03


class GradientLearner(ModelLearner):
    """Trains all members by gradient descent in one compiled program, and then fine-tunes them in another."""

    trains_in_epochs = True

    @property
    def pretrains(self) -> bool:
        return bool(self.recipe.settings.pretrain)

    def describe_training(self, fine_tunes: bool) -> str:
        train = self.recipe.settings
        before = f" after {train.pretrain_epochs} of pretraining" if train.pretrain else ""
        after = f", then {train.calibration_epochs} of fine-tuning" if fine_tunes else ""
        return count(train.epochs, "epoch") + before + after

    def train(self, jobs: Sequence[Job], console: Console, on_progress: OnProgress = lambda _: None) -> None:
        members, (x, labels) = members_of(jobs), inputs_of(jobs)
        groups = find_twins(members)
        trainer = self._trainer(groups, x, labels, console)
        _run("Training", trainer, Distributor(groups, self._as_base), jobs[0], 0, console, on_progress)

        if tuned := [each for each in members if each.job.fine_tunes]:
            del trainer  # it may hold a copy of the trials
            trainer, epochs_before = self._fine_tuner(tuned, x, labels, console), self.recipe.settings.total_epochs
            distributor = Distributor([[each] for each in tuned], lambda each, state: (each.saved or {}) | state)
            _run("Fine-tuning", trainer, distributor, tuned[0].job, epochs_before, console, on_progress)

    def compile_ahead(self, jobs: Sequence[Job], pool: Executor) -> None:
        # On a GPU, XLA times kernels as it compiles. That locks training out, and takes memory that waves count on.
        if jax.default_backend() == "gpu":
            return
        x, labels = inputs_of(jobs)
        members = aligned(jobs[0], [twins[0].member for twins in find_twins(members_of(jobs))], x)
        alike = first_states(self.recipe, members[:1], x, labels) * len(members)  # only their shapes count
        Trainer(self.recipe, members, alike, x, labels).compile_ahead(pool)

    def time(self, job: Job) -> tuple[State, Callable[[Sequence[Member]], float]]:
        groups, (x, labels) = find_twins(members_of([replace(job, checkpointer=Checkpointer())])), inputs_of([job])
        trainer = self._trainer(groups, x, labels, Console(quiet=True))
        lanes, epochs = min(trainer.compile().lanes, self.recipe.capacity.members), self.recipe.settings.total_epochs
        states, facts = job.checkpointer.latest.states, job.checkpointer.latest.facts
        compile_seconds = facts["compile_seconds"] + trainer.compile_seconds
        job.checkpointer.latest = Checkpoint(states, facts | {"compile_seconds": compile_seconds})

        seconds = trainer.train_wave(1)
        if epochs > 1:  # the first wave has more to set up
            seconds = trainer.train_wave(math.ceil(_TIMED_SHARE * epochs))
        seconds_per_step = seconds / np.mean(list(map(self._steps_per_epoch, job.members)))
        return trainer.states[0], partial(self._seconds_for, job.checkpointer, seconds_per_step, lanes)

    def _seconds_for(
        self, checkpointer: Checkpointer, seconds_per_step: float, lanes: int, members: Sequence[Member]
    ) -> float:
        steps, states = {}, checkpointer.latest.states
        for member in members:
            epochs_left = self.recipe.settings.total_epochs - states.get(member.name, {}).get("epoch", 0)
            steps[member.owner, member.name[1:]] = self._steps_per_epoch(member) * epochs_left
        return seconds_per_step * sum(steps.values()) / max(min(lanes, len(steps)), 1)

    def _steps_per_epoch(self, member: Member) -> int:
        return math.ceil(len(member.train) / batch_sizes(self.recipe.settings, self.recipe.capacity.train)[0])

    def _as_base(self, each: JobMember, state: State) -> State:
        """Returns the state to store. For a member that is fine-tuned later, it holds this one as its "base"."""
        if not each.job.fine_tunes:
            return state
        return each.saved if each.saved and each.saved["epoch"] else before_fine_tuning(self.recipe, state)

    def _trainer(self, groups: list[Twins], x: Rows, labels: Labels, console: Console) -> Trainer:
        members, states = starting_point(groups, x, labels)
        return Trainer(self.recipe, members, states, x, labels, say=partial(say, console))

    def _fine_tuner(self, tuned: list[JobMember], x: Rows, labels: Labels, console: Console) -> Trainer:
        recipe, states = fine_tuning(tuned[0].job.learner.recipe), []
        members = aligned(tuned[0].job, [calibrating(recipe, each.member) for each in tuned], x)
        for each, member in zip(tuned, members, strict=True):
            state = {key: value for key, value in (each.saved or {}).items() if key != "base"}
            whitener = {"whitener": member.alignment.whiteners[0]} if member.alignment else {}
            states.append(state | {"scaler": state["scaler"] | whitener})
        return Trainer(recipe, members, agreed(states), x, labels, say=partial(say, console))


def _run(
    title: str,
    trainer: Trainer,
    distributor: Distributor,
    job: Job,
    epochs_before: int,
    console: Console,
    on_progress: OnProgress,
) -> None:
    """Runs the trainer to its end, and saves as often as the settings ask. A signal makes it save and stop."""
    settings = trainer.recipe.settings

    def update() -> None:
        distributor.update(trainer.states, trainer.member_seconds, trainer.compile_seconds)

    def stop(signal_number: int) -> NoReturn:
        message = job.checkpointer.resume_message.format(epochs_before + int(trainer.mean_epoch()))
        update()
        try:
            on_first(lambda: distributor.save(last=True))
        except UserError as error:
            message = f"Stopped without a new checkpoint. {error}"
        raise Interrupted(message, signal_number)

    if trainer.unfinished():
        say(console, "Compiling…")
        lanes = count(trainer.compile().lanes, "member")
        say(console, f"Compiled in {duration(trainer.compile_seconds)}; {title.lower()} {lanes} at a time.")
        bar = TrainingBar(console, title, trainer.mean_epoch(), settings.total_epochs, job.shortcuts)
        with deferred_signals() as signals, bar:
            last_save = time.monotonic()
            for next_wave_seconds in trainer.waves():
                bar.update(trainer.mean_epoch(), trainer.mean_loss())
                on_progress(trainer.mean_epoch() / settings.total_epochs)
                if signal_number := largest(signals[0] if signals else 0):
                    stop(signal_number)
                due = time.monotonic() - last_save + next_wave_seconds >= settings.checkpoint_seconds
                if due and trainer.unfinished():
                    last_save = time.monotonic()
                    update()
                    distributor.save()  # not `on_first`: each host's own clock says what is due
    update()
    on_first(lambda: distributor.save(last=True))
