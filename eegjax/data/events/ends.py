"""Finds where each trial ends, from the events that data.end_events names."""

from collections import Counter
from collections.abc import Iterable, Sequence

import numpy as np
from jaxtyping import Bool, Float, Real

from eegjax.data.events.classes import IDLE, census, meant
from eegjax.data.recording import Recording
from eegjax.data.settings import DataSettings
from eegjax.errors import UserError
from eegjax.wording import listing

#: The reason for which a trial without an end is dropped.
UNENDED = "have no end event"


def end_labels(recording: Recording, data: DataSettings) -> dict[str, list[str]]:
    """Returns the labels that each entry of data.end_events stands for, without the entries that a recording lacks."""
    wanted, present = data.end_events or (), set() if recording.epoched else set(recording.labels) - {""}
    return {event: own for event in wanted if (own := meant(event, present, recording.aliases, wanted))}


def is_end(recording: Recording, data: DataSettings) -> Bool[np.ndarray, " event"]:
    """Marks the events that data.end_events names."""
    return np.isin(recording.labels, [label for own in end_labels(recording, data).values() for label in own])


def trial_ends(recording: Recording, cues: Sequence[int], data: DataSettings) -> Float[np.ndarray, " event"]:
    """Returns for each event the sample at which its trial ends, or NaN if it has no end or is not among the `cues`.

    A trial ends at the first end event after its cue, unless the next trial begins before that. An end on a cue's own
    sample belongs to the trial before if that is still running, or if the trials mostly follow without a pause.
    """
    ending, order = is_end(recording, data), sorted(cues, key=lambda cue: recording.onsets[cue])
    starts, stops = recording.onsets[order], recording.onsets[ending]
    ends, shared = _next(stops, starts), np.isin(starts, stops)
    if 2 * shared[1:].sum() <= len(starts) - 1:
        ends = np.where(shared & (np.append(-1, ends[:-1]) != starts), starts, ends)
    ends[np.isinf(ends) | (ends > _next(starts, starts))] = np.nan
    for onsets in _openers(recording, ending):
        if 2 * (interrupted := ends > _next(onsets, starts)).sum() <= len(starts):  # else it is a part of the trials
            ends[interrupted] = np.nan
    by_event = np.full(len(ending), np.nan)
    by_event[order] = ends
    return by_event


def _next(onsets: Real[np.ndarray, " _onset"], after: Real[np.ndarray, " cue"]) -> Float[np.ndarray, " cue"]:
    """Returns the first of the onsets after each of these samples, or infinity."""
    onsets = np.sort(np.append(onsets, np.inf))
    return onsets[np.searchsorted(onsets, after, side="right")]


def _openers(recording: Recording, ending: Bool[np.ndarray, " event"]) -> list[np.ndarray]:
    """Returns the onsets of each event that usually comes right after an end, and so shows that a trial is over.

    These are the start of a trial, or the cue of a class that data.events leaves out.
    """
    labels, order = np.array(recording.labels), np.lexsort((~ending, recording.onsets))
    order = order[ending[order] | ~np.isin(labels[order], list(IDLE))]
    following = Counter(labels[order[np.append(True, ending[order[:-1]]) & ~ending[order]]].tolist())
    counts = Counter(recording.labels)
    return [recording.onsets[labels == label] for label, n in following.items() if 2 * n > counts[label]]


def require_ends(lacking: Sequence[str], held: Iterable[str] | Counter[str], where: str) -> None:
    """Refuses the entries of data.end_events that are `lacking` in a place whose events are `held`."""
    if lacking:
        raise UserError(
            f"data.end_events asks for {listing(lacking)}, which {where} lacks. It holds: {census(held)}. Name the "
            "events that end a trial; eegjax inspect shows a typical trial."
        )
