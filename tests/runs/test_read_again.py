"""A run's files are read again later, perhaps by readers that have been corrected since."""

from dataclasses import replace

import mne
import numpy as np
import pytest

import eegjax
from eegjax.data.formats import readers
from eegjax.notes import Kind
from tests import tiny
from tests.data.takes import Take, write_table
from tests.helpers import kinds, noise

TAKE = Take(codes=(1, 2, 2, 1) * 2)
SHORT = {"train.epochs": 2, "train.warmup_epochs": 0, "seeds": 0, "split.name": "kfold", "split.folds": 2}
MISREADINGS = {
    "channels.*'Right AUX'": lambda recording: replace(recording, not_eeg=()),
    "rate.*130": lambda recording: replace(recording, sfreq=130.0),
    "trials": lambda recording: replace(recording, onsets=recording.onsets - 64),
}


@pytest.fixture
def misread(project, tmp_path, monkeypatch):
    """Trains as an earlier version of the readers would have, and returns the settings."""

    def train(mistake):
        columns = {"time": TAKE.t, **TAKE.signals, "Right AUX": TAKE.noise(30, 40), "marker": TAKE.pulses()}
        folder, screened = write_table(tmp_path / "data/s1.csv", columns), readers.screened
        settings = SHORT | {"data.path": str(folder), "data.events": (1, 2), "data.window": (0, 0.5)}
        settings["preprocess.sfreq"] = 128
        with monkeypatch.context() as earlier:
            earlier.setattr(readers, "screened", lambda recording: mistake(screened(recording)))
            earlier.setattr("eegjax.files.code_hash", lambda *_: "earlier")
            eegjax.fit(project, settings=settings, workdir=tmp_path / "run")
        return settings

    return train


@pytest.mark.parametrize("change", MISREADINGS)
def test_a_run_of_misread_files_opens_and_says_so(change, misread, project, tmp_path):
    settings = misread(MISREADINGS[change])
    run = eegjax.restore(tmp_path / "run")
    windows = np.ones((3, len(run.decoder().channels), 64)) * TAKE.x[0, :64]
    assert len(run.results) == 2
    assert run.decoder().predict_proba(windows, sfreq=128).shape == (3, 2)
    with pytest.raises(eegjax.UserError, match=change):
        run.trials()
    with pytest.raises(eegjax.UserError, match=change):
        eegjax.fit(project, settings=settings, workdir=tmp_path / "run")
    fresh = eegjax.fit(project, settings=settings).trials()
    assert fresh.channels == TAKE.names
    assert all(np.isclose(TAKE.epochs(0, 0.5), trial, atol=1e-3).all(axis=(1, 2)).any() for trial in fresh.X)


def test_channels_that_were_only_misnamed_keep_the_runs_names(misread, tmp_path):
    misread(lambda recording: replace(recording, channels=("ch2", "ch3", "ch4", "Right AUX")))
    with pytest.warns(UserWarning, match="ch2, ch3, ch4.*C3, Cz, C4"):
        assert eegjax.restore(tmp_path / "run").trials().channels == ("ch2", "ch3", "ch4")


def test_subjects_from_a_variable_give_their_trials_again(project, tmp_path, cli):
    X, y = tiny.trials(24)
    subject = np.repeat(["anna", "ben"], 12)
    (tmp_path / "data").mkdir()
    np.savez(tmp_path / "data/all.npz", X=X, y=y, sfreq=tiny.SFREQ, subject=subject)
    eegjax.fit(project, settings=SHORT | {"data.path": str(tmp_path / "data")}, workdir=tmp_path / "run")
    tested = [eegjax.restore(tmp_path / "run").trials("ben", fold=fold).X for fold in (0, 1)]
    assert sorted(np.concatenate(tested)[:, 0, 0]) == sorted(X[subject == "ben", 0, 0])
    assert "ben" in cli.run("analyze", tmp_path / "run", "--subject", "ben")


def test_bare_windows_get_a_warning_where_the_filter_reaches_beyond_them(tmp_path):
    raw = mne.io.RawArray(1e-5 * noise(3, 6000), mne.create_info(3, 100, "eeg"), verbose="error")
    raw.set_annotations(mne.Annotations(2.0 + 2 * np.arange(28), 0, list("ab") * 14)).save(tmp_path / "s1_raw.fif")
    keys = {"data.path": str(tmp_path), "data.events": ("a", "b"), "data.window": (0, 1), "preprocess.band": (12, 13)}
    keys |= {"model.name": "mdm", "split.name": "all", "seeds": (0,)}
    decoder = eegjax.fit("own_data", settings=keys, quiet=True).decoder()
    assert Kind.PREPROCESSED_BY_WINDOW in kinds(decoder.preprocess(10 * noise(2, 3, 100)).notes)
    assert Kind.PREPROCESSED_BY_WINDOW not in kinds(decoder.preprocess(raw).notes)
