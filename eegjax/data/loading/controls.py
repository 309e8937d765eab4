"""Measures in each window what is not the task's brain signal: the eyes, the muscles and the time before the cue.

These few numbers come from the unfiltered recording, with all its channels. They are NaN where it cannot give them.
"""

import re
from collections.abc import Callable, Sequence
from functools import lru_cache

import numpy as np
from jaxtyping import Float, Float32, Int

from eegjax.data.channels import eye_channels, site
from eegjax.data.loading.windows import Windows, nearest
from eegjax.data.recording import Recording
from eegjax.data.scratch import PIECE

Signals = Float32[np.ndarray, "window row time"]

_MOST_EOG, _N_STRETCHES = 4, 12
#: Looking sideways sets these pairs apart. Looking up or blinking raises the sites above the eyes together.
_SIDES, _ABOVE = (("f7", "f8"), ("af7", "af8"), ("f9", "f10")), (("fp1", "fp2"), ("af7", "af8"))
#: The rim of the cap lies over the muscles of the forehead, the jaw and the neck, on the left and on the right.
_RIM = ("fp1|af[79]|f[79]", "fp2|a?f(8|10)", "(ft|t|tp)[79]", "(ft|t|tp)(8|10)", "po?[79]|[oi]1", "po?(8|10)|[oi]2")
_MUSCLE_HZ, _RHYTHMS_HZ = (35.0, 95.0), ((4.0, 8.0), (8.0, 13.0), (13.0, 30.0))
_SECONDS_BEFORE, _LEAST_BEFORE = 1.0, 0.2
#: A band with less than this share of the density at 8–25 Hz was filtered out before the file was saved.
_FILTERED_SLOW, _FILTERED_FAST = 0.02, 0.001


