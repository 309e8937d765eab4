"""What the user sees while a run loads and trains."""

import os
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack
from typing import Any, Self

import jax
import numpy as np
import rich.progress
from rich.console import Console

from eegjax.data.recording import Entry
from eegjax.data.trials import Trials, rows_by_subject
from eegjax.report.render.console import MOST_ROWS, in_notebook, say
from eegjax.runs.plan import Plan
from eegjax.wording import count, duration, listing

_SETTLED_SECONDS = 10  # by then the estimate of the time left can be trusted
_LONG_SECONDS = 20 * 60


def device_name() -> str:
    return f"{jax.device_count()} × {jax.devices()[0].device_kind}"


def announce(plan: Plan, console: Console) -> None:
    trials, config = plan.trials, plan.config
    _, n_channels, n_samples = trials.X.shape
    source = "simulated data" if trials.simulated else config.data.path or config.data.name
    source += f", tested on {config.test_data.path or config.test_data.name}" if config.test_data else ""
    one_core = jax.default_backend() == "cpu" and jax.device_count() == 1 < min(os.cpu_count() or 1, len(plan.members))
    advice = "; JAX_NUM_CPU_DEVICES, set before JAX starts, trains a member on each core" if one_core else ""
    say(console, f"Device:   {device_name()}{advice}")
    say(console, f"Data:     {source}; {n_channels} channels × {n_samples} samples at {trials.sfreq:g} Hz")
    rows = rows_by_subject(trials)
    say(console, f"Subjects: {len(rows)}, with these trials per class ({listing(trials.classes, 20)}):")
    for line in _trial_counts(trials, rows):
        say(console, f"          {line}")
    if config.split.train_trials:
        say(console, f"          Each model trains on at most {config.split.train_trials} per class.")
    say(console, f"Model:    {config.model}, {size(plan)}")
    say(console, f"Members:  {len(plan.members)} ({_members(plan)}), {config.split.name}, {epochs(plan)}")
    for note in plan.notes:
        say(console, f"Note: {note}", "yellow")


def _trial_counts(trials: Trials, rows: dict[str, np.ndarray]) -> list[str]:
    """A line for each subject, or the range over subjects where those would fill the screen."""

    def tallies(own: np.ndarray) -> dict[str, np.ndarray]:
        parts = sorted(set(trials.part[own]), reverse=True)
        return {
            part: np.bincount(trials.y[own][trials.part[own] == part], minlength=len(trials.classes)) for part in parts
        }

    def line(counts: dict[str, Any]) -> str:
        return ", ".join(f"{part or 'all'} {'/'.join(map(str, tally))}" for part, tally in counts.items())

    counts = {subject: tallies(own) for subject, own in rows.items()}
    if len(counts) <= MOST_ROWS:
        return [f"{subject}: {line(own)}" for subject, own in counts.items()]
    parts, none = sorted(set(trials.part), reverse=True), np.zeros(len(trials.classes), int)
    stacked = {part: np.array([own.get(part, none) for own in counts.values()]) for part in parts}
    return [
        f"{name}: {line({part: of(n, axis=0) for part, n in stacked.items()})}"
        for name, of in (("fewest", np.min), ("most", np.max))
    ]


def loading(console: Console, entries: list[Entry]) -> Iterator[Entry]:
    """Shows nothing until reading has taken a second."""
    start, next_line = time.monotonic(), 1.0
    with ExitStack() as stack:
        bar = None
        for done, entry in enumerate(entries):
            if (elapsed := time.monotonic() - start) > next_line:
                bar = bar or stack.enter_context(Bar(console, "Loading", len(entries)))
                bar.show(done, f"{done}/{len(entries)} recordings", line=True)
                next_line = elapsed + (0.1 if bar.is_live else max(elapsed, 5))
            yield entry


def size(plan: Plan) -> str:
    return f"among {listing(plan.candidates, 20)}" if plan.candidates else f"{plan.n_params:,} parameters"


