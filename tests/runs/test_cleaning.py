"""Bad channels, eye artefacts and rejection on simulated recordings, against what MNE makes of them."""

import json

import mne
import numpy as np
import pytest
import scipy.signal

import eegjax
from eegjax import Trials, UserError
from eegjax.config.loading import configure
from eegjax.notes import Kind, of_kind
from eegjax.runs.cleaned_jobs import cleaned_jobs
from eegjax.runs.loader import make_loader
from eegjax.runs.plan import make_plan
from eegjax.training.learners.base import Checkpointer
from tests.helpers import noise

RATE, N, NAMES = 64, 24, ["Fz", "C3", "Cz", "C4", "Pz", "Oz"]
Y, PART = np.arange(N) % 2, np.repeat(["train", "test"], [16, 8])
TSLR = {"model.name": "tslr", "seeds": 0}
#: This is how much of the eyes reaches each electrode.
LEAK = np.array([0.8, 0.3, 0.3, 0.2, 0.1, 0.05])[:, None]


def eeg(seed=0):
    return 8 * noise(N, 6, RATE, seed=seed)


def spoiled(X, row=2, rows=slice(None), size=500):
    X = X.copy()
    X[rows, row] = size * noise(N, RATE, seed=9)[rows]
    return X


def arrays(*subjects, channels=NAMES):
    tags = {"subject": np.repeat(np.arange(len(subjects)) + 1, N), "part": np.tile(PART, len(subjects))}
    return Trials.from_arrays(np.concatenate(subjects), np.tile(Y, len(subjects)), RATE, channels=channels, **tags)


def as_epochs(X):
    info = mne.create_info([*NAMES, "above"][: X.shape[1]], RATE, [*["eeg"] * 6, "eog"][: X.shape[1]])
    epochs = mne.EpochsArray(1e-6 * X, info, np.c_[RATE * np.arange(N), 0 * Y, Y + 1], verbose="error")
    return epochs.set_montage("standard_1005", verbose="error")


def with_eyes(X, seed=5):
    eyes = 60 * noise(N, 1, RATE, seed=seed) ** 3
    return np.concatenate([X + LEAK * eyes, eyes], axis=1)


def planned(trials, **keys):
    return make_plan(configure(TSLR, keys), make_loader(trials))


def repaired(trials, kind=Kind.INTERPOLATED_CHANNELS, **keys):
    return {
        name: own
        for note in of_kind(planned(trials, **keys).notes, kind)
        for name, own in note.facts["subjects"].items()
    }


def fit(trials=None, workdir=None, **keys):
    return eegjax.fit(TSLR | keys, trials, workdir=workdir, quiet=True)


@pytest.mark.parametrize("reference", [None, ["Cz", "Oz"], "average"])
@pytest.mark.parametrize("size", [0, 90, 500])
def test_a_flat_or_loud_channel_is_interpolated_before_the_reference_as_in_mne(size, reference):
    X = spoiled(eeg(), size=size)
    run = fit(arrays(X, eeg(1)), **{"preprocess.reference": reference})
    epochs, untouched = as_epochs(X), as_epochs(eeg(1))
    epochs.info["bads"] = ["Cz"]
    epochs.interpolate_bads(origin=(0, 0, 0.04), verbose="error")
    for subject, own in (("1", epochs), ("2", untouched)):
        expected = 1e6 * own.set_eeg_reference(reference or [], verbose="error").get_data()
        np.testing.assert_allclose(run.trials(subject).X, expected[16:], atol=1e-3)
    np.testing.assert_allclose(run.decoder(1).predict_proba(X[16:]), run.probabilities(1), atol=1e-4)


@pytest.mark.parametrize("keys", [{"preprocess.bank": ((4, 12), (12, 24))}, {"preprocess.moving_standardize": 0.01}])
def test_a_loud_channel_is_found_under_any_steps(keys):
    assert repaired(arrays(eeg(), spoiled(eeg(1))), **keys) == {"2": ["Cz"]}


@pytest.mark.parametrize(
    "X",
    [
        spoiled(eeg(), rows=PART == "test"),
        spoiled(eeg(), rows=slice(0, 6)),
        spoiled(eeg(), rows=(Y == 1) | (np.arange(N) < 4)),
        eeg() + np.array([1, 0.9, 0, 0, 0, 0])[:, None] * 120 * noise(N, 1, RATE, seed=3),
        eeg() + 5e3 * (np.arange(6) == 2)[:, None] * np.linspace(1, 2, RATE),
    ],
    ids=["in the test trials", "in a few trials", "in one class", "blinks", "an offset and a drift"],
)
def test_other_loud_channels_stay(X):
    assert repaired(arrays(X)) == {}


