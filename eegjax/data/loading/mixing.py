"""Mixes the channels of a recording before all steps: it applies an ICA, and interpolates the marked channels."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int, Real

from eegjax.data.channels import find_channels
from eegjax.data.cleaning.splines import interpolation
from eegjax.data.recording import Recording
from eegjax.data.scratch import empty_signal, time_pieces
from eegjax.errors import UserError
from eegjax.preprocess.cleaning import Components


class Mixture(NamedTuple):
    """In these epochs, the rows `outputs` become weighted sums of the rows `inputs`."""

    epochs: set[int]
    outputs: Int[np.ndarray, " output"]
    inputs: Int[np.ndarray, " input"]
    weights: Float[np.ndarray, "output input"]


def bad_marks(recording: Recording, rows: list[int]) -> Bool[np.ndarray, "epoch row"]:
    """Returns which of these rows are marked as bad in each epoch. A continuous recording is one epoch."""
    shape = recording.n_epochs, recording.signal.shape[-2]
    return np.broadcast_to(recording.bad_channels, shape)[:, rows]


def removals(icas: Sequence[Components | None], names: tuple[str, ...]) -> list[Mixture]:
    """Returns the mixtures that remove an ICA's components from each epoch."""
    mixtures = []
    for ica in {id(ica): ica for ica in icas if ica}.values():
        rows = np.array(find_channels(ica.channels, names, "preprocess.ica needs every channel that it was fitted to."))
        mixtures.append(Mixture({epoch for epoch, own in enumerate(icas) if own is ica}, rows, rows, ica.matrix))
    return mixtures


def interpolations(marks: Bool[np.ndarray, "epoch row"], names: tuple[str, ...], rows: list[int]) -> list[Mixture]:
    """Returns the mixtures that rebuild the marked channels among `rows` from the others among them."""
    mixtures = []
    for pattern in np.unique(marks[marks.any(1)], axis=0):
        if pattern.all():
            raise UserError("all the channels in use are marked as bad. Choose others, or leave this recording out.")
        bad, good = np.array(rows)[pattern], np.array(rows)[~pattern]
        weights = interpolation(tuple(names[row] for row in bad), tuple(names[row] for row in good)).weights
        mixtures.append(Mixture(set(np.flatnonzero((marks == pattern).all(1)).tolist()), bad, good, weights))
    return mixtures


def mixed(recording: Recording, mixtures: Sequence[Mixture]) -> Recording:
    """Returns a copy of the recording after these mixtures, in their order."""
    if not mixtures:
        return recording
    gain = np.broadcast_to(recording.gain, recording.signal.shape[-2])

    def mix(x: Real[np.ndarray, "channel time"], epoch: int) -> Float[np.ndarray, "channel time"]:
        x = x.astype(float)
        for epochs, outputs, inputs, weights in mixtures:
            if epoch in epochs:
                x[outputs] = (weights * gain[inputs] / gain[outputs, None]) @ x[inputs]
        return x

    if recording.epoched:
        signal = np.empty(recording.signal.shape, np.result_type(recording.signal, np.float32))
        for epoch, x in enumerate(recording.signal):
            signal[epoch] = mix(x, epoch)
    else:
        signal = empty_signal(*recording.signal.shape)
        for piece in time_pieces(len(signal), 0, signal.shape[1]):
            signal[:, piece] = mix(recording.signal[:, piece], 0)
    return replace(recording, signal=signal)
