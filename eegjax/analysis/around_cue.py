"""This module looks at the trials without the run's model: when and where the classes differ, and how they look."""

from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float
from scipy.signal.windows import tukey

from eegjax.analysis.inputs import frequency_bins, span_name
from eegjax.analysis.patterns import RHYTHMS
from eegjax.data.loading.load import read_trials
from eegjax.data.trials import Trials
from eegjax.errors import UserError
from eegjax.layers.covariance import upper_triangle
from eegjax.results.controls import Rows, decode
from eegjax.results.metrics import score
from eegjax.runs.controls import Folds
from eegjax.runs.run import Run

_SECONDS_BEFORE = (1.0, 0.5, 0.2)
_N_STEPS, _N_SHOWN = 16, 3
#: Power is taken 32 times a second, and smoothed over so many of these steps.
_SMOOTHED = 9
_MOTOR = ("C3", "Cz", "C4")


class Cued(NamedTuple):
    """Holds trials that reach back before the cue where the files allow, and the run's folds among them."""

    trials: Trials
    units: Rows
    folds: Folds
    #: The seconds from the cue at which the run's own window begins.
    window_start: float


class Description(NamedTuple):
    """Holds frames with a row per `channel` and `class`. They show the few channels that matter most."""

    #: The density in dB, with a column per frequency.
    spectra: pd.DataFrame
    #: The change of power from the baseline in percent, by `band` too, with a column per second since the cue.
    changes: pd.DataFrame
    evoked: pd.DataFrame
    baseline: tuple[float, float]


def around_cue(run: Run, folds: Folds, units: Rows) -> Cued:
    """Reads the folds' trials again, from before the cue and with only a high-pass. Else it takes the run's own."""
    own, rows = run.all_trials, np.unique(np.concatenate([part for fold in folds for part in fold]))
    data, preprocess, test_data = run.settings.sources
    found, places = own.take(rows), np.searchsorted(rows, np.arange(len(own)))
    wide = replace(preprocess, band=(0.5, None), bank=None, filter="butterworth", order=None, causal=False)
    wide = replace(wide, moving_standardize=None, resampler="auto", sfreq=own.sfreq)
    befores = [-seconds for seconds in _SECONDS_BEFORE if -seconds < own.start and np.isfinite(found.before_cue).any()]
    is_readable = not (run.record.manifest.data.given or test_data or data.stride)
    for start in [*befores, own.start] if is_readable else ():
        with suppress(UserError):  # The epochs do not reach back so far.
            window = start, own.start + own.X.shape[-1] / own.sfreq
            read = read_trials(replace(data, subjects=found.subjects, window=window, reject=0), wide)
            clips = pd.MultiIndex.from_arrays([read.subject, read.clip])
            at = clips.get_indexer_for(pd.MultiIndex.from_arrays([own.subject, own.clip]))
            if len(at) == len(own) and np.mean(at[rows] >= 0) > 0.9:
                places = np.where(at >= 0, np.cumsum(np.isin(np.arange(len(own)), rows) & (at >= 0)) - 1, -1)
                rows = rows[at[rows] >= 0]
                found = replace(read.take(at[rows]), y=own.y[rows], classes=own.classes)
                break
    moved = [(places[train][places[train] >= 0], places[test][places[test] >= 0]) for train, test in folds]
    return Cued(found, units[rows], moved, own.start)


