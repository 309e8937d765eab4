"""Rebuilds the channels that a recording marks as bad from its other channels."""

from dataclasses import replace
from functools import lru_cache

import numpy as np
from jaxtyping import Bool, Float

from eegjax.data.positions import electrode_positions
from eegjax.data.recording import Recording
from eegjax.errors import UserError

#: Of the standard head, in metres.
_HEAD_CENTRE = (0.0, 0.0, 0.04)


def marks_of(recording: Recording, rows: list[int]) -> Bool[np.ndarray, "epoch row"]:
    """Returns which of these rows are marked as bad in each epoch. A continuous recording is one epoch."""
    shape = len(recording.signal) if recording.epoched else 1, recording.signal.shape[-2]
    return np.broadcast_to(recording.bad_channels, shape)[:, rows]


def interpolated(recording: Recording, names: tuple[str, ...], rows: list[int]) -> Recording:
    """Returns a copy in which the bad channels among `rows` are weighted sums of the good ones among them."""
    signal = recording.signal.astype(np.result_type(recording.signal, np.float32))
    epochs, marks = signal if recording.epoched else signal[None], marks_of(recording, rows)
    gain, used = np.broadcast_to(recording.gain, len(names)), np.array(rows)
    for pattern in np.unique(marks[marks.any(1)], axis=0):
        if pattern.all():
            raise UserError("all the channels in use are marked as bad. Choose others, or leave this recording out.")
        bad, good = used[pattern], used[~pattern]
        weights = _weights(*(tuple(names[row] for row in own) for own in (bad, good))) * gain[good] / gain[bad, None]
        for epoch in np.flatnonzero((marks == pattern).all(1)):
            epochs[epoch, bad] = weights @ epochs[epoch, good]
    return replace(recording, signal=signal)


@lru_cache(maxsize=64)
def _weights(bad: tuple[str, ...], good: tuple[str, ...]) -> Float[np.ndarray, "bad good"]:
    """Returns MNE's spherical splines where the names tell the positions, and else the mean of the good channels."""
    import mne

    weights, info = np.full((len(bad), len(good)), 1 / len(good)), electrode_positions([*bad, *good])
    placed = info["ch_names"] if info else []
    if info is None or len(set(good) & set(placed)) < 2 or not set(bad) & set(placed):
        return weights
    # Interpolation is linear, so what it makes of an impulse on each channel is its matrix.
    impulses = mne.io.RawArray(np.eye(len(placed)), info, verbose="error")
    impulses.info["bads"] = [name for name in bad if name in placed]
    matrix = impulses.interpolate_bads(reset_bads=False, origin=_HEAD_CENTRE, verbose="error").get_data()
    for name in impulses.info["bads"]:
        row = dict(zip(placed, matrix[placed.index(name)], strict=True))
        weights[bad.index(name)] = [row.get(other, 0.0) for other in good]
    return weights
