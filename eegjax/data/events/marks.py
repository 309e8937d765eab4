"""Tells annotations of gaps and bad stretches from the events among which they stand."""

import re
from dataclasses import replace

import numpy as np

from eegjax.data.events.classes import event_key, wanted_events
from eegjax.data.recording import Events
from eegjax.data.settings import DataSettings

# EEGLAB writes -99 for a boundary where its events are numbers.
_SEAM = re.compile(r"(bad |edge )?boundary|-99|edge|new segment.*|bad_acq_skip", re.IGNORECASE)


def is_mark(label: str) -> bool:
    """Tells whether a label marks a gap, or a bad stretch. As in MNE, that is any label that begins with "bad"."""
    return bool(_SEAM.fullmatch(label)) or label.lower().startswith("bad")


def without_marks(events: Events, data: DataSettings) -> Events:
    """Turns such marks into the `gaps` and `bad` of the events, unless data.events names them."""
    wanted = set(map(event_key, wanted_events(data)))
    marks = {
        label
        for label in filter(is_mark, set(events.labels))
        if wanted.isdisjoint(map(event_key, (label, label.split("/")[0], events.aliases.get(label, label))))
    }
    durations = np.zeros(len(events.labels)) if events.durations is None else events.durations
    gaps, bad = [], []
    for label, onset, duration in zip(events.labels, events.onsets.tolist(), durations.tolist(), strict=True):
        if label in marks and _SEAM.fullmatch(label):
            # A boundary lies between two samples, and its duration is that of data already removed.
            start = int(np.ceil(onset - 0.25))
            gaps.append((start, start + round(duration) * (label.lower() == "bad_acq_skip")))
        elif label in marks:
            bad.append((round(onset), round(onset) + max(round(duration), 1)))
    return replace(events.only([label not in marks for label in events.labels]), gaps=tuple(gaps), bad=tuple(bad))
