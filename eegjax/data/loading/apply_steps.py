"""Runs the preprocessing steps over a recording, a piece at a time, and takes the windows from the result."""

from collections.abc import Iterator

import numpy as np
from jaxtyping import Float, Float32

from eegjax.data.channels import find_channels
from eegjax.data.loading.windows import Windows, nearest
from eegjax.data.recording import Recording
from eegjax.data.scratch import PIECE, empty_signal, time_pieces
from eegjax.errors import UserError
from eegjax.memory import REDUCE_TRIALS, require_memory
from eegjax.preprocess.resample import CausalResample
from eegjax.preprocess.settings import PreprocessSettings
from eegjax.preprocess.step import Input, Step
from eegjax.preprocess.steps import steps_for, through


def plan_steps(
    preprocess: PreprocessSettings, names: tuple[str, ...], rows: list[int], eog: list[int], sfreq: float, target: float
) -> tuple[list[int], list[Step]]:
    """Returns the rows that the steps take as input, and the steps.

    Those rows are the electrodes' `rows` and the `eog` rows, followed by any others that the reference needs.
    """
    named = preprocess.reference or ()
    reference = rows if named == ("average",) else find_channels(named, names, "Change preprocess.reference.")
    used = [*rows, *eog, *(row for row in dict.fromkeys(reference) if row not in rows + eog)]
    return used, steps_for(preprocess, Input(sfreq, target, len(rows), tuple(map(used.index, reference)), len(eog)))


def check_size(windows: Windows, bands_and_rows: tuple[int, int], target: float) -> None:
    """Refuses windows that are too short at the target rate, or too many for the memory."""
    if (length := round(windows.seconds * target)) < 2:
        raise UserError(
            f"windows of {windows.seconds:g} s hold under two samples at {target:g} Hz. Raise preprocess.sfreq, or "
            "widen data.window."
        )
    if (size := 4 * np.prod([len(windows.event), *bands_and_rows, length], dtype=float)) > 64e6:
        require_memory(size, "its trials", REDUCE_TRIALS)


def preprocessed_windows(
    recording: Recording,
    windows: Windows,
    used: list[int],
    steps: list[Step],
    bands_and_rows: tuple[int, int],
    sfreq: float,
    target: float,
) -> Float32[np.ndarray, "window band row time"]:
    """Runs the steps over each epoch or each stretch between gaps, and returns the windows of the result."""
    length = round(windows.seconds * target)
    shape = (len(windows.event), *bands_and_rows, length)
    X = np.empty(shape, np.float32)
    if any(isinstance(step, CausalResample) for step in steps):  # as in a stream, which knows only whole samples
        first = nearest((windows.first - windows.segment[:, 0]) * target / sfreq)
    else:
        first = nearest((windows.cue - windows.segment[:, 0]) * target / sfreq + windows.offset * target)
    n_joint = max((index + 1 for index, step in enumerate(steps) if step.mixes_channels), default=0)
    size = int(PIECE / max(target / sfreq, 1))
    for members, epochs, columns, piece in _pieces(recording, windows, used, steps[:n_joint], size, shape[2]):
        signal = through(steps[n_joint:], piece)
        if signal.shape[-1] < length:  # Rounding at the new rate can cost the last sample.
            signal = np.pad(signal, [(0, 0), (0, 0), (0, length - signal.shape[-1])], mode="edge")
        starts = np.clip(first[members], 0, signal.shape[-1] - length)
        for member, epoch, start in zip(members, epochs, starts, strict=True):
            X[member, :, columns] = signal[epoch, :, start : start + length].reshape(shape[1], -1, length)
    return X


def _pieces(
    recording: Recording, windows: Windows, rows: list[int], joint: list[Step], size: int, n_kept: int
) -> Iterator[tuple[np.ndarray, np.ndarray, slice, Float[np.ndarray, "epoch channel time"]]]:
    """Yields the signal in microvolts after the `joint` steps, a few epochs or channels at a time.

    Before each piece come the windows that it holds, the epoch of each within the piece, and its channels.
    """
    signal = recording.signal
    gain = np.broadcast_to(np.asarray(recording.gain, float), signal.shape[-2])[rows, None]
    if recording.epoched:
        used, step = np.unique(windows.event), max(size // signal[0].size, 1)
        for epochs in (used[i : i + step] for i in range(0, len(used), step)):
            members = np.flatnonzero((windows.event >= epochs[0]) & (windows.event <= epochs[-1]))
            piece = through(joint, signal[epochs][:, rows] * gain)
            yield members, np.searchsorted(epochs, windows.event[members]), slice(None), piece
        return
    for start, stop in np.unique(windows.segment, axis=0):
        members, step = np.flatnonzero(windows.segment[:, 0] == start), max(size // (stop - start), 1)
        mixed = _jointly(signal, rows, gain, joint, int(start), int(stop)) if joint else None
        if mixed is not None and len(mixed) > n_kept:  # A bank has stacked its bands, which must stay together.
            yield members, np.zeros_like(members), slice(None), mixed[None]
            continue
        for columns in (slice(i, i + step) for i in range(0, n_kept, step)):
            piece = signal[rows[columns], start:stop] * gain[columns] if mixed is None else mixed[columns]
            yield members, np.zeros_like(members), columns, piece[None]


def _jointly(
    signal: np.ndarray, rows: list[int], gain: np.ndarray, steps: list[Step], start: int, stop: int
) -> Float[np.ndarray, "channel time"]:
    """Runs steps that need all channels at once over a stretch. Those without memory get it a piece at a time."""
    if any(step.looks_ahead or step.memory or not step.is_linear for step in steps):
        return through(steps, signal[rows, start:stop] * gain)
    mixed = empty_signal(len(through(steps, signal[rows, start : start + 1] * gain)), stop - start)
    for piece in time_pieces(len(rows), start, stop):
        mixed[:, piece.start - start : piece.stop - start] = through(steps, signal[rows, piece] * gain)
    return mixed
