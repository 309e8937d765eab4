"""One recording to preprocessed windows. Training and prediction share this path."""

import hashlib
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache

import numpy as np
from jaxtyping import Bool, Float, Float32, Int, UInt64

from eegjax.data.channels import eeg_channels, find_channels, name_channels
from eegjax.data.events.classes import classify
from eegjax.data.loading.restarts import restart_faults
from eegjax.data.loading.windows import Windows, nearest, place_windows
from eegjax.data.recording import Recording
from eegjax.data.settings import DataSettings
from eegjax.data.trials import Origin, checksums
from eegjax.data.units import amplitudes
from eegjax.errors import UserError
from eegjax.memory import REDUCE_TRIALS, require_memory
from eegjax.notes import Kind, Note
from eegjax.preprocess.bad_channels import interpolated, marks_of
from eegjax.preprocess.resample import CausalResample
from eegjax.preprocess.settings import PreprocessSettings
from eegjax.preprocess.step import Input, Step
from eegjax.preprocess.steps import steps_for, through
from eegjax.wording import listing

# Filters work in float64 on pieces of about this many numbers, so their scratch memory stays small.
PIECE = 500_000
PICK_SHARED = "Set data.channels to channels that all files have."


@dataclass(frozen=True)
class Block:
    """The windows of one recording."""

    X: Float32[np.ndarray, "window channel time"]
    sfreq: float
    #: Seconds from the cue to the first window of an event.
    start: float
    labels: list[str]
    #: The event or epoch of the recording that each window comes from.
    event: Int[np.ndarray, " window"]
    amplitude: Float[np.ndarray, " window"]
    #: Further fields of `Trials`.
    columns: dict[str, np.ndarray]
    origin: Origin
    dropped: Counter[str]
    notes: tuple[Note, ...]
    faults: tuple[str, ...]


def cut(
    recording: Recording,
    data: DataSettings,
    preprocess: PreprocessSettings,
    electrodes: tuple[str, ...] | None = None,
    target: float | None = None,
    remedy: str = PICK_SHARED,
    trained_lead: float | None = None,
) -> Block:
    """Picks `electrodes` (default: the settings'), re-references, filters, resamples to `target` and cuts windows.

    For a decoder, `trained_lead` is the seconds of signal that its training windows had before them.
    """
    sfreq = recording.sfreq or data.sfreq
    if sfreq is None:
        raise UserError("it stores no sampling rate. Set data.sfreq to the rate in Hz.")
    target = target or sfreq
    names = recording.channels or name_channels(recording.signal.shape[-2], data.channels, recording.not_eeg)
    eeg = eeg_channels(names, recording.not_eeg)
    chosen = None if data.channels == ("all",) else data.channels
    if not (wanted := electrodes or chosen or eeg):
        raise UserError(f"none of its channels looks like EEG: {listing(names)}. Pick some with data.channels.")
    rows = list(find_channels(wanted, names, remedy))
    used, steps = plan_steps(preprocess, names, rows, sfreq, target)

    classes = classify(recording, data)
    events = [i for i, name in enumerate(classes) if name is not None]
    judged = [i for i, name in enumerate(names) if name in eeg] if data.name == "hgd" else rows
    windows = place_windows(recording, sfreq, events, data, judged)
    bands_and_rows = len(preprocess.bank or [None]), len(rows)
    _check_size(windows, bands_and_rows, target)
    notes, marks = list(recording.notes), marks_of(recording, used)
    bad = [names[used[place]] for place in np.flatnonzero(marks.any(0))]
    repairs = bool(bad) and preprocess.bad_channels == "interpolate"
    columns = _checksums(recording, windows, used, marks if repairs else marks[:, :0]) | _places(recording, windows)
    unrepaired = marks[:, : len(rows) if not repairs and not preprocess.bank else 0]
    columns["bad"] = unrepaired[windows.event * recording.epoched]
    if repairs:
        recording = interpolated(recording, names, used)
        notes.append(
            Note(
                Kind.INTERPOLATED_CHANNELS,
                f"Interpolated the channels {listing(bad)}, which are marked as bad.",
                channels=list(bad),
            )
        )
    _check_finite(recording, windows, sorted(used), names, sfreq)
    deviations, columns["trace"] = _recorded(recording, windows, rows, round(windows.seconds * sfreq))

    if recording.sfreq and data.sfreq and not np.isclose(recording.sfreq, data.sfreq):
        notes.append(
            Note(
                Kind.CONFLICTING_RATE,
                f"Used the stored rate of {sfreq:g} Hz, not data.sfreq; preprocess.sfreq resamples.",
                used=float(sfreq),
                other=data.sfreq,
            )
        )
    if not chosen and (left_out := [name for i, name in enumerate(names) if i not in rows]):
        notes.append(
            Note(
                Kind.LEFT_OUT_CHANNELS,
                f"Left out the channels {listing(left_out, 300)}; data.channels chooses others.",
                channels=list(left_out),
            )
        )
    unvaried = np.flatnonzero(deviations.max(axis=0) == 0).tolist() if len(deviations) else []
    if flat := [names[rows[i]] for i in unvaried]:
        notes.append(
            Note(
                Kind.FLAT_CHANNELS,
                f"Flat channels {listing(flat)}; data.channels can leave them out.",
                channels=list(flat),
            )
        )
    faults = restart_faults(recording, windows, used, steps, sfreq, trained_lead)
    if not recording.epoched and _overlapping(windows, sfreq):
        notes.append(
            Note(Kind.OVERLAPPING_WINDOWS, "Windows of different trials overlap; check data.events and data.window.")
        )
    origin = Origin(
        sfreq=float(sfreq),
        channels=names,
        electrodes=electrodes or tuple(names[row] for row in rows),
        named=recording.channels is not None or names[0] != "ch1",
        n_samples=recording.signal.shape[-1] if recording.epoched else None,
        start=recording.start,
        axes=recording.axes,
        flat=tuple(electrodes[i] for i in unvaried) if electrodes else tuple(flat),
        baseline_corrected=recording.baseline_corrected,
    )
    X = _preprocessed(recording, windows, used, steps, bands_and_rows, sfreq, target)
    labels = [classes[i] or "" for i in windows.event]
    per_window = labels, windows.event, amplitudes(deviations), columns
    return Block(X, float(target), windows.start, *per_window, origin, windows.dropped, tuple(notes), tuple(faults))


