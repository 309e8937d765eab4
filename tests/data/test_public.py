import json
import os
import shutil
from pathlib import Path

import mne
import numpy as np
import pytest
import scipy.io

from eegjax.errors import UserError
from eegjax.notes import Kind
from tests.data import standins
from tests.data.common import facts, kinds, load, snapshot

SETS = {
    "bcic2a": (standins.write_bcic2a, "BNCI2014_001", (16, 22, 1000), {}),
    "bcic2b": (standins.write_bcic2b, "BNCI2014_004", (20, 3, 1000), {"window": (0, 4)}),
    "physionet": (standins.write_physionet, "PhysionetMI", (12, 15, 480), {"events": ("left_hand", "right_hand")}),
    "openbmi": (standins.write_openbmi, "Lee2019_MI", (16, 4, 4000), {}),
}


def spikes_at_the_cue(trials):
    return np.allclose(trials.X[:, 0, 0], standins.SPIKE, atol=0.05)


@pytest.mark.parametrize("name", SETS)
def test_named_sets_equal_what_moabb_reads_offline(tmp_path, name):
    write, moabb_class, shape, keys = SETS[name]
    before = snapshot(write(tmp_path))
    ours, theirs = load(tmp_path, name=name, subjects=(1,)), load(tmp_path, name=moabb_class, subjects=(1,), **keys)
    assert ours.X.shape == shape and spikes_at_the_cue(ours)
    np.testing.assert_allclose(ours.X, theirs.X, atol=1e-4)
    assert (ours.channels, ours.classes, ours.subjects) == (theirs.channels, theirs.classes, ("1",))
    assert (ours.y.tolist(), ours.part.tolist()) == (theirs.y.tolist(), theirs.part.tolist())
    assert snapshot(tmp_path) == before and not Path(mne.get_config_path()).exists()


def test_2a_runs_are_chosen_by_content_and_lengths_are_exact(tmp_path):
    trials = load(standins.write_bcic2a(tmp_path, subjects=(1, 4)), name="bcic2a", subjects=(1, 4), rate=128)
    assert trials.X.shape == (32, 22, 512)
    assert trials.classes == ("feet", "left_hand", "right_hand", "tongue")
    assert trials.run[16:24].tolist() == ["1"] * 4 + ["2"] * 4 and Kind.KEPT_ARTEFACTS in kinds(trials)


@pytest.mark.parametrize("kind", ["2a", "2b"])
def test_gdf_files_give_the_trials_of_the_matlab_files(tmp_path, kind):
    keys = {"name": f"bcic{kind}", "subjects": (1,), "band": (None, 40)}
    expected = load(SETS[keys["name"]][0](tmp_path / "mat"), **keys)
    folder = standins.write_competition_gdf(tmp_path / "gdf", kind)
    trials = load(folder, **keys)
    np.testing.assert_allclose(trials.X, expected.X, atol=0.01)
    assert trials.channels == expected.channels
    for tag in ("y", "session", "run", "part"):
        assert getattr(trials, tag).tolist() == getattr(expected, tag).tolist()
    for file in list((folder / "true_labels").iterdir()):
        file.rename(folder / file.name)
    assert load(folder, **keys).fingerprint() == trials.fingerprint()
    by_code = load(folder, events=(769, 770), band=(None, 40))
    assert len(by_code) == np.isin(np.array(trials.classes)[trials.y], ["left_hand", "right_hand"]).sum()


def test_what_gdf_gaps_hold_does_not_matter(tmp_path):
    keys = {"name": "bcic2a", "subjects": (1,), "band": (0.5, 40), "rate": 128}
    first, second = (load(standins.write_competition_gdf(tmp_path / str(gap), gap=gap), **keys) for gap in (-100, 30))
    np.testing.assert_array_equal(first.X, second.X)


def test_gdf_label_files_and_sessions_must_be_there(tmp_path):
    labels = standins.write_competition_gdf(tmp_path, "2b") / "true_labels/B0104E.mat"
    scipy.io.savemat(labels, {"classlabel": [1, 2, 1]})
    with pytest.raises(UserError, match=r"B0104E\.mat.*3 labels.*4 cues"):
        load(tmp_path, name="bcic2b", subjects=(1,))
    labels.unlink()
    with pytest.raises(UserError, match=r"B0104E\.mat.*classlabel"):
        load(tmp_path, name="bcic2b", subjects=(1,))
    assert len(load(tmp_path, name="bcic2b", subjects=(1,), part="train")) == 12
    (tmp_path / "B0102T.gdf").unlink()
    with pytest.raises(UserError, match=r"B0102T\.gdf"):
        load(tmp_path, name="bcic2b", subjects=(1,))


