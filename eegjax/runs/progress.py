"""What the user sees while a run trains."""

import os
import sys
import time
from typing import Any, Self

import jax
import numpy as np
import rich.progress
from rich.console import Console

from eegjax.report.console import in_notebook, say
from eegjax.runs.plan import Plan
from eegjax.training.settings import TrainSettings
from eegjax.wording import count, duration

_SETTLED_SECONDS = 10  # by then the estimate of the time left can be trusted
_LONG_SECONDS = 20 * 60


def device_name() -> str:
    return f"{jax.device_count()} × {jax.devices()[0].device_kind}"


def announce(plan: Plan, console: Console) -> None:
    trials, config = plan.trials, plan.config
    _, n_channels, n_samples = trials.X.shape
    source = "simulated data" if trials.simulated else config.data.path or config.data.name
    one_core = jax.default_backend() == "cpu" and jax.device_count() == 1 < min(os.cpu_count() or 1, len(plan.members))
    advice = "; JAX_NUM_CPU_DEVICES, set before JAX starts, trains a member on each core" if one_core else ""
    say(console, f"Device:   {device_name()}{advice}")
    say(console, f"Data:     {source}; {n_channels} channels × {n_samples} samples at {trials.sfreq:g} Hz")
    say(console, f"Subjects: {len(trials.subjects)}, with these trials per class ({', '.join(trials.classes)}):")
    for subject in trials.subjects:
        own = trials.subject == subject
        parts = {part: trials.y[own & (trials.part == part)] for part in sorted(set(trials.part[own]), reverse=True)}
        tallies = {part: np.bincount(y, minlength=len(trials.classes)) for part, y in parts.items()}
        counts = [f"{part or 'all'} {'/'.join(map(str, tally))}" for part, tally in tallies.items()]
        say(console, f"          {subject}: {', '.join(counts)}")
    say(console, f"Model:    {config.model}, {plan.n_params:,} parameters")
    folds = f" × {len(plan.splits) / len(trials.subjects):g} folds" if len(plan.splits) > len(trials.subjects) else ""
    shape = f"{count(len(trials.subjects), 'subject')} × {count(len(config.seeds), 'seed')}{folds}"
    say(console, f"Members:  {len(plan.members)} ({shape}), {config.split.name}, {epochs(config.train)}")
    for note in plan.notes:
        say(console, f"Note: {note}", "yellow")


def epochs(train: TrainSettings) -> str:
    return count(train.epochs, "epoch") + (f" after {train.pretrain_epochs} of pretraining" if train.pretrain else "")


class Progress:
    """A bar on a terminal or in a notebook, and plain lines elsewhere. Epochs are the mean over members."""

    def __init__(self, console: Console, plan: Plan, first: float) -> None:
        self.console, self.plan, self.first, self.last = console, plan, first, plan.config.train.total_epochs
        columns = rich.progress.TextColumn("Training"), rich.progress.BarColumn(), "{task.description}"
        self.bar = rich.progress.Progress(*columns, console=console, transient=True)
        self.task = self.bar.add_task("", total=self.last, completed=int(first))
        self.start, self.next_line, self.advised = time.monotonic(), 0.0, False
        self.cell: Any = None

    def __enter__(self) -> Self:
        if in_notebook() and not self.console.quiet:
            self.cell = sys.modules["IPython"].display.display({"text/plain": "Training"}, raw=True, display_id=True)
        elif self.console.is_terminal:
            self.bar.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.bar.live.stop()

    def update(self, epoch: float, loss: float) -> None:
        elapsed = time.monotonic() - self.start
        left = elapsed / (epoch - self.first) * (self.last - epoch)
        estimate = f"{duration(left)} left" if elapsed > 1 or epoch == self.last else "estimating the time left"
        status = f"epoch {int(epoch)}/{self.last}, loss {loss:.3f}, {estimate}"
        self.bar.update(self.task, completed=epoch, description=status)
        if self.cell:
            bar = f'<progress value="{epoch}" max="{self.last}"></progress> {status}'
            self.cell.update({"text/plain": f"Training: {status}", "text/html": bar}, raw=True)
        elif not self.console.is_terminal and (elapsed >= self.next_line or epoch == self.last):
            say(self.console, f"Training: {status}")
            self.next_line = elapsed + min(max(elapsed / 2, 3), 120)
        if not self.advised and elapsed > _SETTLED_SECONDS and left > _LONG_SECONDS:
            self.advised = True
            say(self.console, f"This will take about {duration(left)} on {device_name()}. {self._advice()}", "yellow")

    def _advice(self) -> str:
        config = self.plan.config
        shorter: dict[str, Any] = {"train.epochs": max(config.train.epochs // 5, 1), "seeds": config.seeds[0]}
        if config.split.name != "loso" and not config.train.pretrain:
            shorter["data.subjects"] = self.plan.trials.subjects[0]
        if self.cell:
            return f"After an interrupt, the same call resumes. For a shorter run, add any of settings={shorter}"
        flags = " ".join(f"--config.{key}={value}" for key, value in shorter.items())
        return f"Ctrl-C saves, and the same command resumes. For a shorter run, add any of: {flags}"
