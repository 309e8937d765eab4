"""This module measures the trials' power by band and time, for maps as in Figure 2 of MSAttNet (Zhao et al., 2025)."""

import numpy as np
import pandas as pd

from eegjax.analysis.inputs import Spans, frequency_bins, require_trials, span_name, time_samples
from eegjax.data.trials import Trials


def band_power(trials: Trials, *, windows: int | Spans = 4, bands: Spans | None = None) -> pd.DataFrame:
    """Returns the trials' mean power in µV², with a row per `class`, `band` and `time`, and a column per channel.

    It uses Hann periodograms and no model. Unlabelled trials form the class "".
    """
    from scipy.signal import periodogram

    require_trials(trials)
    rows = {}
    for label in np.unique(trials.y):
        name, x = trials.classes[label] if label >= 0 else "", trials.X[trials.y == label]
        for window, samples in time_samples(windows, x.shape[-1], trials.sfreq).items():
            length = int(samples.sum())
            power = periodogram(x[..., samples], trials.sfreq, "hann")[1].mean(0) * trials.sfreq / length
            for band, bins in frequency_bins(bands, length, trials.sfreq).items():
                rows[name, span_name(band, "Hz"), span_name(window, "s")] = power[:, bins].sum(-1)
    index = pd.MultiIndex.from_tuples(rows, names=["class", "band", "time"])
    return pd.DataFrame(list(rows.values()), index, pd.Index(trials.channels, name="channel"))
