"""Finds the channels that a recording marks as bad, and interpolates them."""

from dataclasses import replace
from functools import lru_cache

import numpy as np
from jaxtyping import Bool, Float

from eegjax.data.positions import electrode_positions
from eegjax.data.recording import Recording
from eegjax.errors import UserError
from eegjax.preprocess.bad_channels import interpolation_weights


def bad_marks(recording: Recording, rows: list[int]) -> Bool[np.ndarray, "epoch row"]:
    """Returns which of these rows are marked as bad in each epoch. A continuous recording is one epoch."""
    shape = len(recording.signal) if recording.epoched else 1, recording.signal.shape[-2]
    return np.broadcast_to(recording.bad_channels, shape)[:, rows]


def interpolated(recording: Recording, names: tuple[str, ...], rows: list[int]) -> Recording:
    """Returns a copy in which the bad channels among `rows` are weighted sums of the good ones among them."""
    signal = recording.signal.astype(np.result_type(recording.signal, np.float32))
    epochs, marks = signal if recording.epoched else signal[None], bad_marks(recording, rows)
    gain, used = np.broadcast_to(recording.gain, len(names)), np.array(rows)
    for pattern in np.unique(marks[marks.any(1)], axis=0):
        if pattern.all():
            raise UserError("all the channels in use are marked as bad. Choose others, or leave this recording out.")
        bad, good = used[pattern], used[~pattern]
        weights = _weights(tuple(names[row] for row in bad), tuple(names[row] for row in good))
        weights = weights * gain[good] / gain[bad, None]
        for epoch in np.flatnonzero((marks == pattern).all(1)):
            epochs[epoch, bad] = weights @ epochs[epoch, good]
    return replace(recording, signal=signal)


@lru_cache(maxsize=64)
def _weights(bad: tuple[str, ...], good: tuple[str, ...]) -> Float[np.ndarray, "bad good"]:
    return interpolation_weights(bad, good, electrode_positions([*bad, *good]))
