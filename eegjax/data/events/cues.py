"""Guesses which events are the cues. Cues are alternatives: each trial has one of them, at the same place."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from jaxtyping import Float

from eegjax.data.channels import name_words
from eegjax.data.events.classes import NO_LABEL
from eegjax.data.names import ordered

_BOOKKEEPING = re.compile(
    r"start\w*|end\w*|begin\w*|fix\w*|cross|pause|break|sync|resp\w*|r|baseline|feedback|beep|key\w*|press\w*|button"
    r"|(in)?correct|iti|blank|instructions?|blink|jaw|ready|bad|comment|impedance|mouse|hit|miss|timeout"
)
#: GDF's codes for left, right, feet and tongue, which OpenViBE uses too.
_GDF_CUES = {"769", "770", "771", "772"}


@dataclass(frozen=True, eq=False)
class Schedule:
    """A schedule holds the events of one recording, in the order of time."""

    labels: np.ndarray
    seconds: Float[np.ndarray, " event"]

    def only(self, labels: Sequence[str] | set[str]) -> "Schedule":
        kept = np.isin(self.labels, list(labels))
        return Schedule(self.labels[kept], self.seconds[kept])


def is_bookkeeping(name: str) -> bool:
    """Tells whether a name is usual for an event that is no cue, such as a fixation cross or a key press."""
    return any(map(_BOOKKEEPING.fullmatch, name_words(name)))


def guess_cues(schedules: list[Schedule]) -> tuple[str, ...]:
    """Returns the labels that are most likely the cues of the classes."""
    counts = Counter(str(label) for schedule in schedules for label in schedule.labels)
    held = set(counts) - {"", NO_LABEL}
    if len(known := held & _GDF_CUES) > 1:
        return ordered(known | (held & {str(code) for code in range(773, 781)}))
    followers = [
        after
        for each in schedules
        for before, after in zip(each.labels, each.labels[1:], strict=False)
        if before != "0"
    ]
    if len(held) > 2 and followers.count("0") > 0.9 * len(followers):  # what a marker column holds in between
        held.discard("0")
    schedules = [schedule.only(held) for schedule in schedules]
    anchors = [label for label, count in counts.most_common(20) if label in held and count > 2]
    if groups := [group for anchor in anchors for group in _alternatives(schedules, anchor)]:
        plain = [group for group in groups if not any(map(is_bookkeeping, group))] or groups
        return ordered(_earliest(schedules, list(dict.fromkeys(map(frozenset, plain)))))
    for without in (_named_as_bookkeeping, _rare, _answers):
        if len(rest := held - without(schedules, held)) > 1:
            held, schedules = rest, [schedule.only(rest) for schedule in schedules]
    return ordered(held)


def pauses(schedules: list[Schedule], cues: Sequence[str] | set[str]) -> Float[np.ndarray, " pause"]:
    """Returns the seconds from each cue to the next."""
    steps = np.concatenate([[], *(np.diff(schedule.only(cues).seconds) for schedule in schedules)])
    return steps[steps > 0]


def _alternatives(schedules: list[Schedule], anchor: str) -> list[list[str]]:
    """Returns the sets of events of which exactly one falls between each `anchor` and the next."""
    trials: dict[str, list[tuple[int, int]]] = {}
    lags: dict[str, list[float]] = {}
    for number, schedule in enumerate(schedules):
        starts = schedule.seconds[schedule.labels == anchor]
        for label, time, trial in zip(
            schedule.labels.tolist(), schedule.seconds, np.searchsorted(starts, schedule.seconds, "right"), strict=True
        ):
            if trial:
                trials.setdefault(label, []).append((number, trial))
                lags.setdefault(label, []).append(time - starts[trial - 1])
    total, steps = len(trials[anchor]), pauses(schedules, [anchor])
    lag = {label: np.median(own) for label, own in lags.items() if len(own) < 0.95 * total}
    slack, groups = 0.25 * (np.median(steps) if len(steps) else 0), []
    for seed in sorted(lag, key=lambda label: -len(lags[label]))[:20]:
        group, covered = list[str](), set[tuple[int, int]]()
        for label in sorted(lag, key=lambda label: (abs(lag[label] - lag[seed]), -len(lags[label]))):
            new = set(trials[label]) - covered
            if abs(lag[label] - lag[seed]) <= slack + np.std(lags[seed]) and len(new) >= 0.95 * len(trials[label]):
                group, covered = [*group, label], covered | new
        # An anchor that ends a trial has no cue after it at the end of a recording.
        if len(group) > 1 and len(covered) >= max(0.9 * (total - len(schedules)), 3):
            groups.append(group)
    return groups


def _earliest(schedules: list[Schedule], groups: list[frozenset[str]]) -> frozenset[str]:
    """Returns the group of events that comes first in a trial.

    Answers and feedback are alternatives too. A recording of whole trials begins with a cue and ends with one of those.
    Failing that, they follow the cue sooner than the next cue follows them.
    """
    sizes = {group: sum(len(schedule.only(set(group)).labels) for schedule in schedules) for group in groups}
    groups = [group for group in groups if sizes[group] > 0.8 * max(sizes.values())]  # the others miss many trials
    merged = [schedule.only(set().union(*groups)) for schedule in schedules]

    def lead(group: frozenset[str]) -> tuple[bool, float]:
        places = [np.isin(each.labels, list(group)) for each in merged if len(each.labels)]
        opens = [own[0] and not own[-1] for own in places]
        waits = [np.diff(each.seconds)[np.isin(each.labels[1:], list(group))] for each in merged]
        return bool(2 * sum(opens) > len(opens)), float(np.median(np.concatenate(waits)))

    return max(groups, key=lead)


def _named_as_bookkeeping(_: list[Schedule], held: set[str]) -> set[str]:
    """Returns the labels whose names say that they are no cues."""
    named = set(filter(is_bookkeeping, held))
    return named | {label for label in held if named and "stop" in name_words(label)}


def _rare(schedules: list[Schedule], held: set[str]) -> set[str]:
    """Returns the labels that occur once or twice in a recording, where others occur far more often."""
    tallies = [Counter(schedule.labels.tolist()) for schedule in schedules]
    usual = {label: np.median([tally[label] for tally in tallies if label in tally]) for label in held}
    return {label for label, count in usual.items() if count <= 2 and 3 * count <= max(usual.values())}


def _answers(schedules: list[Schedule], held: set[str]) -> set[str]:
    """Returns the labels that behave like answers: they come soon after another event, and a longer wait follows."""
    before, after = ({label: [] for label in held} for _ in range(2))  # type: ignore[var-annotated]
    for schedule in schedules:
        for first, second, step in zip(schedule.labels, schedule.labels[1:], np.diff(schedule.seconds), strict=False):
            after[first].append(step)
            before[second].append(step)
    both = [label for label in held if before[label] and after[label]]
    return {label for label in both if np.median(before[label]) < 0.7 * np.median(after[label])}
