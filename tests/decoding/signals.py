"""Untrained causal decoders, signals with an amplifier's offsets, and their offline probabilities."""

from functools import cache

import mne
import numpy as np

from eegjax.data.trials import Origin
from tests.analysis.planted import CHANNELS, CLASSES, OPTIONS, untrained

SFREQ, RATE, WINDOW = 160.0, 64.0, 320
CAUSAL = {"causal": True, "settled": True, "band": (4, None), "filter": "butterworth"}


@cache
def _decoder(keys, seeds, source, rate):
    return untrained(dict(keys), round(2 * rate), rate, seeds=seeds, source=source)


def causal_decoder(model=OPTIONS, seeds=(0,), source=None, rate=RATE, **preprocess):
    """On windows of 2 s, trained on continuous files."""
    keys = model | {f"preprocess.{key}": value for key, value in (CAUSAL | preprocess).items()}
    return _decoder((*keys.items(), ("data.window", (0, 2))), seeds, source or Origin(SFREQ, CHANNELS, CHANNELS), rate)


def amplified(seconds, seed=0, sfreq=SFREQ):
    """Noise whose strength wanders, so that windows differ, on offsets of some millivolts."""
    rng, n = np.random.default_rng(seed), round(seconds * sfreq)
    strength = 1 + 0.8 * np.sin(np.arange(n) / sfreq * rng.uniform(1, 3, (len(CHANNELS), 1)))
    return 15 * strength * rng.normal(size=(len(CHANNELS), n)) + rng.uniform(-8000, 8000, (len(CHANNELS), 1))


def as_raw(x, onsets, labels=CLASSES[0], sfreq=SFREQ, seconds=0):
    raw = mne.io.RawArray(1e-6 * x, mne.create_info(list(CHANNELS), sfreq, "eeg"), verbose="error")
    return raw.set_annotations(mne.Annotations(onsets, seconds, labels))


def offline(decoder, x, decisions, sfreq=SFREQ):
    """With a cue at the start of each decision's window."""
    onsets = (np.array([decision.sample for decision in decisions]) - round(2 * sfreq)) / sfreq
    raw = as_raw(x, onsets, sfreq=sfreq, seconds=2 if decoder.config.data.stride else 0)
    return decoder.predict_proba(decoder.preprocess(raw))


def probabilities(decisions):
    return np.array([decision.probabilities for decision in decisions])
