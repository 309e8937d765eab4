"""Describes and checks the windows of a recording as they were recorded, before any preprocessing."""

import hashlib
from functools import cache

import numpy as np
from jaxtyping import Bool, Float, Float32, UInt64

from eegjax.data.loading.windows import Windows, nearest
from eegjax.data.recording import Recording
from eegjax.data.scratch import PIECE
from eegjax.data.trials import checksums
from eegjax.errors import UserError


def window_places(recording: Recording, windows: Windows) -> dict[str, np.ndarray]:
    """Returns each window's file within this recording, and its position there."""
    if recording.places is not None:
        file, position = recording.places[windows.event].T
    else:
        file, position = np.zeros_like(windows.event), windows.event if recording.epoched else windows.first
    return {"file_number": file, "position": position}


def window_checksums(
    recording: Recording, windows: Windows, rows: list[int], repaired: Bool[np.ndarray, "epoch row"]
) -> dict[str, UInt64[np.ndarray, " window"]]:
    """Hashes all recorded samples that a filter could carry into a window: once with its place, once with its cue's.

    The preprocessed numbers would not do: their last bits depend on the CPU and on SciPy's version.
    """
    gain = np.broadcast_to(np.asarray(recording.gain, float), recording.signal.shape[-2])[rows, None]

    @cache
    def content(epoch: int | None) -> bytes:
        if epoch is not None:
            return hashlib.sha256((recording.signal[epoch, rows] * gain).astype("<f4", order="C").data).digest()
        digest = hashlib.sha256()
        for row, own in zip(rows, gain[:, 0], strict=True):  # a long recording is not copied whole
            digest.update((recording.signal[row] * own).astype("<f4").data)
        digest.update(np.array(recording.losses, "<i8").data)  # filters start anew there
        return digest.digest()

    epochs = [event if recording.epoched else None for event in windows.event.tolist()]
    contents = [content(epoch) for epoch in epochs]
    repairs = (np.flatnonzero(repaired[epoch or 0]).astype("<i8").tobytes() for epoch in epochs)
    cues = np.zeros_like(windows.first) if recording.epoched else nearest(windows.cue)
    return {
        "checksum": checksums(zip(map(bytes.__add__, contents, repairs), windows.first.tolist(), strict=True)),
        "cue_checksum": checksums(zip((b"cue" + own for own in contents), cues.tolist(), strict=True)),
    }


def windows_overlap(windows: Windows, sfreq: float) -> bool:
    """Tells whether the windows of neighbouring events share samples."""
    return bool(((np.abs(np.diff(windows.first)) < windows.seconds * sfreq - 1) & (np.diff(windows.event) != 0)).any())


def check_finite(recording: Recording, windows: Windows, rows: list[int], names: tuple[str, ...], rate: float) -> None:
    """Refuses NaN or infinity in these rows of any epoch or stretch that holds a window."""
    signal, remedy = recording.signal, "Repair or remove those samples, or leave the channel out with data.channels."
    if signal.size <= PIECE and np.isfinite(signal).all():
        return
    if recording.epoched:
        for epoch in np.unique(windows.event):
            if not (finite := np.isfinite(signal[epoch]).all(axis=-1)[rows]).all():
                name = names[rows[finite.argmin()]]
                raise UserError(f"channel {name} holds NaN or infinity in trial {epoch + 1}. {remedy}")
        return
    for start, stop in np.unique(windows.segment, axis=0):
        for row in rows:
            if not (finite := np.isfinite(signal[row, start:stop])).all():
                seconds = (start + finite.argmin()) / rate
                raise UserError(f"channel {names[row]} holds NaN or infinity at {seconds:g} s. {remedy}")


def deviations_and_traces(
    recording: Recording, windows: Windows, rows: list[int], length: int
) -> tuple[Float[np.ndarray, "window channel"], Float32[np.ndarray, "window _recorded"]]:
    """Returns each channel's deviation in each window, and the window's first channel that is not flat."""

    def window(index: int) -> np.ndarray:
        signal = recording.signal[windows.event[index]] if recording.epoched else recording.signal
        first = windows.first[index]
        return signal[rows, first : first + length]

    deviations, step = np.empty((len(windows.event), len(rows))), max(PIECE // 10 // (len(rows) * length), 1)
    traces = np.empty((len(windows.event), length), np.float32)
    for start in range(0, len(deviations), step):
        some = np.stack([window(index) for index in range(start, min(start + step, len(deviations)))])
        # Without its offset, a flat channel's deviation is exactly zero.
        some = np.subtract(some, some[..., :1], dtype=float)
        deviations[start : start + step] = own = some.std(axis=-1)
        traces[start : start + step] = some[np.arange(len(some)), (own > 0).argmax(-1)]
    return deviations * np.broadcast_to(recording.gain, recording.signal.shape[-2])[rows], traces