@pytest.mark.parametrize(("channels", "how"), [(None, "interpolate"), (NAMES, "drop")])
def test_a_channel_is_left_out_for_its_subject_alone_and_leaves_the_average(channels, how):
    X = spoiled(eeg())
    keys = {"preprocess.bad_channels": how, "preprocess.reference": "average"}
    run = fit(arrays(X, eeg(1), channels=channels), **keys)
    good = np.delete(X, 2, axis=1)[16:]
    np.testing.assert_allclose(run.trials(1).X, np.insert(good - good.mean(1, keepdims=True), 2, 0, axis=1), atol=1e-3)
    assert not run.trials(1).X[:, 2].any() and run.trials(2).X[:, 2].all()
    assert [list(note.facts["subjects"]) for note in of_kind(run.notes, Kind.DROPPED_CHANNELS)] == [["1"]]


def test_a_channel_that_is_marked_in_one_file_and_has_no_position_is_left_out_in_all(tmp_path):
    for part, marked in (("train", []), ("test", ["x2"])):
        epochs = as_epochs(eeg(len(marked))).rename_channels({name: f"x{row}" for row, name in enumerate(NAMES)})
        epochs.info["bads"] = marked
        epochs.save(tmp_path / f"1_{part}-epo.fif", verbose="error")
    assert repaired(None, Kind.DROPPED_CHANNELS, **{"data.path": tmp_path}) == {"1": ["x2"]}


def test_a_channel_that_is_loud_in_the_test_file_alone_is_named_and_not_repaired(tmp_path):
    for part, X in (("train", eeg()), ("test", spoiled(eeg(1)))):
        as_epochs(X).save(tmp_path / f"1_{part}-epo.fif", verbose="error")
    notes = planned(None, **{"data.path": tmp_path}).notes
    assert [note.facts["channels"] for note in of_kind(notes, Kind.LOUD_CHANNELS, Kind.INTERPOLATED_CHANNELS)] == [
        ["Cz"]
    ]
    assert of_kind(notes, Kind.LOUD_CHANNELS)


def test_each_fold_regresses_the_eog_out_as_mne_does_from_its_training_trials():
    epochs = as_epochs(with_eyes(eeg())).set_eeg_reference([], verbose="error")
    keys = {"preprocess.eog": "all", "split.name": "kfold", "split.folds": 3}
    run, plan = fit(epochs, **keys), planned(Trials.from_epochs(epochs), **keys)
    (job,) = cleaned_jobs({plan.job(Checkpointer()): plan})
    for member, split in zip(job.members, plan.splits, strict=True):
        regression = mne.preprocessing.EOGRegression().fit(epochs[split.train])
        X = 1e6 * regression.apply(epochs).get_data("eeg")
        ours = run.trials(fold=split.fold).X, job.trials.X[member.train]
        for found, expected in zip(ours, (X[split.test], X[split.train]), strict=True):
            np.testing.assert_allclose(*(x - x.mean(-1, keepdims=True) for x in (found, expected)), atol=2e-3)
        assert np.array_equal(job.labels[member.train], Y[split.train])
        predicted = run.decoder(fold=split.fold).predict_proba(epochs[split.test])
        np.testing.assert_allclose(predicted, run.probabilities(fold=split.fold), atol=1e-4)
    np.testing.assert_allclose(run.decoder(fold=None).layout.cleaning.eog[0], LEAK, atol=0.01)
    with pytest.raises(UserError, match="above"):
        run.decoder().predict(eeg())


def test_a_new_person_gets_the_others_regression_and_none_of_their_repairs():
    subjects = with_eyes(spoiled(eeg(), size=5e3)), with_eyes(eeg(1), 6), with_eyes(eeg(2), 7)
    trials, keys = arrays(*subjects, channels=[*NAMES, "EOG"]), {"preprocess.eog": "EOG"}
    run = fit(trials, **keys, **{"split.name": "loso"})
    assert not run.decoder(1).layout.cleaning.bad
    np.testing.assert_allclose(run.decoder(1).layout.cleaning.eog[0], LEAK, atol=0.01)
    assert run.trials(2, "train").X[:N].std() < 20
    run = fit(trials, **keys, **{"split.name": "all_subjects"})
    assert run.decoder(1).layout.cleaning.bad == (2,) and not run.decoder().layout.cleaning.bad


def eye_ica(X):
    ica = mne.preprocessing.ICA(6, method="infomax", random_state=0, max_iter=20)
    ica.fit(as_epochs(X)[:16], picks="eeg", verbose="error")
    ica.exclude = [0]
    return ica


