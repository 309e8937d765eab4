from dataclasses import dataclass

import mne
import numpy as np
import pandas as pd
import pytest
from scipy import signal

from eegjax.data.settings import DataSettings
from eegjax.errors import UserError
from eegjax.preprocess import steps
from eegjax.preprocess.settings import PreprocessSettings
from eegjax.preprocess.step import Step
from eegjax.splits.settings import SplitSettings
from tests.data import standins
from tests.data.common import NAMES, load, windows

X = np.random.default_rng(0).normal(5, 10, (3, 5000)).astype(np.float32).astype(float)
CUES = [0, 1250, 2500, 4000]
QUIET = {"verbose": "error"}


def butter(order, band, kind="bandpass"):
    return signal.butter(order, band, kind, fs=250)


def moving(x):
    frame = pd.DataFrame(x.T)
    centred = frame - frame.ewm(alpha=0.001).mean()
    return (centred / np.maximum(np.sqrt((centred**2).ewm(alpha=0.001).mean()), 1e-4)).to_numpy().T


def causal_fir(x):
    return signal.lfilter(mne.filter.create_filter(None, 250, 8, 30, phase="minimum", **QUIET), 1, x)


def fbcnet(x):
    order, _ = signal.cheb2ord((8, 12), (6, 14), 3, 30, fs=250)
    return signal.sosfilt(signal.cheby2(order, 30, (6, 14), "bandpass", fs=250, output="sos"), x)


CASES = [
    ({"band": (None, 40)}, lambda x: mne.filter.filter_data(x, 250, None, 40, **QUIET)),
    ({"band": (4, None)}, lambda x: mne.filter.filter_data(x, 250, 4, None, **QUIET)),
    ({"band": (0.3, 40)}, lambda x: mne.filter.filter_data(x, 250, 0.3, 40, **QUIET)),
    ({"band": (8, 30), "causal": True, "settled": False}, causal_fir),
    ({"band": (4, 30), "filter": "butterworth"}, lambda x: signal.filtfilt(*butter(4, (4, 30)), x)),
    ({"band": (8, 12), "filter": "chebyshev2", "causal": True, "settled": False}, fbcnet),
    (
        {"band": (4, 40), "filter": "chebyshev2", "order": 6},
        lambda x: signal.filtfilt(*signal.cheby2(6, 60, (4, 40), "bandpass", fs=250), x),
    ),
    (
        {"bank": ((4, 16), (40, 100)), "filter": "butterworth", "order": 5, "causal": True, "settled": False},
        lambda x: np.vstack([signal.lfilter(*butter(5, band), x) for band in ((4, 16), (40, 100))]),
    ),
    ({"notch": (50,)}, lambda x: signal.filtfilt(*signal.iirnotch(50, 30, fs=250), x)),
    ({"reference": ("average",)}, lambda x: x - x.mean(axis=0)),
    ({"reference": ("Cz",), "channels": ("C3", "C4")}, lambda x: x[[0, 2]] - x[1]),
    ({"moving_standardize": 0.001}, moving),
]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("signals")
    raw = standins.make_raw(X, NAMES, 250, list(zip(CUES, "abab", strict=True)))
    raw.save(folder / "raw.fif", fmt="double", **QUIET)
    np.savez(folder / "epochs.npz", X=windows(X, CUES, 1000), y=list("abab"), sfreq=250, channels=NAMES)
    return folder


@pytest.mark.parametrize(("keys", "reference"), CASES)
def test_against_mne_and_scipy(folder, monkeypatch, keys, reference):
    monkeypatch.setattr("eegjax.data.loading.apply_steps.PIECE", 10_000)
    whole = load(folder / "raw.fif", events=("a", "b"), window=(0, 4), **keys)
    np.testing.assert_allclose(whole.X, windows(reference(X), CUES, 1000), atol=1e-3)
    each = load(folder / "epochs.npz", window=(0.5, 3.5), **keys)
    np.testing.assert_allclose(each.X, [reference(x)[:, 125:875] for x in windows(X, CUES, 1000)], atol=1e-3)
    assert len(whole.channels) == whole.X.shape[1]


@dataclass(frozen=True)
class RunningSum(Step):
    mixes_channels = True

    def advance(self, state, x):
        return None, x.cumsum(axis=-2)

    def describe(self):
        return {"name": "running_sum", "offline_only": False, "code": "x = x.cumsum(0)"}


def test_a_new_step_that_mixes_channels_may_follow_the_bank(folder, monkeypatch):
    monkeypatch.setattr("eegjax.data.loading.apply_steps.PIECE", 10_000)
    monkeypatch.setattr(steps, "STEPS", (*steps.STEPS, lambda settings, signal: [RunningSum()]))
    trials = load(folder / "raw.fif", events=("a", "b"), window=(0, 4), bank=((None, None), (None, None)))
    np.testing.assert_allclose(trials.X, windows(np.vstack([X, X]).cumsum(axis=0), CUES, 1000), atol=1e-3)


def test_resampling_then_filtering_equals_mne(folder):
    raw = mne.io.read_raw(folder / "raw.fif", preload=True, **QUIET).resample(128, **QUIET).filter(None, 40, **QUIET)
    trials = load(folder / "raw.fif", events=("a", "b"), window=(0, 4), rate=128, band=(None, 40))
    np.testing.assert_allclose(trials.X, windows(raw.get_data() * 1e6, [0, 640, 1280, 2048], 512), atol=1e-3)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"band": (4, 125)}, r"preprocess\.band.*125 Hz"),
        ({"notch": 150}, r"preprocess\.notch"),
        ({"reference": ("M1",)}, r"M1.*preprocess\.reference"),
        ({"window": (0, 5)}, r"0 to 4 s.*data\.window"),
        ({"reject": 1}, r"1 µV.*data\.reject"),
    ],
)
def test_settings_that_the_data_cannot_meet(folder, keys, message):
    with pytest.raises(UserError, match=message):
        load(folder / "epochs.npz", **keys)


@pytest.mark.parametrize(
    ("kind", "key", "value"),
    [
        (DataSettings, "window", (4, 0)),
        (DataSettings, "events", (1, (1, 2))),
        (DataSettings, "subjects", ()),
        (DataSettings, "unit", "volt"),
        (DataSettings, "axes", ("trial", "time")),
        (DataSettings, "classes", ("left",)),
        (PreprocessSettings, "band", (40, 4)),
        (PreprocessSettings, "bank", ((4, 8), (8, 4))),
        (PreprocessSettings, "scale", "zscore"),
        (PreprocessSettings, "order", 4),
        (PreprocessSettings, "sfreq", float("nan")),
        (SplitSettings, "name", "k-fold"),
        (SplitSettings, "folds", 1),
        (SplitSettings, "validation", 1),
    ],
)
def test_bad_settings_name_their_key(kind, key, value):
    with pytest.raises(UserError, match=rf"{kind.__name__.removesuffix('Settings').lower()}\.{key}"):
        kind(**{key: value})