def fast_scores(cued: Cued, metric: str) -> dict[str, pd.Series]:
    """Scores a ridge regression on the run's folds: for each band, and for each time on rhythms or on potentials."""
    trials, (_, _, length), rate = cued.trials, cued.trials.X.shape, cued.trials.sfreq

    def scored(features: np.ndarray) -> float:
        found = decode(features, trials.y, trials.classes, cued.units, cued.folds)
        return score(metric, found.labels, found.probabilities) if found else np.nan

    x = trials.X - trials.X.mean(-1, keepdims=True)
    window, by_band = x[..., round((cued.window_start - trials.start) * rate) :], {}
    # The taper keeps a strong rhythm from leaking into the other bands.
    spectrum = np.fft.rfft((window - window.mean(-1, keepdims=True)) * tukey(window.shape[-1], 0.2).astype(np.float32))
    for band, bins in frequency_bins(None, window.shape[-1], rate).items():
        features = _means(window, 12) if band[0] == 0 else _log_covariances(spectrum[..., bins])
        by_band[span_name(band, "").strip()] = scored(features)

    width = max(min(round(0.5 * rate), length // 4), length // 8, min(4, length))
    rhythms, potentials, hertz = {}, {}, np.fft.rfftfreq(width, 1 / rate)
    for first in np.unique(np.linspace(0, length - width, _N_STEPS).astype(int)).tolist():
        # Without the mean of the whole trial, which would carry later signal to the time before the cue.
        part, time = trials.X[..., first : first + width], trials.start + (first + width / 2) / rate
        part = part - part.mean(-1, keepdims=True)
        if (bins := (hertz >= RHYTHMS[0][0]) & (hertz <= RHYTHMS[-1][1])).any():
            rhythms[time] = scored(
                _log_covariances(np.fft.rfft(part * tukey(width, 0.4).astype(np.float32))[..., bins])
            )
        potentials[time] = scored(_means(part, 4))
    return {"band": pd.Series(by_band), "rhythms": pd.Series(rhythms, dtype=float), "potentials": pd.Series(potentials)}


def _means(x: Float[np.ndarray, "trial channel time"], n: int) -> Float[np.ndarray, "trial channel stretch"]:
    return np.stack([part.mean(-1) for part in np.array_split(x, min(n, x.shape[-1]), axis=-1)], axis=-1)


def _log_covariances(spectrum: np.ndarray) -> Float[np.ndarray, "trial feature"]:
    """Returns the matrix logarithm of each trial's covariance. It needs no fitting, so all folds can share it."""
    parts = np.concatenate([spectrum.real, spectrum.imag], axis=-1)
    # With fewer terms than channels, the small Gram matrix has the same eigenvalues, and is far quicker.
    is_wide = parts.shape[-1] >= parts.shape[-2]
    values, vectors = np.linalg.eigh(parts @ parts.mT if is_wide else parts.mT @ parts)
    vectors = vectors if is_wide else parts @ vectors / np.sqrt(np.maximum(values, 1e-20))[:, None]
    floor = 0.01 * np.maximum(values.sum(-1), 1e-20)[:, None] / parts.shape[-2]
    logs = vectors * np.log1p(np.maximum(values, 0) / floor)[:, None] @ vectors.mT
    return upper_triangle(logs + np.log(floor)[:, None] * np.eye(parts.shape[-2], dtype=np.float32))


def describe(trials: Trials, preferred: list[str]) -> Description:
    """Has MNE compute each class's spectrum, ERD/ERS and evoked potential, at the `preferred` channels if any."""
    from mne.baseline import rescale
    from mne.time_frequency import psd_array_welch, tfr_array_morlet

    known = [name for name in dict.fromkeys([*preferred, *_MOTOR, *trials.channels]) if name in trials.channels]
    shown = sorted(known[:_N_SHOWN], key=trials.channels.index)
    x, rate = trials.X[:, list(map(trials.channels.index, shown))].astype(float), trials.sfreq
    times = trials.start + np.arange(x.shape[-1]) / rate
    baseline = times[0], 0.0 if times[0] < 0 else times[0] + min(0.5, np.ptp(times) / 4)
    # A wavelet of a third of a second must fit into the trial.
    bands = [band for band in RHYTHMS if band[1] < rate / 2 and np.ptp(times) >= 0.75]
    spectra, changes, evoked, step = {}, {}, {}, max(round(rate / 32), 1)
    for label in np.unique(trials.y):
        own, name = x[trials.y == label], trials.classes[label]
        density, hertz = psd_array_welch(own, rate, 1, 60, min(round(rate), x.shape[-1]), verbose="error")
        spectra[name] = pd.DataFrame(10 * np.log10(density.mean(0) + 1e-20), shown, hertz)
        evoked[name] = pd.DataFrame(rescale(own.mean(0), times, baseline, verbose="error"), shown, times)
        for band in bands:
            centres = np.linspace(*band, 4)
            power = tfr_array_morlet(own, rate, centres, centres / 3, decim=step, output="avg_power", verbose="error")
            change = rescale(power.mean(1) + 1e-20, times[::step], _inner(baseline), "percent", verbose="error")
            smooth = pd.DataFrame(100 * change.T, times[::step], shown).rolling(_SMOOTHED, center=True).mean().dropna()
            changes[span_name(band, "Hz"), name] = smooth.T
    by_band = pd.concat(changes, names=["band", "class", "channel"]) if changes else pd.DataFrame()
    spectrum, potential = (pd.concat(each, names=["class", "channel"]) for each in (spectra, evoked))
    return Description(spectrum, by_band, potential, baseline)


def _inner(baseline: tuple[float, float]) -> tuple[float, float]:
    """Leaves out the start of the trial, where a wavelet reaches beyond it and shows too little power."""
    return min(baseline[0] + 0.1, baseline[1] - 0.05), baseline[1]