def test_each_subjects_ica_is_applied_as_in_mne_and_stays_with_the_run(tmp_path):
    subjects = {"1": with_eyes(eeg())[:, :6], "2": with_eyes(eeg(1), 6)[:, 5::-1]}
    icas = {name: eye_ica(X) for name, X in subjects.items()}
    keys = {"preprocess.ica": icas, "data.channels": ("C3", "Fz"), "preprocess.reference": "Oz"}
    run = fit(arrays(*subjects.values()), tmp_path / "run", **keys)
    assert of_kind(run.notes, Kind.GIVEN_ICA)
    for name, X in subjects.items():
        clean = 1e6 * icas[name].apply(as_epochs(X), verbose="error").get_data()[16:]
        difference = run.trials(name).X - (clean[:, [1, 0]] - clean[:, 5:])
        assert np.ptp(difference, axis=(0, 2)).max() < 1e-2
        decoder = eegjax.restore(tmp_path / "run").decoder(name)
        np.testing.assert_allclose(decoder.predict_proba(X[16:]), run.probabilities(name), atol=1e-4)
    with pytest.raises(UserError, match=r"3-ica\.fif"):
        planned(arrays(*subjects.values(), eeg(2)), **keys)


def as_raw(X, path=None):
    info = as_epochs(X).info
    raw = mne.io.RawArray(1e-6 * np.hstack(X), info, verbose="error")
    raw.set_annotations(mne.Annotations(np.arange(N), 0, Y + 1))
    if path:
        raw.save(path, fmt="double", overwrite=True, verbose="error")
    return raw


def test_the_stream_and_the_export_repeat_the_ica_the_regression_and_the_repair(tmp_path):
    X = with_eyes(spoiled(eeg(), size=3e3))
    as_raw(X, tmp_path / "1_raw.fif")
    ica = mne.preprocessing.ICA(3, method="infomax", random_state=0, max_iter=20)
    ica.fit(as_epochs(X), picks=["Fz", "C3", "C4"], verbose="error").exclude = [0]
    ica.save(tmp_path / "eyes-ica.fif", verbose="error")
    keys = {"data.path": tmp_path / "1_raw.fif", "data.events": (1, 2), "data.window": (0, 1), "split.name": "all"}
    steps = {"eog": "above", "ica": tmp_path / "eyes-ica.fif", "reference": "average", "causal": True}
    steps |= {"bank": ((4, 12), (12, 24)), "filter": "butterworth"}
    run = fit(**keys, **{f"preprocess.{key}": value for key, value in steps.items()})
    decoder, trained = run.decoder(), run.trials(part="train")
    assert decoder.layout.cleaning.bad == (2,) and trained.X.std() < 10

    dead = np.hstack(X)
    dead[2, 100:] = np.nan
    decisions = decoder.stream(1.0).push(dead)
    assert not any("Cz" in fault for decision in decisions for fault in decision.faults)
    streamed = [decision.probabilities for decision in decisions]
    np.testing.assert_allclose(streamed, decoder.predict_proba(trained), atol=1e-3)
    np.testing.assert_allclose(decoder.preprocess(as_raw(np.stack(np.split(dead, N, axis=1)))).X, trained.X, atol=1e-2)

    description = json.loads(eegjax.export_decoder(decoder, tmp_path / "decoder").read_text())
    rows = [[*NAMES, "above"].index(name) for name in description["recording"]["channels"]]
    scope = {"x": np.hstack(X)[rows], "cue": 5.0, "numpy": np, "scipy": scipy}
    for step in description["steps"]:
        exec(step["code"], scope := scope | {"step": step})
    np.testing.assert_allclose(scope["x"], trained.X[5], atol=1e-2)

    ica.exclude = [1]
    ica.save(tmp_path / "eyes-ica.fif", overwrite=True, verbose="error")
    with pytest.raises(UserError, match=r"eyes-ica\.fif"):
        eegjax.restore(run.save(tmp_path / "run")).trials(part="train")


