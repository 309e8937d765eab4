"""This module shows where on the scalp the signal lies that goes with any model's decisions."""

import numpy as np
import pandas as pd
from jaxtyping import Float

from eegjax.analysis.inputs import MEMBER, Spans, frequency_bins, signals, span_name
from eegjax.data.trials import Trials
from eegjax.decoding.decoder import Decoder

RHYTHMS = ((8.0, 13.0), (13.0, 30.0))
SLOW = "slow potential"
_N_STRETCHES = 8


def decision_patterns(decoder: Decoder, trials: Trials, bands: Spans | None = None) -> pd.DataFrame:
    """Returns each channel's correlation over trials with the log-odds of a class (Haufe et al., NeuroImage 2014).

    It works for any model. There is a row per member, `class` and `signal`. A signal is the log power in one of the
    `bands`, by default 8–13 and 13–30 Hz, or the slow potential in the eighth of the window where it correlates most.
    """
    seen = signals(decoder, trials)
    x = seen - seen.mean(-1, keepdims=True)
    power = abs(np.fft.rfft(x * np.hanning(x.shape[-1]).astype(np.float32))) ** 2
    step = decoder.sfreq / x.shape[-1]
    bands = bands or [(low, high) for low, high in RHYTHMS if low + step < decoder.sfreq / 2 and high - low >= step]
    bins = frequency_bins(bands, x.shape[-1], decoder.sfreq) if bands else {}
    features = {
        span_name(band, "Hz"): np.log(power[..., own].sum(-1, keepdims=True) + 1e-20) for band, own in bins.items()
    }
    features[SLOW] = np.stack([part.mean(-1) for part in np.array_split(x, min(_N_STRETCHES, x.shape[-1]), -1)], -1)
    features, rows = {name: _standardised(own) for name, own in features.items()}, {}
    for member in decoder.members:
        logs = np.log(decoder.apply.probabilities(member.variables, member.scaler, seen) + 1e-30)
        for name, odds in zip(decoder.classes, _standardised(logs - logs.mean(1, keepdims=True)).T, strict=True):
            for signal, own in features.items():
                correlations = np.tensordot(odds, own, 1) / len(x)
                rows[*member[:3], name, signal] = correlations[:, (correlations**2).sum(0).argmax()]
    index = pd.MultiIndex.from_tuples(rows, names=[*MEMBER, "class", "signal"])
    return pd.DataFrame(list(rows.values()), index, pd.Index(decoder.channels, name="channel"))


def _standardised(values: Float[np.ndarray, "trial ..."]) -> Float[np.ndarray, "trial ..."]:
    return (values - values.mean(0)) / np.maximum(values.std(0), 1e-12)
