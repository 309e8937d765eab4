"""Mixes the channels of a recording before all steps: it applies an ICA, and interpolates the marked channels."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from eegjax.data.channels import find_channels
from eegjax.data.cleaning.splines import interpolation
from eegjax.data.recording import Recording
from eegjax.errors import UserError
from eegjax.preprocess.cleaning import Components


class Mixture(NamedTuple):
    """In these epochs, the rows `outputs` become weighted sums of the rows `inputs`."""

    epochs: Int[np.ndarray, " _epoch"]
    outputs: Int[np.ndarray, " output"]
    inputs: Int[np.ndarray, " input"]
    weights: Float[np.ndarray, "output input"]


def bad_marks(recording: Recording, rows: list[int]) -> Bool[np.ndarray, "epoch row"]:
    """Returns which of these rows are marked as bad in each epoch. A continuous recording is one epoch."""
    shape = len(recording.signal) if recording.epoched else 1, recording.signal.shape[-2]
    return np.broadcast_to(recording.bad_channels, shape)[:, rows]


def removals(icas: Sequence[Components | None], names: tuple[str, ...]) -> list[Mixture]:
    """Returns the mixtures that remove an ICA's components from each epoch."""
    mixtures = []
    for ica in {id(ica): ica for ica in icas if ica}.values():
        rows = np.array(find_channels(ica.channels, names, "preprocess.ica needs every channel that it was fitted to."))
        mixtures.append(Mixture(np.flatnonzero([own is ica for own in icas]), rows, rows, ica.matrix))
    return mixtures


def interpolations(marks: Bool[np.ndarray, "epoch row"], names: tuple[str, ...], rows: list[int]) -> list[Mixture]:
    """Returns the mixtures that rebuild the marked channels among `rows` from the others among them."""
    mixtures = []
    for pattern in np.unique(marks[marks.any(1)], axis=0):
        if pattern.all():
            raise UserError("all the channels in use are marked as bad. Choose others, or leave this recording out.")
        bad, good = np.array(rows)[pattern], np.array(rows)[~pattern]
        weights = interpolation(tuple(names[row] for row in bad), tuple(names[row] for row in good)).weights
        mixtures.append(Mixture(np.flatnonzero((marks == pattern).all(1)), bad, good, weights))
    return mixtures


def mixed(recording: Recording, mixtures: Sequence[Mixture]) -> Recording:
    """Returns a copy of the recording after these mixtures, in their order."""
    if not mixtures:
        return recording
    signal = recording.signal.astype(np.result_type(recording.signal, np.float32))
    epochs, gain = signal if recording.epoched else signal[None], np.broadcast_to(recording.gain, signal.shape[-2])
    for own, outputs, inputs, weights in mixtures:
        weights = weights * gain[inputs] / gain[outputs, None]
        for epoch in own:
            epochs[epoch, outputs] = weights @ epochs[epoch, inputs]
    return replace(recording, signal=signal)