def control_features(
    recording: Recording, windows: Windows, names: tuple[str, ...], rows: list[int], sfreq: float
) -> dict[str, np.ndarray]:
    """Returns the fields `eyes`, `muscle` and `before_cue` of these windows' `Trials`. `rows` are those in use."""
    n, length = len(windows.event), round(windows.seconds * sfreq)
    shapes = {"eyes": (_MOST_EOG, _N_STRETCHES + 2), "muscle": (len(_RIM),), "before_cue": (len(rows), 4)}
    found = {name: np.full((n, *shape), np.nan, np.float32) for name, shape in shapes.items()}

    def measured(
        measure: Callable[[Signals], np.ndarray], own: Sequence[int], firsts: np.ndarray, size: int
    ) -> np.ndarray:
        parts = np.array_split(np.arange(n), min(10 * n * len(own) * size // PIECE + 1, n))
        return np.concatenate(
            [measure(_cut(recording, windows.event[part], firsts[part], own, size)) for part in parts]
        )

    def densities(x: Signals, *bands: tuple[float, float]) -> Float[np.ndarray, "window row band"]:
        return _log_densities(x, sfreq, bands)

    eyes, weights = _eye_weights(names, recording.eog)
    if n and eyes and length >= _N_STRETCHES:
        both = measured(
            lambda x: np.concatenate([_slow(weights @ x), densities(weights @ x, (0, 3), (8, 25))], -1),
            eyes,
            windows.first,
            length,
        )
        if not _is_filtered(both[..., -2:], _FILTERED_SLOW):
            found["eyes"][:] = np.pad(both[..., :-2], [(0, 0), (0, _MOST_EOG - len(weights)), (0, 0)])

    (rim, shares), band = _rim_weights(names), (_MUSCLE_HZ[0], min(_MUSCLE_HZ[1], 0.45 * sfreq))
    if n and rim and band[1] >= band[0] + 10:
        both = measured(lambda x: densities(x, band, (8, 25)), rim, windows.first, length)
        if not _is_filtered(both, _FILTERED_FAST):
            found["muscle"][:] = both[..., 0] @ shares.T

    cues = nearest(windows.cue)
    room = np.where(cues <= windows.segment[:, 1], cues - windows.segment[:, 0], 0)
    size = int(min(np.median(room), _SECONDS_BEFORE * sfreq)) if n else 0
    if size >= max(round(_LEAST_BEFORE * sfreq), 4):
        firsts = np.where(room >= size, cues - size, 0)
        before = measured(
            lambda x: np.concatenate([x.mean(-1, keepdims=True), densities(x, *_RHYTHMS_HZ)], -1), rows, firsts, size
        )
        found["before_cue"][room >= size] = np.nan_to_num(before[room >= size])
    return found


def _cut(
    recording: Recording,
    events: Int[np.ndarray, " window"],
    firsts: Int[np.ndarray, " window"],
    rows: Sequence[int],
    size: int,
) -> Signals:
    signal, gain = recording.signal, np.broadcast_to(recording.gain, recording.signal.shape[-2])[list(rows), None]
    pieces = (
        (signal[event] if recording.epoched else signal)[rows, first : first + size]
        for event, first in zip(events, firsts, strict=True)
    )
    x = np.stack(list(pieces), dtype=np.float32) * gain.astype(np.float32)
    return np.where(np.isfinite(x), x, np.float32(0))


def _slow(x: Signals) -> Float[np.ndarray, "window row feature"]:
    """Returns the course over the window, which shows a glance, its level, and its spread, which shows blinks."""
    course = np.stack([part.mean(-1) for part in np.array_split(x, _N_STRETCHES, axis=-1)], axis=-1)
    level = course.mean(-1, keepdims=True)
    return np.concatenate([course - level, level, np.log(course.var(-1, keepdims=True) + 1e-12)], axis=-1)


def _log_densities(
    x: Signals, sfreq: float, bands: Sequence[tuple[float, float]]
) -> Float[np.ndarray, "window row band"]:
    """Takes the median over each band, which the lines of the mains or of a flickering stimulus cannot move."""
    from scipy import fft

    hertz, taper = fft.rfftfreq(x.shape[-1], 1 / sfreq), np.hanning(x.shape[-1]).astype(np.float32)
    power = np.abs(fft.rfft((x - x.mean(-1, keepdims=True)) * taper)) ** 2
    inside = [(hertz > low) & (hertz <= high) for low, high in bands]
    medians = [_median(power[..., own]) if own.any() else np.full(x.shape[:2], np.nan) for own in inside]
    return np.log(np.stack(medians, axis=-1) + 1e-20)


def _median(values: Float[np.ndarray, "window row frequency"]) -> Float[np.ndarray, "window row"]:
    """Sorts each short row, which is several times as fast as `np.median`."""
    ordered, n = np.sort(np.ascontiguousarray(values)), values.shape[-1]
    return (ordered[..., (n - 1) // 2] + ordered[..., n // 2]) / 2


def _is_filtered(densities: Float[np.ndarray, "window row 2"], least: float) -> bool:
    return bool(np.median(densities[..., 0] - densities[..., 1]) < np.log(least))


@lru_cache(maxsize=16)
def _eye_weights(names: tuple[str, ...], eog: tuple[str, ...]) -> tuple[list[int], Float[np.ndarray, "signal row"]]:
    """Returns the rows that show the eyes, and their weights in each signal: the EOG, or else frontal differences."""
    if leads := sorted(eye_channels(names, eog), key=str.casefold)[:_MOST_EOG]:
        return list(map(names.index, leads)), np.eye(len(leads), dtype=np.float32)
    sites = np.array(list(map(site, names)))
    sides, above = ([pair for pair in pairs if np.isin(pair, sites).all()] for pairs in (_SIDES, _ABOVE))
    left, right = zip(*(sides or above or [("", "")]), strict=True)
    weights = np.array(
        [1.0 * np.isin(sites, left) - np.isin(sites, right), np.isin(sites, above[:1] or ["fp1", "fp2", "fpz"])]
    )
    rows = np.flatnonzero(weights.any(0))
    return rows.tolist(), weights[weights.any(1)][:, rows].astype(np.float32)


@lru_cache(maxsize=16)
def _rim_weights(names: tuple[str, ...]) -> tuple[list[int], Float[np.ndarray, "sector row"]]:
    """Returns the rows at the rim of the cap, and each one's share in the mean of each sector."""
    inside = np.array([[bool(re.fullmatch(sector, site(name).split("-")[0])) for name in names] for sector in _RIM])
    rows = np.flatnonzero(inside.any(0))
    return rows.tolist(), inside[:, rows] / np.maximum(inside.sum(1, keepdims=True), 1)
