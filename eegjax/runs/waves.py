"""Trains runs: one, or several that differ only in what members of one compiled program may differ in."""

import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import replace
from typing import Any

import jax
import numpy as np
from rich.console import Console

from eegjax.config.schema import flatten
from eegjax.errors import UserError
from eegjax.runs.folder import locked
from eegjax.runs.keepers import Job
from eegjax.runs.launch import launch
from eegjax.runs.progress import Progress, duration, say, shorter_run
from eegjax.runs.signals import Interrupted, deferred_signals
from eegjax.training.hosts import largest, on_first, require_same
from eegjax.training.member import Member
from eegjax.training.trainer import Trainer
from eegjax.wording import count


def open_job(job: Job, locks: ExitStack, overwrite: bool) -> bool:
    """Whether the run is already finished. Of several hosts, the first alone reads and writes the folder."""
    trials = job.plan.trials
    require_same("the config", lambda: _without_paths(job))
    require_same("the data", lambda: (trials.subjects, trials.source_fingerprint(np.arange(len(trials)))))
    locks.enter_context(locked(job.folder))
    return on_first(lambda: job.open(overwrite))


def _without_paths(job: Job) -> dict[str, Any]:
    """Hosts may keep their copies of the same files in different places."""
    return flatten(job.plan.config.to_dict()) | {"data.path": None, "train.start_from": None}


def train_jobs(jobs: Sequence[Job], console: Console) -> None:
    plan = jobs[0].plan
    owners, members = zip(*((job, member) for job in jobs for member in _members(job, jobs)), strict=True)
    start = time.perf_counter()
    resumed = [job.states.get(member.name) for job, member in zip(owners, members, strict=True)]
    trainer = launch(plan, members, resumed, lambda text: say(console, text))
    # Fitting is all the training that a classical model has.
    trainer.member_seconds += 0 if plan.n_params else (time.perf_counter() - start) / len(members)
    earlier = {job: dict(job.seconds) for job in jobs}

    def save() -> bool:
        for job in jobs:
            own = [index for index, owner in enumerate(owners) if owner is job]
            job.states = {members[index].name: trainer.states[index] for index in own}
            job.seconds = {
                "compile_seconds": earlier[job]["compile_seconds"] + trainer.compile_seconds / len(jobs),
                "train_seconds": earlier[job]["train_seconds"] + float(trainer.member_seconds[own].sum()),
            }
        return jax.process_index() != 0 or all([job.save() for job in jobs])  # noqa: C419 - each must be tried

    if trainer.unfinished():
        _run_waves(trainer, save, console, shorter_run(plan))
    if not on_first(save):
        raise UserError("The trained weights could not be saved. Free some space; the same command then resumes.")
    for job in jobs:
        on_first(job.finish)


def _members(job: Job, jobs: Sequence[Job]) -> list[Member]:
    rates = {other: getattr(other.plan.recipe.model, "dropout", None) for other in jobs}
    return [replace(m, dropout=rates[job]) if len(set(rates.values())) > 1 else m for m in job.plan.members]


def _run_waves(trainer: Trainer, save: Callable[[], bool], console: Console, shorter: str) -> None:
    settings = trainer.recipe.settings
    say(console, "Compiling…")
    program = trainer.compile()
    say(
        console,
        f"Compiled in {duration(trainer.compile_seconds)}; training {count(program.lanes, 'member')} at a time.",
    )
    progress = Progress(console, trainer.mean_epoch(), settings.total_epochs, shorter)
    with deferred_signals() as signals, progress.shown():
        last_save = time.monotonic()
        for next_wave_seconds in trainer.waves():
            progress.update(trainer.mean_epoch(), trainer.mean_loss())
            if number := largest(signals[0] if signals else 0):
                saved = on_first(save)
                state = f"Saved at epoch {int(trainer.mean_epoch())}" if saved else "Stopped without a new checkpoint"
                raise Interrupted(f"{state}. Run the same command to resume.", number)
            due = time.monotonic() - last_save + next_wave_seconds >= settings.checkpoint_seconds
            if due and trainer.unfinished():
                last_save = time.monotonic()
                save()  # not `on_first`: each host's own clock says what is due
