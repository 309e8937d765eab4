"""Reads trials of different lengths, as a cell array of MATLAB holds them."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from jaxtyping import Float, Real

from eegjax.data.events.time_zero import as_whole_trials
from eegjax.data.recording import Recording, Request


def ragged_trials(
    variables: Mapping[str, Any], prefix: str = ""
) -> dict[str, list[Real[np.ndarray, "_channel _time"]]]:
    """Returns each list of matrices that differ along one axis, which must be time, under its dotted name."""
    found = dict[str, list[np.ndarray]]()
    for name, value in variables.items():
        if isinstance(value, Mapping):
            found |= ragged_trials(value, f"{prefix}{name}.")
        elif isinstance(value, list) and all(isinstance(x, np.ndarray) and x.ndim == 2 for x in value):
            rows, columns = (len({x.shape[axis] for x in value}) for axis in (0, 1))
            if min(rows, columns) == 1 < max(rows, columns):
                found[prefix + name] = [x if rows == 1 else x.T for x in value]
    return found


def end_to_end(
    epochs: Recording, trials: Sequence[np.ndarray], first_times: Float[np.ndarray, " trial"], request: Request
) -> Recording:
    """Joins trials into a continuous recording with a gap after each. `epochs` has their labels and channels.

    The first sample of each trial lies `first_times` seconds from its cue.
    """
    lengths = np.array([trial.shape[1] for trial in trials])
    onsets, sfreq = np.cumsum(lengths) - lengths, epochs.sfreq or request.data.sfreq
    labels = epochs.labels if request.label is None else (request.label,) * len(trials)
    gaps = tuple((onset, onset) for onset in onsets[1:].tolist())
    joined = replace(epochs, signal=np.hstack(trials), labels=labels, onsets=onsets, durations=lengths, gaps=gaps)
    if sfreq is not None:  # Else cutting asks for the rate.
        joined = as_whole_trials(joined, first_times, sfreq)
    return replace(joined, classes=epochs.classes or tuple(set(labels)))
