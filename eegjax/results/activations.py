"""Judges a replay's decisions against its cues. Decisions with a fault count nowhere."""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd

from eegjax.decoding.streaming.decisions import Replay
from eegjax.results.chance import chance_level, chance_threshold
from eegjax.results.metrics import scores

OUTCOMES = RIGHT, WRONG, HELD, NONE = ("right", "wrong", "active already", "none")
#: The curve goes on for so many seconds after the training's window has ended.
_AFTER = 2.0


class Activations(NamedTuple):
    """An activation is a decision at which a class, other than the idle one, newly reaches the threshold."""

    #: A row for each cue of a task: its `time`, `label`, `outcome`, and the `seconds` to its first activation.
    cues: pd.DataFrame
    n_false: int
    rest_minutes: float

    @property
    def false_per_minute(self) -> float:
        return self.n_false / self.rest_minutes if self.rest_minutes else math.nan

    def count(self, outcome: str) -> int:
        return int((self.cues["outcome"] == outcome).sum())

    @property
    def median_seconds(self) -> float:
        """Returns the median time from a cue to a right activation."""
        return self.cues["seconds"][self.cues["outcome"] == RIGHT].median() if self.count(RIGHT) else math.nan


def score_curve(replay: Replay, metric: str) -> pd.DataFrame:
    """Scores the latest decision at each `lag` after the cue, wherever at least half of the cues have a decision."""
    cues = np.array([cue for cue in replay.cues if cue.label >= 0]).reshape(-1, 4)
    (onsets, labels, _, lasts), times, probabilities = cues.T, replay.times, replay.probabilities
    steps = np.arange(-int(max(replay.trained_lag, 0) / replay.step + 1e-6), int(_AFTER / replay.step + 1e-6) + 1)
    rows, slack = [], 0.5 / replay.sfreq
    for lag in replay.trained_lag + steps * replay.step:
        latest = np.searchsorted(times, onsets + lag + slack) - 1
        has = (latest >= 0) & (onsets + lag - slack <= np.minimum(lasts, times[-1] + replay.step))
        has &= np.isfinite(probabilities[latest, 0])
        if has.any() and 2 * has.sum() >= len(cues):
            fold = labels[has].astype(int), np.flatnonzero(has)
            score = scores(fold[0], probabilities[latest[has]])[metric]
            rows.append(
                (round(lag, 9), score, has.sum(), chance_level(metric, [fold]), chance_threshold(metric, [fold]))
            )
    return pd.DataFrame(rows, columns=["lag", metric, "n_cues", "chance_level", "chance_threshold"])


def activations(replay: Replay, threshold: float, idle: int | None) -> Activations:
    """Finds each task's first activation, and the false ones in rest.

    Rest is all time outside the tasks, and a cue of the `idle` class begins no task.
    """
    times, probabilities = replay.times, replay.probabilities
    sound, likeliest = np.isfinite(probabilities[:, 0]), probabilities.argmax(axis=1)
    active = np.where((probabilities.max(axis=1) >= threshold) & (likeliest != idle), likeliest, -1)
    begins = (active >= 0) & (np.diff(active, prepend=-1) != 0)
    resting, rows = sound.copy(), []
    for cue in (cue for cue in replay.cues if cue.label != idle):
        task = replay.during(cue)
        resting[task] = False
        if cue.label < 0 or not sound[task].any():
            continue
        if (found := task.start + np.flatnonzero(begins[task])).size:
            outcome = RIGHT if active[found[0]] == cue.label else WRONG, times[found[0]] - cue.time
        else:
            outcome = HELD if (active[task] >= 0).any() else NONE, math.nan
        rows.append((cue.time, replay.classes[cue.label], *outcome))
    table = pd.DataFrame(rows, columns=["time", "label", "outcome", "seconds"])
    return Activations(table, int((begins & resting).sum()), resting.sum() * replay.step / 60)
