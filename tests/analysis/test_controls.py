"""The controls, and what runs, searches and the analysis page make of them."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from rich.console import Console
from sklearn.linear_model import Ridge

import eegjax
from eegjax import analysis
from eegjax.analysis.answer import answer, outstanding
from eegjax.analysis.around_cue import describe
from eegjax.analysis.findings import examine_subjects
from eegjax.notes import Kind, of_kind
from eegjax.results.controls import decode
from tests.analysis.artefacts import SFREQ, fitted, simulated
from tests.helpers import kinds, noise


def suspects(run):
    found = analysis.controls(run)
    return set(found["control"][found["suspect"]])


@pytest.mark.parametrize("planted", ["eyes", "muscle", "before_cue", "rhythm"])
def test_only_what_was_planted_is_suspect_and_the_headline_names_it(planted):
    run = fitted(simulated([planted]))
    assert suspects(run) == {planted} - {"rhythm"}
    notes = of_kind(run.notes, Kind.SUSPECT_SOURCE)
    assert [note.facts["control"] for note in notes if note in run.verdict] == list(suspects(run))


def test_eog_channels_serve_though_the_decoder_does_not_get_them(tmp_path):
    fitted(simulated(["eyes"], eog=True), workdir=tmp_path)
    found = analysis.controls(run := eegjax.restore(tmp_path)).set_index("control")
    assert run.decoder().channels == ("C3", "C4")
    assert found.loc["eyes", "score"] > 0.9
    assert (
        found["score"].isna().to_dict()
        == (found["needs"] != "").to_dict()
        == {"eyes": False, "muscle": True, "before_cue": False}
    )


def test_a_source_that_the_filter_removes_is_suspect_but_not_in_the_headline():
    run = fitted(simulated(["eyes", "muscle"]), **{"preprocess.band": (8, 14), "preprocess.filter": "butterworth"})
    assert suspects(run) == {"eyes", "muscle"}
    assert Kind.SUSPECT_SOURCE not in kinds(run.notes)


def test_recordings_that_were_filtered_and_cut_at_the_cue_allow_no_control():
    trials = simulated(["rhythm"])
    x, hertz = trials.X[..., 128:], np.fft.rfftfreq(256, 1 / SFREQ)
    x = np.fft.irfft(np.fft.rfft(x) * ((hertz > 7) & (hertz < 30)))
    run = fitted(eegjax.Trials.from_arrays(x, trials.y, SFREQ, channels=trials.channels))
    assert analysis.controls(run)["score"].isna().all()


@pytest.mark.parametrize("n_features", [3, 50])
def test_the_decoder_is_a_ridge_regression_that_never_sees_a_test_label(n_features):
    y, x = np.arange(40) % 3 % 2, np.random.default_rng(0).uniform(size=(40, n_features))
    train, test = np.arange(30), np.arange(30, 40)
    low, high = np.sort(x[train], axis=0)[[7, 22]]
    scaled, weights = 1.35 * x / (high - low), 15 / np.bincount(y[train])[y[train]]
    expected = Ridge(n_features).fit(scaled[train], 2 * y[train] - 1, weights).predict(scaled[test])
    for labels in (y, np.r_[y[train], 1 - y[test]]):
        chances = decode(x, labels, "01", np.arange(40), [(train, test)]).probabilities
        np.testing.assert_allclose(np.log(chances[:, 1] / chances[:, 0]) / 4, expected, atol=0.02)


def test_each_run_has_its_own_score():
    trials = simulated(["rhythm"], n_trials=90)
    trials.X[60:] = simulated(n_trials=30, seed=1).X  # The subject stops trying.
    run = fitted(trials)
    right = np.empty(90, bool)
    for member in run.record.members:
        right[member.test] = member.probabilities.argmax(1) == member.labels
    scores = pd.DataFrame(run.summary["by_run"]).set_index("run")["score"]
    assert scores.to_dict() == pytest.approx(dict(zip("123", right.reshape(3, -1).mean(1), strict=True)))
    assert scores["3"] < min(scores["1"], scores["2"]) - 0.15


def examined(run):
    return examine_subjects(run, run.subjects, None, None, 96, Console(quiet=True))


def test_the_page_finds_a_rhythm_in_a_model_without_filters(tmp_path):
    trials = simulated(["rhythm"], n_trials=160, size=2)
    for part, rows in (("train", slice(80)), ("test", slice(80, None))):
        np.savez(
            tmp_path / f"1_{part}.npz",
            X=trials.X[rows],
            y=trials.y[rows],
            sfreq=SFREQ,
            channels=trials.channels,
            tmin=-1,
        )
    (found,) = examined(fitted(None, **{"data.path": str(tmp_path), "split.name": "holdout"}))
    assert (list(outstanding(found, "band").index), list(outstanding(found, "electrode").index)) == (
        ["8–13 Hz"],
        ["C3"],
    )
    assert found.decision_patterns.xs(("1", "8–13 Hz"), level=("class", "signal")).iloc[0].idxmin() == "C3"
    assert found.fast["band"].idxmax() == "8–13"
    over_time = found.fast["rhythms"]
    assert over_time[over_time.index < 0].mean() < 0.6 < 0.65 < over_time[over_time.index > 0.6].mean()
    change = describe(found.cued.trials, ["C3"]).changes.loc["8–13 Hz"].loc[:, 0.6:1.7].mean(axis=1)
    assert change["1", "C3"] < -40 < -20 < change["0", "C3"]


def test_on_noise_the_page_names_nothing():
    X = 10 * noise(120, 8, 256)
    trials = eegjax.Trials.from_arrays(
        X, np.arange(120) % 2, SFREQ, channels=simulated().channels, subject=np.arange(120) // 60
    )
    findings = examined(fitted(trials))
    assert all(outstanding(found, by).empty for found in findings for by in ("band", "electrode", "time"))
    assert "%" not in answer(findings)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("planted", "allow", "kept_out"), [("eyes", False, True), ("eyes", True, False), ("rhythm", False, False)]
)
def test_auto_keeps_the_eyes_out_unless_asked(planted, allow, kept_out):
    trials = simulated([planted], n_subjects=2, n_trials=150)
    trials = replace(trials, part=np.where(trials.run == "3", "test", "train"))
    settings = {"split.name": "holdout", "model.candidates": ("tslr", "evoked"), "model.allow_eyes": allow}
    run = fitted(trials, "auto", **settings)
    assert run.summary["accuracy_mean"] < 0.65 if kept_out else run.summary["accuracy_mean"] > 0.8
    assert ("model.allow_eyes" in run.verdict, Kind.SUSPECT_SOURCE in kinds(run.notes)) == (kept_out, allow)


@pytest.mark.slow
@pytest.mark.parametrize("n_trials", [45, 120])
def test_rates_of_detection_and_of_false_alarms(n_trials):
    """Each study has one subject, so that no subject's evidence helps another's."""
    rates = {}
    for planted, size in [("rhythm", 1), ("eyes", 1), ("eyes", 0.15), ("muscle", 1), ("muscle", 0.5)]:
        runs = (fitted(simulated([planted], 1, n_trials, size, seed), **{"model.name": "mdm"}) for seed in range(100))
        rates[planted, size] = pd.concat(map(analysis.controls, runs)).groupby("control")["suspect"].mean()
    print(n_trials, pd.DataFrame(rates).T, sep="\n")
    assert min(rates[name, 1][name] for name in ("eyes", "muscle")) >= 0.95
    assert max(own.drop(name, errors="ignore").max() for (name, _), own in rates.items()) <= 0.03


REAL = {
    "bcic2b": {"data.sfreq": 250, "data.channels": ("C3", "Cz", "C4"), "split.name": "holdout", "data.window": None},
    "ssvep_exo": {
        "data.pattern": "subject{subject}/{run}.fif",
        "data.events": ("1", "2", "3", "4"),
        "data.window": (2, 4),
    },
    "muse_p300": {"data.pattern": "subject{subject}/*/{run}.csv", "data.events": ("1", "2"), "data.window": (0, 0.8)},
}


@pytest.mark.recordings
@pytest.mark.parametrize("name", REAL)
def test_no_false_alarm_on_real_recordings(recordings_folder, name):
    assert not suspects(fitted(None, **REAL[name], **{"data.path": str(recordings_folder / name)}))


@pytest.mark.recordings
def test_physionets_subjects_look_at_the_cue(recordings_folder):
    data = {"data.name": "physionet", "data.path": str(recordings_folder / "mne_data"), "data.subjects": (1, 2, 3)}
    found = analysis.controls(fitted(None, **data))
    assert found["suspect"].tolist() == (found["control"] == "eyes").tolist()