def test_a_decoder_repeats_the_projectors_of_its_files_unless_its_release_ignored_them(tmp_path):
    X = eeg() + 50 * noise(N, 1, RATE, seed=4)
    raw = as_raw(X).set_eeg_reference(projection=True, verbose="error")
    raw.save(tmp_path / "1_raw.fif", verbose="error")
    keys = {"data.path": tmp_path / "1_raw.fif", "data.events": (1, 2), "data.window": (0, 1), "split.name": "all"}
    fit(None, tmp_path / "run", **keys)
    decoder, expected = eegjax.restore(tmp_path / "run").decoder(), X - X.mean(axis=1, keepdims=True)
    for given in (raw, as_raw(X), X):
        np.testing.assert_allclose(decoder.preprocess(given).X, expected, atol=1e-3)
    streamed = [decision.probabilities for decision in decoder.stream(1.0).push(np.hstack(X))]
    np.testing.assert_allclose(streamed, decoder.predict_proba(expected, preprocessed=True), atol=1e-3)

    stored = json.loads((tmp_path / "run/config.json").read_text())
    del stored["data"]["layout"]["projectors"], stored["data"]["layout"]["source"]["projection"]
    (tmp_path / "run/config.json").write_text(json.dumps(stored | {"format_version": 2}))
    for given in (raw, tmp_path / "1_raw.fif"):
        np.testing.assert_allclose(eegjax.restore(tmp_path / "run").decoder().preprocess(given).X, X, atol=1e-3)


def test_a_stored_run_does_not_continue_with_other_repairs(tmp_path):
    trials, keys = arrays(spoiled(eeg()), eeg(1), eeg(2)), {"split.name": "loso"}
    fit(trials, tmp_path, **keys, **{"preprocess.bad_channels": "keep"})
    with pytest.raises(UserError, match=r"preprocess\.bad_channels=keep"):
        fit(trials, tmp_path, **keys)


def test_rejection_judges_the_filtered_signal_in_loading_training_prediction_and_the_stream(tmp_path):
    hum = 300 * np.sin(2 * np.pi * 30 * np.arange(RATE) / RATE)
    X = eeg() + 5e3 + hum * np.clip(np.arange(N) / 4, 0, 1)[:, None, None]
    X[7, 3, 10:20] += 900
    raw = as_raw(X, tmp_path / "1_raw.fif")
    keys = {"data.path": tmp_path / "1_raw.fif", "data.events": (1, 2), "data.window": (0, 1), "split.name": "all"}
    keys |= {"data.reject": 200, "preprocess.band": (4, 16), "preprocess.filter": "butterworth"}
    keys |= {"preprocess.causal": True, "preprocess.moving_standardize": 0.01}
    loaded, run = eegjax.load_trials(TSLR | keys), fit(**keys)
    kept = np.delete(np.arange(N), 7)
    np.testing.assert_allclose(loaded.X, X[kept], atol=1e-2)
    assert np.array_equal(run.trials(part="train").position, RATE * kept)
    assert planned(loaded, **keys).from_files
    assert np.array_equal(planned(loaded.take(np.arange(5, 15)), **keys).trials.position, RATE * kept[5:15])
    assert len(run.decoder().preprocess(raw)) == N - 1
    decisions = run.decoder().stream(1.0).push(np.hstack(X))
    assert [i for i, each in enumerate(decisions) if "C4: beyond data.reject" in each.faults] == [7]
    with pytest.raises(UserError, match=r"data\.reject"):
        planned(None, **keys, **{"data.reject_on": "recorded"})


def test_rejecting_most_trials_names_the_channel():
    plan = planned(arrays(spoiled(eeg(), 3, np.arange(N) % 8 > 1), eeg(1)), **{"data.reject": 100})
    assert [note.facts for note in of_kind(plan.notes, Kind.MOSTLY_REJECTED)] == [{"subject": "1", "channel": "C4"}]
    with pytest.raises(UserError, match=r"subject 2.*C4"):
        planned(arrays(eeg(1), spoiled(eeg(), 3)), **{"data.reject": 100})


@pytest.mark.parametrize("montages", [(NAMES, NAMES[4:0:-1]), (NAMES[1:5], NAMES)])
def test_differing_montages_are_refused_in_either_order_unless_the_common_channels_are_asked_for(tmp_path, montages):
    subjects = {str(number): as_epochs(eeg(number)).pick(names) for number, names in enumerate(montages)}
    for name, epochs in subjects.items():
        epochs.save(tmp_path / f"{name}-epo.fif", verbose="error")
    keys = {"data.path": tmp_path, "data.pattern": "{subject}.fif"}
    with pytest.raises(UserError, match=r"(?s)Fz.*data\.channels=common"):
        eegjax.load_trials(keys)
    with pytest.raises(UserError, match="Fz"):
        Trials.from_epochs(subjects)
    trials = eegjax.load_trials(keys | {"data.channels": "common"})
    assert trials.channels == tuple(NAMES[1:5])
    np.testing.assert_allclose(trials.X, np.concatenate([eeg(0), eeg(1)])[:, 1:5], atol=1e-4)
    assert of_kind(trials.notes, Kind.UNSHARED_CHANNELS)[0].facts["channels"] == ["Fz", "Oz"]
