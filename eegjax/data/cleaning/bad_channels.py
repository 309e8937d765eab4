"""Finds the channels of a subject that are marked as bad, flat, or far louder than the others."""

import numpy as np
from jaxtyping import Bool, Float, Int

from eegjax.data.trials import Trials
from eegjax.data.units import amplitudes
from eegjax.preprocess.settings import PreprocessSettings

Rows = Int[np.ndarray, " _row"]

#: A channel is flat if it deviates by less than this share of the median channel. One beside the reference has a fifth.
FLAT = 0.01
#: A channel is loud at this many times the median channel's deviation, if no other correlates with it by `RELATED`.
#: Blinks can be that loud, but they show on several channels. At `VERY_LOUD`, the others do not matter.
LOUD, RELATED, VERY_LOUD = 8.0, 0.5, 30.0
#: So many evenly spaced samples of a window are enough to tell its deviation.
_SAMPLES = 64
_TRIALS_AT_ONCE = 256


class BadChannels:
    """Judges each trial's channels once, and then tells the bad ones for any set of one subject's training trials."""

    def __init__(self, trials: Trials, preprocess: PreprocessSettings) -> None:
        self._trials, self._n_electrodes = trials, trials.deviation.shape[1]
        self._loudness = np.ones(trials.deviation.shape)
        typical = amplitudes(trials.deviation)[:, None]
        flat = trials.deviation < FLAT * typical
        if self._n_electrodes > 2 and preprocess.moving_standardize:  # It has made all channels equally loud.
            self._loudness[trials.deviation > VERY_LOUD * typical] = np.inf
        elif self._n_electrodes > 2:
            for start in range(0, len(trials), _TRIALS_AT_ONCE):
                some = slice(start, start + _TRIALS_AT_ONCE)
                self._loudness[some] = _loudness(trials.X[some], ~flat[some])
        self._certain = trials.bad | flat | (self._loudness >= VERY_LOUD)
        #: Marks the trials in which any channel may be bad.
        self.suspect = (self._certain | (self._loudness >= LOUD)).any(axis=1)

    def among(self, rows: Rows) -> Bool[np.ndarray, " electrode"]:
        """Marks the channels that are bad in most of these trials, in every class.

        A channel that is loud in one class alone is not broken.
        """
        y = self._trials.y[rows]

        def mostly(marks: Bool[np.ndarray, "row electrode"]) -> Bool[np.ndarray, " electrode"]:
            return np.all([marks[y == label].mean(axis=0) > 0.5 for label in np.unique(y)], axis=0)

        bad = mostly(self._certain[rows])
        if (loud := mostly(self._certain[rows] | (self._loudness[rows] >= LOUD)) & ~bad).any():
            bad |= loud & (self._highest_correlation(rows) < RELATED)
        return bad

    def _highest_correlation(self, rows: Rows) -> Float[np.ndarray, " electrode"]:
        """Returns each channel's highest correlation with any other, as a mean over some of these trials."""
        x = _centred(self._trials.X[rows[:: len(rows) // _TRIALS_AT_ONCE + 1]], self._n_electrodes)
        x /= np.maximum(np.linalg.norm(x, axis=-1, keepdims=True), 1e-30)
        correlations = np.abs((x @ x.transpose(0, 2, 1)).mean(axis=0))
        return (correlations - np.diag(correlations.diagonal())).max(axis=1)


def _loudness(
    x: Float[np.ndarray, "trial channel time"], live: Bool[np.ndarray, "trial electrode"]
) -> Float[np.ndarray, "trial electrode"]:
    """Returns each electrode's deviation as a multiple of the median among those that are `live`."""
    deviations = np.ma.masked_array(np.linalg.norm(_centred(x, live.shape[1]), axis=-1), ~live)
    return (deviations / np.ma.median(deviations, axis=1, keepdims=True)).filled(1.0)


def _centred(x: Float[np.ndarray, "trial channel time"], n_electrodes: int) -> Float[np.ndarray, "trial electrode _n"]:
    """Returns some samples of each band, without their linear trend and against the median of the electrodes.

    A loud channel leaks into an average reference, but hardly into the median.
    """
    few = x[..., :: max(x.shape[-1] // _SAMPLES, 1)].astype(float)
    line = np.linalg.qr(np.vander(np.arange(few.shape[-1], dtype=float), 2))[0]
    few = (few - few @ line @ line.T).reshape(len(x), -1, n_electrodes, few.shape[-1])
    few -= np.median(few, axis=2, keepdims=True)
    return few.transpose(0, 2, 1, 3).reshape(len(x), n_electrodes, -1)
