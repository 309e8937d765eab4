"""Finds the channels of a file that are no EEG, by their names and by what they hold."""

import re
from dataclasses import replace

import numpy as np
from jaxtyping import Float

from eegjax.data.channels import eeg_channels, is_board_number, is_scalp_site, name_words
from eegjax.data.recording import Recording
from eegjax.data.timing.counters import as_counter, find_counter
from eegjax.notes import Kind, Note

_DEVICE_WORD = re.compile(
    r"(unix|lsl|sys(tem)?|device)?(time(stamp)?s?|stamps?|clock|date(time)?)|secs?|seconds|zeit|temps|tiempo"
    r"|counter|count|index|idx|id|samples?|rows?|frames?|lines?|packets?|package|seq(uence)?|unnamed"
    r"|[xyz]?(acc|accel\w*|gyr|gyro\w*|mag|magn\w+)[xyz]?|mot|motion|imu|quat\w*|pitch|roll|yaw|orientation|dir"
    r"|bat|batt\w*|rssi|c?q|eq|hsi|quality|contact|imp|impedance|horseshoe|headband\w*|valid\w*|interpolated|sync|flags?"
    r"|(low|high|mid)?(delta|theta|alpha|beta|gamma)[lh]?|pow|power|psd|band|pm|mc|fe|attention|meditation"
    r"|aux|auxiliary|analog|digital|other|unused|notused|drl|ppg|optics|heart\w*|hr|bpm|blink|jaw"
    r"|erg|pleth?|dc|photo\w*|photic|ibi|light|audio|mic"
    r"|markers?|triggers?|events?|labels?|class|elements|trial|epoch|subject|participant|session|run|block"
)
_DEVICE_NAME = re.compile(r"|#|n[or]?|t|ms|[agm][ _]?[xyz]", re.IGNORECASE)
_PIECES, _PIECE_SAMPLES, _FEWEST_SAMPLES, _FEW_LEVELS = 16, 512, 64, 6
#: Motion in g or m/s² deviates by less than this number, and by far less than the EEG.
_FAINT, _FAINT_SHARE = 0.5, 0.05
#: A constant beyond so many microvolts is an electrode at the end of the amplifier's range.
_RAILED = 1e4


def named_as_other(name: str) -> bool:
    """Tells whether devices give this name to a clock, a counter, a sensor or something computed from the EEG."""
    if is_scalp_site(name):
        return False
    return bool(_DEVICE_NAME.fullmatch(name)) or any(map(_DEVICE_WORD.fullmatch, name_words(name)))


def screened(recording: Recording) -> Recording:
    """Returns the recording with such channels added to `not_eeg`.

    A channel named after a place on the scalp stays EEG.
    """
    names = recording.channel_names
    candidates = set(eeg_channels(names, recording.not_eeg))
    rows = [row for row, name in enumerate(names) if name in candidates]
    sure = [row for row in rows if is_scalp_site(names[row])]
    if len(sure) == len(rows):
        return recording
    notes = []
    if eeg := [row for row in rows if not named_as_other(names[row])]:
        eeg = _by_content(recording, names, eeg, sure, beside_others=len(eeg) < len(names))
    else:
        eeg = _by_content(recording, names, rows, sure, beside_others=True)
        sentence = "No channel is named as EEG is; check those that were kept, and choose with data.channels."
        notes.append(Note(Kind.GUESSED_CHANNELS, sentence))
    others = {names[row] for row in rows} - {names[row] for row in eeg}
    return replace(recording, not_eeg=(*recording.not_eeg, *sorted(others))).noted(*notes)


def with_counted_gaps(recording: Recording) -> Recording:
    """Adds a gap wherever a counter channel shows lost samples, for formats without time stamps.

    Their events are placed by sample, so repeated rows are not taken out.
    """
    names = recording.channel_names
    rows = zip(names, recording.signal, np.broadcast_to(recording.scale, len(names)), strict=True)
    # A counter may have been saved as if it were microvolts.
    readings = [(name, row, by) for name, row, scale in rows if not is_scalp_site(name) for by in {scale, 1e-6}]
    counter = find_counter((name, row / by) for name, row, by in readings if as_counter(row[:2000] / by))
    if counter is None:
        return recording
    slips = counter.lost(np.arange(recording.signal.shape[-1])) != 0
    moving = np.flatnonzero(np.diff(counter.values))
    slips[moving[-1] + 1 :] = slips[: moving[0] + 1] = False  # EDF pads its last record
    if not (losses := tuple(np.flatnonzero(slips).tolist())):
        return recording
    gapped = replace(recording, gaps=(*recording.gaps, *zip(losses, losses, strict=True)), losses=losses)
    return gapped.noted(Note(Kind.LOST_SAMPLES, "Its counter shows that samples were lost or repeated."))


