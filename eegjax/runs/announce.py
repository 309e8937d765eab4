"""Tells the user what a run is loading, and what it is about to train."""

import os
import time
from collections.abc import Iterator
from contextlib import ExitStack
from typing import Any

import jax
import numpy as np
from rich.console import Console

from eegjax.console import MOST_ROWS, Bar, say, say_notes
from eegjax.data.recording import Entry
from eegjax.data.trials import Trials, rows_by_subject
from eegjax.runs.plan import Plan
from eegjax.training.learners.progress import device_name
from eegjax.wording import count, listing


def announce(plan: Plan, console: Console) -> None:
    """Prints the device, data, model, members and notes of a plan."""
    trials, config = plan.trials, plan.config
    _, n_channels, n_samples = trials.X.shape
    source = "simulated data" if trials.simulated else config.data.path or config.data.name
    source += f", tested on {config.test_data.path or config.test_data.name}" if config.test_data else ""
    one_core = jax.default_backend() == "cpu" and jax.device_count() == 1 < min(os.cpu_count() or 1, len(plan.members))
    advice = "; JAX_NUM_CPU_DEVICES, set before JAX starts, trains a member on each core" if one_core else ""
    say(console, f"Device:   {device_name()}{advice}")
    say(console, f"Data:     {source}; {n_channels} channels × {n_samples} samples at {trials.sfreq:g} Hz")
    rows = rows_by_subject(trials)
    if plan.of_people:
        sizes = sorted(map(len, rows.values()))
        say(console, f"Subjects: {len(rows)}, with {' to '.join(map(str, sorted({sizes[0], sizes[-1]})))} windows each")
    else:
        say(console, f"Subjects: {len(rows)}, with these trials per class ({listing(trials.classes, 20)}):")
        for line in _trial_counts(trials, rows):
            say(console, f"          {line}")
    if config.split.train_trials:
        say(console, f"          Each model trains on at most {config.split.train_trials} per class.")
    say(console, f"Model:    {config.model}, {plan.learner.describe_size()}")
    training = plan.learner.describe_training(plan.fine_tunes)
    say(console, f"Members:  {len(plan.members)} ({_members(plan)}), {config.split.name}, {training}")
    say_notes(console, plan.notes)


def _trial_counts(trials: Trials, rows: dict[str, np.ndarray]) -> list[str]:
    """Counts the trials per class, in a line for each subject, or as a range if those lines would fill the screen."""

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
    """Yields the entries, and shows a progress bar once reading them has taken a second."""
    start, next_line = time.monotonic(), 1.0
    with ExitStack() as stack:
        bar = None
        for done, entry in enumerate(entries):
            if (elapsed := time.monotonic() - start) > next_line:
                bar = bar or stack.enter_context(Bar(console, "Loading", len(entries)))
                bar.show(done, f"{done}/{len(entries)} recordings", line=True)
                next_line = elapsed + (0.1 if bar.is_live else max(elapsed, 5))
            yield entry


def _members(plan: Plan) -> str:
    n_subjects, seeds = len(plan.subjects), count(len(plan.config.seeds), "seed")
    seeds = f"({seeds} + {count(n, 'permutation')})" if (n := plan.config.permutations) else seeds
    folds = f" × {len(plan.splits) / n_subjects:g} folds" if len(plan.splits) > n_subjects else ""
    n_cohorts = len({split.cohort for split in plan.splits if split.cohort and not len(split.calibration)})
    shared = f"; the subjects share {count(n_cohorts, 'model')} per seed" if 0 < n_cohorts < n_subjects else ""
    return f"{count(n_subjects, 'subject')} × {seeds}{folds}{shared}"