def plan_steps(
    preprocess: PreprocessSettings, names: tuple[str, ...], rows: list[int], sfreq: float, target: float
) -> tuple[list[int], list[Step]]:
    """The rows that the steps take, which are the electrodes' `rows` and then the reference's, and the steps."""
    named = preprocess.reference or ()
    reference = rows if named == ("average",) else find_channels(named, names, "Change preprocess.reference.")
    used = [*rows, *(row for row in dict.fromkeys(reference) if row not in rows)]
    return used, steps_for(preprocess, Input(sfreq, target, len(rows), tuple(map(used.index, reference))))


def output_channels(electrodes: tuple[str, ...], preprocess: PreprocessSettings) -> tuple[str, ...]:
    if not preprocess.bank:
        return electrodes
    bands = ["-".join("" if edge is None else f"{edge:g}" for edge in band) for band in preprocess.bank]
    return tuple(f"{name} {band} Hz" for band in bands for name in electrodes)


def _check_size(windows: Windows, bands_and_rows: tuple[int, int], target: float) -> None:
    if (length := round(windows.seconds * target)) < 2:
        raise UserError(
            f"windows of {windows.seconds:g} s hold under two samples at {target:g} Hz. Raise preprocess.sfreq, or "
            "widen data.window."
        )
    if (size := 4 * np.prod([len(windows.event), *bands_and_rows, length], dtype=float)) > 64e6:
        require_memory(size, "its trials", REDUCE_TRIALS)


def _preprocessed(
    recording: Recording,
    windows: Windows,
    used: list[int],
    steps: list[Step],
    bands_and_rows: tuple[int, int],
    sfreq: float,
    target: float,
) -> Float32[np.ndarray, "window channel time"]:
    length = round(windows.seconds * target)
    shape = (len(windows.event), *bands_and_rows, length)
    X = np.empty(shape, np.float32)
    if any(isinstance(step, CausalResample) for step in steps):  # as in a stream, which knows only whole samples
        first = nearest((windows.first - windows.segment[:, 0]) * target / sfreq)
    else:
        first = nearest((windows.cue - windows.segment[:, 0]) * target / sfreq + windows.offset * target)
    n_joint = max((index + 1 for index, step in enumerate(steps) if step.mixes_channels), default=0)
    size = int(PIECE / max(target / sfreq, 1))
    for members, epochs, columns, piece in _pieces(recording, windows, used, steps[:n_joint], size):
        signal = through(steps[n_joint:], piece)
        if signal.shape[-1] < length:  # Rounding at the new rate can cost the last sample.
            signal = np.pad(signal, [(0, 0), (0, 0), (0, length - signal.shape[-1])], mode="edge")
        starts = np.clip(first[members], 0, signal.shape[-1] - length)
        for member, epoch, start in zip(members, epochs, starts, strict=True):
            X[member, :, columns] = signal[epoch, :, start : start + length].reshape(shape[1], -1, length)
    return X.reshape(shape[0], shape[1] * shape[2], length)


def _pieces(
    recording: Recording, windows: Windows, rows: list[int], joint: list[Step], size: int
) -> Iterator[tuple[np.ndarray, np.ndarray, slice, Float[np.ndarray, "epoch channel time"]]]:
    """Microvolts after the `joint` steps, a few epochs or channels at a time, with the windows and their epochs."""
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
        mixed = through(joint, signal[rows, start:stop] * gain) if joint else None
        for columns in (slice(i, i + step) for i in range(0, len(rows if mixed is None else mixed), step)):
            piece = signal[rows[columns], start:stop] * gain[columns] if mixed is None else mixed[columns]
            yield members, np.zeros_like(members), columns, piece[None]


def _places(recording: Recording, windows: Windows) -> dict[str, np.ndarray]:
    """Returns each window's file within this recording, and its position there."""
    if recording.places is not None:
        file, position = recording.places[windows.event].T
    else:
        file, position = np.zeros_like(windows.event), windows.event if recording.epoched else windows.first
    return {"file_number": file, "position": position}


def _checksums(
    recording: Recording, windows: Windows, rows: list[int], repaired: Bool[np.ndarray, "epoch row"]
) -> dict[str, UInt64[np.ndarray, " window"]]:
    """Hashes each window's place, and its cue's, with all that a filter could carry into it, as read.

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


def _overlapping(windows: Windows, sfreq: float) -> bool:
    return bool(((np.abs(np.diff(windows.first)) < windows.seconds * sfreq - 1) & (np.diff(windows.event) != 0)).any())


def _check_finite(recording: Recording, windows: Windows, rows: list[int], names: tuple[str, ...], rate: float) -> None:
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


def _recorded(
    recording: Recording, windows: Windows, rows: list[int], length: int
) -> tuple[Float[np.ndarray, "window channel"], Float32[np.ndarray, "window _recorded"]]:
    """Returns each window's deviations as recorded, and the first of its channels that is not flat."""

    def window(index: int) -> np.ndarray:
        signal, first = (
            recording.signal[windows.event[index]] if recording.epoched else recording.signal,
            windows.first[index],
        )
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