def _by_content(
    recording: Recording, names: tuple[str, ...], rows: list[int], sure: list[int], beside_others: bool
) -> list[int]:
    """Returns those of `rows` whose values may be EEG.

    The rows in `sure` always stay. A rule that would leave no channel is skipped. `beside_others` says that the file is
    known to hold other signals too.
    """
    signal = recording.signal if recording.epoched else recording.signal[None]
    if signal[:, 0].size < _FEWEST_SAMPLES or signal.shape[-1] < _FEWEST_SAMPLES // 4:
        return rows
    pieces = _pieces(signal)[:, rows] * np.broadcast_to(recording.gain, len(names))[rows, None]
    doubtful = {row for row, kind in zip(rows, _kinds(pieces), strict=True) if kind and row not in sure}
    # The pieces may have missed all that happens on a channel.
    kinds = {row: _kinds(signal[:, row : row + 1].astype(float))[0] for row in doubtful}
    flat = {row for row, kind in kinds.items() if kind == "flat"}
    live = [row for row in rows if row not in flat]
    for kind in ("empty", "clock", "steps"):
        live = [row for row in live if kinds.get(row) != kind] or live
    if not live:
        return rows
    with np.errstate(invalid="ignore"):
        deviations = dict(zip(rows, pieces.std(axis=-1).mean(axis=0), strict=True))
    typical = np.median(np.nan_to_num([deviations[row] for row in sure or live[:3]]))
    # A channel with NaN is not taken for faint, so that it is reported.
    live = [row for row in live if row in sure or not deviations[row] < min(_FAINT, _FAINT_SHARE * typical)]
    numbers = [row for row in rows if is_board_number(names[row]) and row not in sure]
    if recording.channels is None:  # Boards put their EEG first, and three other columns in a row end it.
        ends = (row for row in rows[:-2] if row > live[0] and not {row, row + 1, row + 2} & {*live, *sure})
        end = next((row for row in ends if not {row, row + 1, row + 2} <= flat), len(names))
        live = [row for row in live if row < end]
    # A flat channel is a dead electrode if it lies among live ones, or if the file holds nothing but EEG.
    idle_sensor = not recording.epoched and rows[-1] - live[-1] >= 3
    only_eeg = not beside_others and not idle_sensor and len(live) + len(flat) == len(rows)
    values = dict(zip(rows, np.abs(pieces[0, :, 0]), strict=True))
    dead = [row for row in flat if row in numbers and (recording.channels or only_eeg or row < live[-1])]
    dead += [row for row in flat if row not in numbers and not sure and not numbers and only_eeg]
    while (following := max(live + dead) + 1) in flat and _RAILED < values[following] < 1e8:
        dead.append(following)
    return sorted({*live, *dead, *sure})


def _pieces(signal: np.ndarray) -> np.ndarray:
    """Returns a few stretches or epochs from all over the signal, which are faster to judge than the whole."""
    if len(signal) > 1 or signal.shape[-1] <= _PIECES * _PIECE_SAMPLES:
        return signal[:: max(len(signal) // _PIECES, 1), :, : _PIECES * _PIECE_SAMPLES]
    starts = np.linspace(0, signal.shape[-1] - _PIECE_SAMPLES, _PIECES).astype(int)
    return np.stack([signal[0, :, start : start + _PIECE_SAMPLES] for start in starts])


def _kinds(pieces: Float[np.ndarray, "piece channel time"]) -> list[str]:
    """Returns for each channel "empty", "flat", "clock" or "steps", or "" if it moves as a signal does."""
    with np.errstate(invalid="ignore"):
        steps = np.diff(pieces, axis=-1)
    rises, falls = (steps > 0).sum(axis=(0, 2)), (steps < 0).sum(axis=(0, 2))
    moves, moving = rises + falls, (steps > 0) | (steps < 0)
    in_a_row = (moving[..., 2:] & moving[..., 1:-1] & moving[..., :-2]).sum(axis=(0, 2))
    first = np.sort(pieces[0, :, :_PIECE_SAMPLES], axis=-1)
    few = (first[:, 1:] != first[:, :-1]).sum(axis=-1) < _FEW_LEVELS
    few[few] = [len(np.unique(pieces[:, row])) <= _FEW_LEVELS for row in np.flatnonzero(few)]
    tests = {
        "empty": np.isfinite(pieces).mean(axis=(0, 2)) < 0.5,
        "flat": (pieces == pieces[:1, :, :1]).all(axis=(0, 2)),
        # Unix time is a clock however much it jitters.
        "clock": (np.minimum(rises, falls) < 0.05 * moves)
        | ((first[:, 0] > 1e9) & (first[:, -1] < 1.001 * first[:, 0])),
        "steps": (in_a_row <= 0.1 * moves) | few,
    }
    return [next((kind for kind, holds in tests.items() if holds[row]), "") for row in range(pieces.shape[1])]
