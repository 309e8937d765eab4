import json

import mne
import numpy as np
import pytest
import scipy.io

from eegjax.data.loading.layout import Layout
from eegjax.data.loading.prepare import prepare
from eegjax.errors import UserError
from tests.data import standins
from tests.data.common import CUT, EVENTS, NAMES, SFREQ, load, settings, sine_and_spikes, windows

STEPS = {"band": (4, 20), "rate": 64, "reference": ("average",)}


def trained(folder, **keys):
    """The test trials of subject 1, and `prepare` with the layout as a run stores it."""
    data, preprocess = settings(folder, **keys)
    trials = load(folder, **keys)
    layout = Layout.from_dict(json.loads(json.dumps(Layout.of(trials).to_dict())))
    assert layout == Layout.of(trials)
    test = trials.take((trials.part != "train") & (trials.subject == trials.subjects[0]))
    return test, lambda source, **options: prepare(source, layout, data, preprocess, **options)


@pytest.fixture
def epoched(tmp_path):
    standins.write_npz(tmp_path, channels=(*NAMES, "EOG"))
    return *trained(tmp_path, window=(0.5, 1.5), **STEPS), np.load(tmp_path / "1_test.npz")["X"]


def test_file_array_and_single_trial_give_the_training_trials(tmp_path, epoched):
    test, run, X = epoched
    assert run(tmp_path / "1_test.npz").fingerprint() == test.fingerprint()
    np.testing.assert_array_equal(run(X).X, test.X)
    np.testing.assert_allclose(run(X[3]).X, test.X[3:4], atol=1e-5)
    np.testing.assert_array_equal(run(X[:, :3]).X, test.X)
    np.testing.assert_array_equal(run(X[:, 2::-1], channels=["c4", "cz", "c3"]).X, test.X)
    assert run(X).y.tolist() == [-1] * 20 and run(X[..., 50:150]).X.shape == test.X.shape
    np.savez(tmp_path / "new.npz", X=X[:2])
    np.testing.assert_array_equal(run(tmp_path / "new.npz").X, test.X[:2])


def test_epochs_in_another_order_and_rate(epoched):
    test, run, X = epoched
    info = mne.create_info(["EOG", *NAMES[::-1]], SFREQ, "eeg")
    events = np.c_[np.arange(20), np.zeros(20, int), test.y + 5]
    epochs = mne.EpochsArray(X[:, ::-1] * 1e-6, info, events, event_id={"0": 5, "1": 6}, verbose="error")
    np.testing.assert_allclose(run(epochs).X, test.X, atol=1e-4)
    assert run(epochs).y.tolist() == test.y.tolist()
    faster = epochs.resample(200, verbose="error")
    for trials in (run(faster), run(faster.get_data()[:, ::-1] * 1e6, sfreq=200)):
        assert np.corrcoef(trials.X.ravel(), test.X.ravel())[0, 1] > 0.99


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda X: X * 1e-6, {}, "units"),
        (lambda X: X * 1e3, {}, "units"),
        (lambda X: X[:, :2], {}, "2 channels.*C3, Cz, C4"),
        (lambda X: X[:, :2], {"channels": NAMES[:2]}, "C4"),
        (lambda X: X * [[1], [np.nan], [1], [1]], {}, "Cz.*NaN"),
        (lambda X: X[..., :170], {}, "170 samples"),
        (lambda X: X[0, 0], {}, "shape"),
        (lambda X: "missing.npz", {}, r"missing\.npz"),
    ],
)
def test_refusals(epoched, change, options, message):
    _, run, X = epoched
    with pytest.raises(UserError, match=message):
        run(change(X), **options)


def test_the_axis_order_and_unit_of_the_training_files(tmp_path):
    X = np.random.default_rng(0).normal(0, 1e-5, (100, 3, 8))
    scipy.io.savemat(tmp_path / "1.mat", {"data": X, "label": np.arange(8) % 2})
    test, run = trained(tmp_path, sfreq=100, unit="V", bank=((4, 8), (8, 30)))
    scipy.io.savemat(tmp_path / "new.mat", {"data": X})
    for source in (X, X.T, tmp_path / "new.mat"):
        np.testing.assert_array_equal(run(source).X, test.X)
    np.testing.assert_allclose(run(X[..., 2]).X, test.X[2:3], atol=1e-5)


def test_arrays_need_names_where_the_training_files_differed_in_order(tmp_path):
    standins.write_npz(standins.write_npz(tmp_path, ("1",)), ("2",), channels=NAMES[::-1])
    with pytest.raises(UserError, match="order"):
        trained(tmp_path)[1](np.load(tmp_path / "2_test.npz")["X"])


def test_whole_recordings(tmp_path):
    x = sine_and_spikes()
    path = standins.write_continuous(tmp_path / "1_test.edf", x, NAMES, SFREQ, EVENTS)
    test, run = trained(tmp_path, moving_standardize=0.01, **CUT, **STEPS)
    assert run(path).fingerprint() == run(mne.io.read_raw(path, verbose="error")).fingerprint() == test.fingerprint()
    with pytest.raises(UserError, match=r"decoder\.stream"):
        run(windows(x))
    assert run(standins.make_raw(x, NAMES, SFREQ)).y.tolist() == [-1] * 6
    with pytest.raises(UserError, match="'other' × 1"):
        run(standins.make_raw(x, NAMES, SFREQ, [(5, "other")]))


def test_competition_files_with_and_without_their_labels(tmp_path):
    test, run = trained(standins.write_competition_gdf(tmp_path), name="bcic2a", subjects=(1,), band=(None, 40))
    assert run(tmp_path / "A01E.gdf").fingerprint() == test.fingerprint()
    (tmp_path / "true_labels/A01E.mat").unlink()
    np.testing.assert_array_equal(run(tmp_path / "A01E.gdf").X, test.X)
    assert run(tmp_path / "A01E.gdf").y.tolist() == [-1] * 8


@pytest.mark.parametrize(
    ("name", "write", "file"),
    [("seed", standins.write_seed, "1_20131027.mat"), ("hgd", standins.write_hgd, "test/1.edf")],
)
def test_files_of_public_sets(tmp_path, name, write, file):
    test, run = trained(write(tmp_path), name=name, subjects=(1,), sessions=(1,))
    assert run(next(tmp_path.rglob(file))).fingerprint() == test.fingerprint()
    np.testing.assert_array_equal(run(test.X).X, test.X)


def test_simulated_windows():
    test, run = trained(None, name="simulated", subjects=(1,))
    np.testing.assert_array_equal(run(test.X).X, test.X)