def test_hgd_rejects_on_all_eeg_channels_over_four_seconds(tmp_path):
    trials = load(standins.write_hgd(tmp_path), name="hgd", subjects=(1,), window=(0, 2))
    assert trials.X.shape == (14, 44, 1000) and "Cz" not in trials.channels and spikes_at_the_cue(trials)
    assert trials.classes == ("feet", "left_hand", "rest", "right_hand") and trials.y[:3].tolist() == [3, 2, 0]
    assert facts(trials, Kind.DROPPED_TRIALS, "n") == [2]
    assert load(tmp_path, name="hgd", subjects=(1,), reject=0, channels=("all",)).X.shape == (16, 46, 2000)


def test_physionet_resamples_a_deviating_subject_and_knows_its_runs(tmp_path):
    trials = load(standins.write_physionet(tmp_path, (88,), sfreq=128), name="physionet", subjects=(88,))
    assert trials.X.shape[-1] == 480 and Kind.RESAMPLED in kinds(trials)
    assert (trials.origins[0].sfreq, trials.sfreq) == (128, 160)
    assert set(load(tmp_path, name="physionet", subjects=(88,), events=("hands", "feet")).run) == {"6", "10", "14"}


def test_seed_orders_clips_by_number_and_sessions_by_date(tmp_path):
    trials = load(standins.write_seed(tmp_path), name="seed", sessions=(2,))
    assert trials.X.shape == (45, 62, 200) and trials.classes == ("negative", "neutral", "positive")
    assert trials.y[::3].tolist() == (standins.SEED_LABELS + 1).tolist()
    assert trials.X[::3, -1, 0].tolist() == list(range(1, 16)) and trials.X[0, -2, 0] == 30
    assert len(set(trials.clip)) == 15
    (tmp_path / "Preprocessed_EEG/label.mat").unlink()
    with pytest.raises(UserError, match=r"label\.mat"):
        load(tmp_path, name="seed", sessions=(2,))


@pytest.mark.parametrize("name", [*SETS, "hgd"])
def test_downloads_once_into_data_path_whatever_mne_has_stored(tmp_path, monkeypatch, name):
    from eegjax.data.datasets.public import PUBLIC

    server = (standins.write_hgd if name == "hgd" else SETS[name][0])(tmp_path / "server")
    served = []

    def serve(url, _, fname, path, **__):
        served.append(url)
        return shutil.copy(next(server.rglob("/".join(url.split("/")[-2:]))), Path(path, fname))

    monkeypatch.setattr("moabb.datasets.download.retrieve", serve)
    stored = Path(mne.get_config_path())
    stored.parent.mkdir(exist_ok=True)
    stored.write_text(text := json.dumps({PUBLIC[name].key: str(tmp_path / "elsewhere")}))
    monkeypatch.setenv("MOABB_DOWNLOAD_PROVIDER", "upstream")
    (tmp_path / "data").mkdir()
    environment = dict(os.environ)
    assert spikes_at_the_cue(load(tmp_path / "data", name=name, subjects=(1,)))
    assert PUBLIC[name].url + PUBLIC[name].needs(1)[0].path in served
    served.clear()
    load(tmp_path / "data", name=name, subjects=(1,), window=(0, 1))
    assert not served and stored.read_text() == text and not (tmp_path / "elsewhere").exists()
    assert dict(os.environ) == environment


def test_mne_data_is_the_default_folder_and_damage_is_named(tmp_path, monkeypatch):
    monkeypatch.setenv("MNE_DATA", str(standins.write_bcic2b(tmp_path)))
    assert len(load(name="bcic2b", subjects=(1,))) == 20
    file = next(tmp_path.rglob("B01E.mat"))
    file.write_bytes(file.read_bytes()[:5000])
    with pytest.raises(UserError, match=r"B01E\.mat.*truncated"):
        load(name="bcic2b", subjects=(1,))
    assert set(load(name="bcic2b", subjects=(1,), sessions=(1, 3)).session) == {"1", "3"}


@pytest.mark.parametrize(
    ("name", "message"), [("bcic2", "bcic2[ab]"), ("BNCI2014001x", "BNCI2014_001"), ("BNCI2014_008", "p300")]
)
def test_unknown_names(tmp_path, name, message):
    with pytest.raises(UserError, match=message):
        load(tmp_path, name=name)


@pytest.mark.recordings
def test_real_physionet_equals_moabb():
    root = Path(os.environ["EEGJAX_RECORDINGS"], "mne_data")
    ours = load(root, name="physionet", subjects=(1, 2, 3))
    theirs = load(root, name="PhysionetMI", subjects=(1, 2, 3), events=("left_hand", "right_hand"))
    assert ours.X.shape == (135, 64, 480)
    assert (ours.fingerprint(), ours.channels) == (theirs.fingerprint(), theirs.channels)


@pytest.mark.recordings
def test_real_epoched_2b():
    folder = Path(os.environ["EEGJAX_RECORDINGS"], "bcic2b")
    trials, file = load(folder, sfreq=250), scipy.io.loadmat(folder / "B0204E.mat")
    rows = (trials.subject == "02") & (trials.session == "04")
    np.testing.assert_array_equal(trials.X[rows], file["data"].T.astype(np.float32))
    assert (trials.y[rows] + 1).tolist() == file["label"].ravel().tolist() and len(trials) == 3600
