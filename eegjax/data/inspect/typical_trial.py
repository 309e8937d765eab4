"""Finds the typical trial of some recordings: the order of its events, and the seconds between them."""

from collections import Counter, defaultdict
from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np
from jaxtyping import Float

from eegjax.data.events.classes import IDLE
from eegjax.data.events.cues import Schedule
from eegjax.data.names import ordered
from eegjax.wording import listing

_MOST_SHOWN = 3


@dataclass(frozen=True, eq=False)
class TypicalTrial:
    """Holds the steps that most trials go through. Each step has its alternatives, such as a hit or a miss."""

    steps: tuple[tuple[str, ...], ...]
    #: The place of the cue among the steps.
    cue: int
    #: The seconds from each step to the next, and from the last to the next trial.
    waits: Float[np.ndarray, "trial step"]
    #: All events of the recordings, and the sessions that those belong to.
    events: frozenset[str]
    sessions: tuple[str, ...] = ()

    @property
    def end(self) -> int | None:
        """Returns the step that ends the task, which is taken to be the longest wait after the cue within the trial."""
        within = np.median(self.waits[:, self.cue : -1], axis=0)
        return self.cue + 1 + int(within.argmax()) if len(within) else None

    @property
    def seconds(self) -> Float[np.ndarray, " trial"]:
        """Returns the seconds from the cue to the end of each trial's task, or else to the next trial."""
        return self.waits[:, self.cue : self.end].sum(axis=1)

    def lines(self) -> list[str]:
        names = [listing(step, 8, " or ") + " (the cue)" * (i == self.cue) for i, step in enumerate(self.steps)]
        waits = ["", *map(_wait, self.waits.T)]
        width = max(map(len, waits))
        return [f"{wait:{width}}  {name}" for wait, name in zip(waits, [*names, "the next trial"], strict=True)]


def typical_trial(schedules: list[Schedule], cues: Collection[str]) -> TypicalTrial | None:
    """Returns the typical trial, or None if no recording has two cues.

    It describes the trials that have the usual number of events between their cue and the next. If those are not the
    majority, it has only the cue.
    """
    schedules = [each.only(set(each.labels.tolist()) - IDLE | set(cues)) for each in schedules]
    places = [np.flatnonzero(np.isin(each.labels, list(cues))) for each in schedules]
    sizes = Counter(size for own in places for size in np.diff(own).tolist())
    if not sizes:
        return None
    events = frozenset(label for each in schedules for label in each.labels.tolist())
    size, n_usual = sizes.most_common(1)[0]
    if 2 * n_usual <= sizes.total():
        only_cues = typical_trial([each.only(set(cues)) for each in schedules], cues)
        return only_cues and replace(only_cues, events=events)
    labels, waits, leads = [], [], Counter[str]()
    for each, own in zip(schedules, places, strict=True):
        usual = (np.diff(own) == size) & (np.diff(each.seconds[own]) > 0)
        rows = own[:-1][usual, None] + np.arange(size + 1)
        labels.append(each.labels[rows[:, :-1]])
        waits.append(np.diff(each.seconds[rows]))
        leads.update(set(each.labels[: own[0]].tolist()) if len(own) else ())
    if not len(held := np.concatenate(labels)):  # all cues fall on the same samples
        return None
    steps = _alternatives(held)
    # What comes before a recording's first cue leads up to a cue, and does not follow one.
    leading = [2 * sum(leads[label] for label in step) > sum(len(own) > 0 for own in places) for step in steps[1:]]
    cue = [*leading[::-1], False].index(False)
    steps = steps[size - cue :] + steps[: size - cue]
    return TypicalTrial(tuple(steps), cue, np.roll(np.concatenate(waits), cue, axis=1), events)


def typical_trials(by_session: dict[str, list[Schedule]], cues: Collection[str]) -> list[TypicalTrial]:
    """Returns a typical trial for each group of recordings that run alike, the largest group first.

    Those have as many steps, and belong to sessions whose trials have a fixed length, or to ones where it varies.
    """
    groups = defaultdict(list)
    for session, schedules in by_session.items():
        pooled = typical_trial(schedules, cues)
        varying = bool(pooled and pooled.end and varies(pooled.seconds))
        for schedule in schedules:
            if trial := typical_trial([schedule], cues):
                groups[len(trial.steps), varying].append((session, schedule))
    return [
        replace(trial, sessions=ordered(session for session, _ in own))
        for own in sorted(groups.values(), key=len, reverse=True)
        if (trial := typical_trial([schedule for _, schedule in own], cues))
    ]


def describe_trials(trials: list[TypicalTrial]) -> list[str]:
    """Returns the lines that `eegjax inspect` prints about the commonest typical trials."""
    lines = []
    for number, trial in enumerate(trials[:_MOST_SHOWN]):
        where = f" (sessions: {listing(trial.sessions, 6)})" if len(trials) > 1 and all(trial.sessions) else ""
        lines += ["", f"{'Another' if number else 'A'} typical trial{where}:", *(f"  {each}" for each in trial.lines())]
    return lines


def varies(seconds: Float[np.ndarray, " _trial"]) -> bool:
    """Tells whether trials differ by more than a second in length, apart from a few."""
    return bool(np.ptp(np.percentile(seconds, [2, 98], method="nearest")) > 1)


def _alternatives(labels: np.ndarray) -> list[tuple[str, ...]]:
    """Returns the labels in each column. Those that have strayed there from their usual column are left out."""
    columns = [Counter(column) for column in labels.T.tolist()]
    most = reduce(Counter.__or__, columns)
    return [ordered(label for label, n in own.items() if 2 * n >= most[label]) for own in columns]


def _wait(seconds: Float[np.ndarray, " trial"]) -> str:
    least, usual, most = (f"{round(value, 2):g}" for value in np.percentile(seconds, [0, 50, 100]).tolist())
    return f"+{usual} s" + (f" ({least} to {most})" if np.ptp(seconds) > 0.05 else "")