def epochs(plan: Plan) -> str:
    if plan.candidates:
        return "chosen within the training trials"
    if not plan.n_params:
        return "fitted without epochs"
    train = plan.config.train
    before = f" after {train.pretrain_epochs} of pretraining" if train.pretrain else ""
    after = f", then {train.calibration_epochs} of fine-tuning" if plan.fine_tunes else ""
    return count(train.epochs, "epoch") + before + after


def _members(plan: Plan) -> str:
    n_subjects, seeds = len(plan.subjects), count(len(plan.config.seeds), "seed")
    seeds = f"({seeds} + {count(n, 'permutation')})" if (n := plan.config.permutations) else seeds
    folds = f" × {len(plan.splits) / n_subjects:g} folds" if len(plan.splits) > n_subjects else ""
    n_cohorts = len({split.cohort for split in plan.splits if split.cohort and not len(split.calibration)})
    shared = f"; the subjects share {count(n_cohorts, 'model')} per seed" if 0 < n_cohorts < n_subjects else ""
    return f"{count(n_subjects, 'subject')} × {seeds}{folds}{shared}"


class Bar:
    """A bar on a terminal or in a notebook, and plain lines elsewhere."""

    def __init__(self, console: Console, title: str, total: int) -> None:
        self.console, self.title, self.total = console, title, total
        columns = rich.progress.TextColumn(title), rich.progress.BarColumn(), "{task.description}"
        self.bar = rich.progress.Progress(*columns, console=console, transient=True)
        self.task = self.bar.add_task("", total=total)
        self.cell: Any = None

    def __enter__(self) -> Self:
        if in_notebook() and not self.console.quiet:
            self.cell = sys.modules["IPython"].display.display({"text/plain": self.title}, raw=True, display_id=True)
        elif self.console.is_terminal:
            self.bar.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.bar.live.stop()

    @property
    def is_live(self) -> bool:
        return bool(self.cell) or self.console.is_terminal

    def show(self, done: float, status: str, line: bool) -> None:
        """`line` says whether a plain line is due."""
        self.bar.update(self.task, completed=done, description=status)
        if self.cell:
            bar = f'<progress value="{done}" max="{self.total}"></progress> {status}'
            self.cell.update({"text/plain": f"{self.title}: {status}", "text/html": bar}, raw=True)
        elif line and not self.is_live:
            say(self.console, f"{self.title}: {status}")


class Progress(Bar):
    """Of training. Epochs are the mean over members."""

    def __init__(self, console: Console, plan: Plan, title: str, first: float, last: int) -> None:
        super().__init__(console, title, last)
        self.plan, self.first = plan, first
        self.bar.update(self.task, completed=int(first))
        self.start, self.next_line, self.advised = time.monotonic(), 0.0, False

    def update(self, epoch: float, loss: float) -> None:
        elapsed = time.monotonic() - self.start
        left = elapsed / (epoch - self.first) * (self.total - epoch)
        estimate = f"{duration(left)} left" if elapsed > 1 or epoch == self.total else "estimating the time left"
        due = elapsed >= self.next_line or epoch == self.total
        self.show(epoch, f"epoch {int(epoch)}/{self.total}, loss {loss:.3f}, {estimate}", due)
        if due:
            self.next_line = elapsed + min(max(elapsed / 2, 3), 120)
        if not self.advised and elapsed > _SETTLED_SECONDS and left > _LONG_SECONDS:
            self.advised = True
            say(self.console, f"This will take about {duration(left)} on {device_name()}. {self._advice()}", "yellow")

    def _advice(self) -> str:
        config = self.plan.config
        shorter: dict[str, Any] = {"train.epochs": max(config.train.epochs // 5, 1), "seeds": config.seeds[0]}
        if not config.split.is_across_subjects and not config.train.pretrain:
            shorter["data.subjects"] = self.plan.trials.subjects[0]
        if self.cell:
            return f"After an interrupt, the same call resumes. For a shorter run, add any of settings={shorter}"
        flags = " ".join(f"--config.{key}={value}" for key, value in shorter.items())
        return f"Ctrl-C saves, and the same command resumes. For a shorter run, add any of: {flags}"
