import mne
import numpy as np
import pandas as pd
import pytest

import eegjax
from eegjax import Trials, UserError
from eegjax.notes import Kind
from tests import tiny
from tests.data.common import facts

X, Y = tiny.trials(12)
NAMES = np.array(["left", "right"])[Y]


def epochs(x=X, channels=tiny.CHANNELS, kinds="eeg", sfreq=250, tmin=-0.1, **metadata):
    events = np.c_[100 * np.arange(12), np.zeros(12, int), 7 - Y]
    info, table = mne.create_info(list(channels), sfreq, kinds), pd.DataFrame(metadata) if metadata else None
    options = {"event_id": {"left": 7, "right": 6}, "metadata": table, "verbose": "error"}
    return mne.EpochsArray(1e-6 * x.astype(float), info, events, tmin, **options)


def test_arrays_epochs_and_a_file_give_the_same_trials(tmp_path):
    np.savez(tmp_path / "1.npz", X=X, y=NAMES, sfreq=250, channels=tiny.CHANNELS)
    file = eegjax.load_trials("own_data", settings={"data.path": tmp_path})
    by_hand = Trials(X, Y, 250.0, tiny.CHANNELS, ("left", "right"), np.full(12, "1"))
    in_volts = Trials.from_arrays(1e-6 * X.astype(float), list(NAMES), 250, channels=tiny.CHANNELS, unit="V")
    for trials in (in_volts, Trials.from_epochs(epochs()), by_hand):
        assert (trials.sfreq, trials.channels, trials.subjects) == (250, tiny.CHANNELS, ("1",))
        assert trials.fingerprint() == file.fingerprint()
        assert trials.checksum.tolist() == file.checksum.tolist()
    assert len(set(file.checksum)) == 12
    np.testing.assert_allclose(in_volts.amplitude, file.amplitude, rtol=1e-5)


def test_tags_are_text_and_the_array_is_copied():
    x = X.copy()
    trials = Trials.from_arrays(x, np.eye(2)[Y], 250, subject=np.repeat([10.0, 2.0], 6), session="a", part="train")
    x[:] = 0
    assert (trials.subjects, trials.classes, trials.channels) == (("2", "10"), ("0", "1"), ("ch1", "ch2", "ch3"))
    assert (trials.session[11], trials.part[0], trials.y.tolist()) == ("a", "train", Y.tolist())
    np.testing.assert_array_equal(trials.X, X)


def test_volts_taken_for_microvolts_are_noted():
    assert not Trials.from_arrays(X, Y, 250).notes
    assert facts(Trials.from_arrays(1e-6 * X, Y, 250), Kind.IMPLAUSIBLE_AMPLITUDE, "microvolts") == [
        pytest.approx(1e-5)
    ]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"sfreq": None}, "sfreq=250"),
        ({"sfreq": -1}, "sfreq.*-1"),
        ({"X": X[0]}, r"shape \(3, 64\)"),
        ({"X": X.astype(complex)}, "complex"),
        ({"X": X.mT}, r"\(12, 64, 3\)"),
        ({"X": [X[0], X[1, :2]]}, "X.*shape"),
        ({"X": np.where(np.arange(12)[:, None, None] == 5, np.nan, X)}, r"ch1.*NaN.*X\[5\]"),
        ({"X": 1e39 * X.astype(float)}, "infinity"),
        ({"X": np.ma.masked_greater(X, 30)}, "NaN"),
        ({"X": epochs()}, "from_epochs"),
        ({"y": Y[:5]}, r"^y.*\(5,\).*12"),
        ({"y": None}, "^y .*missing"),
        ({"y": ["a", "NaN"] * 6}, "NaN"),
        ({"subject": ["a", np.nan] * 6}, "^subject.*missing"),
        ({"subject": [[1, 2], [3]]}, r"^subject.*\(2,\)"),
        ({"channels": ["C3", "C4"]}, "channels.* 2"),
        ({"channels": ["C3", "C4", "C3"]}, "'C3' twice"),
        ({"subject": [1, 2]}, r"^subject.*\(2,\)"),
        ({"session": [1, None] * 6}, "^session.*missing"),
        ({"part": "tset"}, "tset.*'test'"),
        ({"unit": "volt"}, "unit.*mV"),
    ],
)
def test_bad_arrays_are_refused(changes, message):
    with pytest.raises(UserError, match=message):
        Trials.from_arrays(**{"X": X, "y": Y, "sfreq": 250} | changes)


def test_epochs_of_several_subjects_are_matched_by_channel_name_and_bring_their_metadata():
    columns = {"side": np.array(["a", "b"])[1 - Y], "session": [1, 2] * 6}
    first = epochs(np.hstack([X, X[:, :1]]), (*tiny.CHANNELS, "eye"), ["eeg"] * 3 + ["eog"], **columns)
    second = epochs(X[:, ::-1], tiny.CHANNELS[::-1], **columns)
    trials = Trials.from_epochs({"anna": first, 2: second}, label_key="side", part=["train", "test"] * 12)
    np.testing.assert_array_equal(trials.X, np.concatenate([X, X]))
    assert (trials.subjects, trials.classes, trials.start) == (("2", "anna"), ("a", "b"), -0.1)
    assert trials.y.tolist() == [*(1 - Y), *(1 - Y)]
    assert (trials.session[:2].tolist(), trials.part[:2].tolist()) == (["1", "2"], ["train", "test"])
    assert [(note.kind, note.facts) for note in trials.notes] == [(Kind.LEFT_OUT_CHANNELS, {"channels": ["eye"]})]


@pytest.mark.parametrize(
    ("given", "options", "message"),
    [
        (X, {}, "ndarray"),
        (epochs(cue=Y), {"label_key": "side"}, "'side'.*cue"),
        (epochs(cue=[1, None] * 6), {"label_key": "cue"}, "missing"),
        (epochs(), {"subjects": 1}, "subjects.*'subject'"),
        (epochs(kinds="misc"), {}, "set_channel_types"),
        ({1: epochs(), 2: epochs(sfreq=200)}, {}, "Subject 2.*200.*250"),
        ({1: epochs(), 2: epochs(tmin=0)}, {}, "tmin"),
        ({1: epochs(), 2: epochs(channels=("C3", "Cz", "P4"))}, {}, "Subject 2.*C4"),
    ],
)
def test_bad_epochs_are_refused(given, options, message):
    with pytest.raises(UserError, match=message):
        Trials.from_epochs(given, **options)
