"""What the user sees while a run trains."""

import time
from collections.abc import Iterator
from contextlib import contextmanager

import jax
import numpy as np
import rich.progress
from rich.console import Console
from rich.text import Text

from eegjax.data.names import listing
from eegjax.runs.plan import Plan
from eegjax.training.settings import TrainSettings
from eegjax.wording import count, printable

_SETTLED_SECONDS = 10  # by then the estimate of the time left can be trusted
_LONG_SECONDS = 20 * 60


def say(console: Console, message: str, style: str = "") -> None:
    """Names from users' files are never read as markup, and paths are never broken across lines."""
    console.print(Text("\n".join(map(printable, message.split("\n"))), style=style), soft_wrap=True)


def device_name() -> str:
    return f"{jax.device_count()} × {jax.devices()[0].device_kind}"


def announce(plan: Plan, console: Console) -> None:
    trials, config = plan.trials, plan.config
    _, n_channels, n_samples = trials.X.shape
    source = "simulated data" if trials.simulated else config.data.path or config.data.name
    say(console, f"Device:   {device_name()}")
    say(console, f"Data:     {source}; {n_channels} channels × {n_samples} samples at {trials.sfreq:g} Hz")
    say(console, f"Subjects: {len(trials.subjects)}, with these trials per class ({listing(trials.classes, 30)}):")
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
    return count(train.epochs, "epoch") + f" after {train.pretrain_epochs} of pretraining" * bool(train.pretrain)


def duration(seconds: float) -> str:
    minutes = round(seconds / 60)
    return f"{seconds:.0f} s" if seconds < 100 else f"{minutes} min" if minutes < 100 else f"{seconds / 3600:.1f} h"


class Progress:
    """A bar on a terminal, and plain lines elsewhere. Epochs are the mean over members."""

    def __init__(self, console: Console, first: float, last: int, shorter: str) -> None:
        self.console, self.first, self.last, self.shorter = console, first, last, shorter
        columns = rich.progress.TextColumn("Training"), rich.progress.BarColumn(), "{task.description}"
        self.bar = rich.progress.Progress(*columns, console=console, transient=True)
        self.task = self.bar.add_task("", total=last, completed=int(first))
        self.start, self.next_line = time.monotonic(), 0.0

    @contextmanager
    def shown(self) -> Iterator["Progress"]:
        if self.console.is_terminal:
            with self.bar:
                yield self
        else:
            yield self

    def update(self, epoch: float, loss: float) -> None:
        elapsed = time.monotonic() - self.start
        left = elapsed / (epoch - self.first) * (self.last - epoch)
        estimate = f"{duration(left)} left" if elapsed > 1 or epoch == self.last else "estimating the time left"
        status = f"epoch {int(epoch)}/{self.last}, loss {loss:.3f}, {estimate}"
        self.bar.update(self.task, completed=epoch, description=status)
        if not self.console.is_terminal and (elapsed >= self.next_line or epoch == self.last):
            say(self.console, f"Training: {status}")
            self.next_line = elapsed + min(max(elapsed / 2, 3), 120)
        if self.shorter and elapsed > _SETTLED_SECONDS and left > _LONG_SECONDS:
            say(self.console, f"This will take about {duration(left)} on {device_name()}. {self.shorter}", "yellow")
            self.shorter = ""


def shorter_run(plan: Plan) -> str:
    flags = [f"--config.train.epochs={max(plan.config.train.epochs // 5, 1)}", f"--config.seeds={plan.config.seeds[0]}"]
    if plan.config.split.name != "loso" and not plan.config.train.pretrain:
        flags.append(f"--config.data.subjects={plan.trials.subjects[0]}")
    return f"Ctrl-C saves, and the same command resumes. For a shorter run, add any of: {' '.join(flags)}"
