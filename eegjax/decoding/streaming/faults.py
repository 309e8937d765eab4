"""This module finds faults in the samples of a live signal, and tracks which decisions they affect."""

import warnings
from collections.abc import Iterator

import numpy as np
from jaxtyping import Bool, Float

from eegjax.data.loading.layout import AMPLITUDE_TOLERANCE, Layout, unlike_amplitude
from eegjax.data.loading.rejection import filtered_peaks
from eegjax.data.units import amplitudes

Raw = Float[np.ndarray, "channel _sample"]

GAP, SETTLING, AMPLITUDE = "gap", "filters settling", "amplitude unlike training"
_NAN, _FLAT, _JUMP, _REJECTED = "NaN", "flat or saturated", "jump", "beyond data.reject"
#: No real signal reaches this many microvolts. Such a value counts as NaN, as it would ring for long or overflow.
_ABSURD = 1e12
#: A channel is flat or saturated if this many samples, and seconds, are equal in a row or at the window's extreme. Even
#: a coarse converter does not give that by chance.
_EQUAL_SAMPLES, _EQUAL_SECONDS = 12, 0.05
#: An offset of this many times the usual amplitude makes a filter ring if it starts from rest.
_RINGING_OFFSET = 10


class FaultDetector:
    """Finds the faults of a signal between two gaps.

    A fault affects each window that holds it or in which it still rings. `window` is the length of a window and
    `memory` is how long the filters ring, both in samples. With `from_rest`, the filters also ring on an offset at the
    start. `reject` is the limit for the signal as it is recorded.
    """

    def __init__(
        self,
        layout: Layout,
        names: tuple[str, ...],
        sfreq: float,
        window: int,
        memory: int,
        from_rest: bool,
        reject: float | None,
    ) -> None:
        self.layout, self.names, self.window, self.reach = layout, names, window, window + memory
        self.from_rest, self.reject, self.run = from_rest, reject, max(_EQUAL_SAMPLES, round(_EQUAL_SECONDS * sfreq))
        #: The decoder replaces these channels, so it does not matter what they hold.
        self.repaired = [layout.source.electrodes[row] for row in layout.cleaning.bad]
        self.restart()

    def restart(self) -> None:
        self.raw, self.n_samples, self.whole_from = np.empty((len(self.names), 0)), 0, self.window
        #: Maps each fault to the first window end that it no longer affects.
        self.until = {GAP: self.window}

    def update(self, new: Raw) -> tuple[tuple[str, ...], bool]:
        """Takes new samples, and returns the latest window's faults and whether it can be classified."""
        if self.from_rest and not self.n_samples and (abs(new[:, 0]) > _RINGING_OFFSET * self.layout.amplitude).any():
            self.until[SETTLING] = self.reach
        self.n_samples += new.shape[1]
        self.raw = np.hstack([self.raw, new])[:, -max(self.window, new.shape[1] + self.run) :]
        for kind, name, age in self._find():
            if name in self.repaired:
                continue
            if kind == _NAN:
                self.whole_from = max(self.whole_from, self.n_samples - age + self.window)
            if kind != _FLAT or name not in self.layout.source.flat:
                fault = f"{name}: {kind}"
                self.until[fault] = max(self.until.get(fault, 0), self.n_samples - age + self.reach)
        self.until = {fault: until for fault, until in self.until.items() if self.n_samples < until}
        if self.n_samples < self.whole_from:
            return tuple(self.until), False
        x = np.delete(self.raw[: len(self.layout.source.electrodes), -self.window :], self.layout.cleaning.bad, axis=0)
        amplitude = float(amplitudes((x - x[:, :1]).std(axis=1)[None])[0])
        if amplitude and unlike_amplitude(amplitude, self.layout):
            size = "larger" if amplitude > self.layout.amplitude else "smaller"
            message = f"The stream is over {AMPLITUDE_TOLERANCE:g} times {size} than the training data. Check its unit."
            warnings.warn(message, stacklevel=4)
            return (AMPLITUDE, *self.until), False
        return tuple(self.until), True

    def _find(self) -> Iterator[tuple[str, str, int]]:
        """Yields the kind and channel of each fault, and how many samples have come since its last faulty sample."""
        x, usual = self.raw, self.layout.amplitude
        steps = np.abs(np.diff(x, prepend=x[:, :1]))
        still, flat, n = steps <= 1e-5 * min(usual, np.nanmax(steps, initial=0)), np.zeros(x.shape, bool), self.run - 1
        if (rows := np.flatnonzero(still.sum(axis=1) > n)).size:
            total = still[rows].cumsum(axis=1)
            flat[rows, n:] = total[:, n:] - total[:, :-n] == n
        for extreme in (x.min(axis=1, keepdims=True), x.max(axis=1, keepdims=True)):
            reached = x == extreme
            flat |= reached & (reached.sum(axis=1, keepdims=True) >= self.run)
        found: dict[str, Bool[np.ndarray, "channel sample"]]
        found = {_NAN: np.isnan(x), _FLAT: flat, _JUMP: steps > AMPLITUDE_TOLERANCE * usual}
        if self.reject:
            found[_REJECTED] = np.abs(x[: len(self.layout.source.electrodes)]) >= self.reject
        for kind, samples in found.items():
            for row in np.flatnonzero(samples.any(axis=1)):
                yield kind, self.names[row], int(samples[row, ::-1].argmax())


def rejections(filtered: Raw, layout: Layout, limit: float) -> tuple[str, ...]:
    """Returns a fault for each electrode that reaches data.reject in this window of the filtered signal."""
    electrodes = layout.source.electrodes
    bands = filtered.reshape(-1, len(electrodes) + len(layout.source.eog), filtered.shape[-1])[:, : len(electrodes)]
    peaks = filtered_peaks(layout.cleaning.repair(len(electrodes)) @ bands)
    return tuple(f"{electrodes[row]}: {_REJECTED}" for row in np.flatnonzero(peaks >= limit))


def invalid_as_nan(x: Raw) -> Raw:
    """Returns `x` with NaN in place of infinite and absurdly large values."""
    return np.where(np.abs(x) < _ABSURD, x, np.nan)


def fill_forward(x: Raw, before: Float[np.ndarray, "channel 1"]) -> Raw:
    """Replaces each NaN by the last number of its channel, so that the filters' state stays finite."""
    if not (missing := np.isnan(x)).any():
        return x
    sources = np.maximum.accumulate(np.where(missing, 0, np.arange(1, x.shape[1] + 1)), axis=1)
    return np.take_along_axis(np.hstack([before, x]), sources, axis=1)
