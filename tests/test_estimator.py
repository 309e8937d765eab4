import os
import socket
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import jax
import joblib
import mne
import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone, is_classifier
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

import eegjax
from eegjax import EEGClassifier, UserError, analysis
from tests.analysis.planted import CHANNELS, OPTIONS, planted

pytestmark = pytest.mark.filterwarnings("ignore:The default kernel lengths")

# Every fit sees 96 trials, so that all share one compiled program.
X, Y = planted(192, seed=0)
TRAIN, TEST = slice(96), slice(96, None)


def classifier(**changes):
    config = OPTIONS | {"preprocess.scale": "channel"}
    usual = {"sfreq": 64, "epochs": 50, "batch_size": 32, "learning_rate": 0.01, "seeds": (0, 1), "config": config}
    return EEGClassifier(**usual | changes)


def epochs(rows):
    events = np.c_[128 * np.arange(192), np.zeros(192, int), 5 + np.arange(192) % 2]
    info = mne.create_info(list(CHANNELS), 64, "eeg")
    return mne.EpochsArray(1e-6 * X.astype(float), info, events, event_id={"a": 5, "b": 6}, verbose="error")[rows]


@contextmanager
def compilations():
    seen = []

    def listen(event, *_, **__):
        if event.endswith("backend_compile_duration"):
            seen.append(event)

    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        yield seen
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)


@pytest.fixture(scope="module")
def fitted():
    return classifier().fit(X[TRAIN], Y[TRAIN])


def test_it_learns_and_averages_its_seeds(fitted):
    assert is_classifier(fitted) and fitted.score(X[TEST], Y[TEST]) > 0.85
    alone = [classifier(seeds=(seed,)).fit(X[TRAIN], Y[TRAIN]).predict_proba(X[TEST]) for seed in (0, 1)]
    assert abs(alone[0] - alone[1]).max() > 0.01
    np.testing.assert_allclose(fitted.predict_proba(X[TEST]), np.mean(alone, axis=0), atol=1e-4)
    assert len(fitted.history_) == 2 * 50
    assert len(analysis.spatial_filters(fitted.decoder_)) == 2 * 6


@pytest.mark.parametrize("labels", [[769, -3], [True, False], [2.5, 0.5], ["z", ""]])
def test_any_labels_come_back_as_they_were(fitted, labels):
    y = pd.Series(labels * 96)
    model = clone(fitted).fit(X[TRAIN], y[TRAIN])
    assert list(model.classes_) == sorted(labels)
    assert np.mean(model.predict(X[TEST]) == y[TEST]) > 0.8


def test_fitting_again_compiles_nothing_and_leaves_jax_alone(fitted):
    fitted.predict(X[TEST])
    settings = dict(jax.config.values)
    with compilations() as seen:
        clone(fitted).set_params(learning_rate=0.003, seeds=(7, 8)).fit(X[TEST], Y[TEST]).predict(X[:50])
        assert not seen
        jax.jit(lambda x: x + 1)(1)
        assert seen
    assert dict(jax.config.values) == settings


def test_epochs_bring_their_rate_names_and_labels(fitted):
    model = classifier(sfreq=None).fit(epochs(TRAIN))
    assert list(model.classes_) == ["a", "b"] and model.decoder_.channels == CHANNELS
    reordered = epochs(TEST).reorder_channels(list(CHANNELS[::-1]))
    np.testing.assert_allclose(model.predict_proba(reordered), fitted.predict_proba(X[TEST]), atol=1e-3)
    assert cross_val_score(model, epochs(slice(None)), Y, cv=2, error_score="raise").min() > 0.8


@pytest.mark.slow
def test_a_grid_search_over_a_pipeline_finds_the_rate_that_learns():
    pipeline = make_pipeline(FunctionTransformer(lambda volts: 1e6 * volts), classifier())
    grid = {"eegclassifier__learning_rate": [1e-7, 0.01]}
    search = GridSearchCV(pipeline, grid, cv=2, scoring="roc_auc", refit=False, error_score="raise").fit(1e-6 * X, Y)
    assert search.best_index_ == 1 and search.best_score_ > 0.9


def test_a_fitted_one_survives_joblib(fitted, tmp_path):
    expected = fitted.predict_proba(X[TEST])
    joblib.dump(fitted, tmp_path / "model.joblib")
    np.testing.assert_array_equal(joblib.load(tmp_path / "model.joblib").predict_proba(X[TEST]), expected)


@pytest.mark.slow
def test_joblibs_workers_fit_as_this_process_does():
    model = classifier(attention="se", seeds=(0,), config=OPTIONS | {"split.validation": 0.25, "train.keep": "best"})
    np.testing.assert_allclose(*(cross_val_score(model, X, Y, cv=2, n_jobs=n, error_score="raise") for n in (1, 2)))


@pytest.mark.parametrize(
    ("changes", "data", "message"),
    [
        ({"sfreq": None}, (X, Y), "sfreq=250"),
        ({"model": "basnet"}, (X, Y), "'basenet'"),
        ({"model": "recommended"}, (X, Y), "config='recommended'"),
        ({"config": "recomended"}, (X, Y), "'recommended'"),
        ({"epochs": 0}, (X, Y), "train.epochs .*0"),
        ({"config": {"train.epochs": 3}}, (X, Y), r"EEGClassifier\(epochs="),
        ({"config": {"split.name": "loso"}}, (X, Y), "split.name"),
        ({"config": {"train.mixups": 1}}, (X, Y), "train.mixup'"),
        ({"band": (8, 40)}, (X, Y), "preprocess.band .*32 Hz"),
        ({}, (X[:, 0], Y), r"\(192, 128\)"),
        ({}, ([X[0], X[1, :, :9]], Y[:2]), r"\bX\b"),
        ({}, (X[..., :8], Y), r"\b8\b.*\b16\b.*data\.window"),
        ({}, (X * np.nan, Y), "NaN"),
        ({}, (X, Y[:5]), r"\(5,\).*192"),
        ({}, (X, None), r"\by\b"),
        ({}, (X, [1] * 192), "'1'"),
        ({}, (X, [1, np.nan] * 96), r"\by\b"),
        ({"learning_rate": 1e30}, (X[TRAIN], Y[TRAIN]), "train.learning_rate"),
    ],
)
def test_mistakes_are_named(changes, data, message):
    with pytest.raises(UserError, match=message):
        classifier(**changes).fit(*data)


def test_a_whole_config_gives_its_recipe_but_not_its_files():
    """This one reads MOABB's files in mV, cuts 2 to 4 s from them, and splits them into folds."""
    model = clone(EEGClassifier(config="kalunga_tslr", sfreq=64)).set_params(model="mdm").fit(X, Y)
    trials = eegjax.Trials.from_arrays(X, Y, sfreq=64)
    keys = {"preprocess": eegjax.load_config("kalunga_tslr").preprocess, "model.name": "mdm", "split.name": "all"}
    expected = eegjax.fit("own_data", trials, settings=keys | {"seeds": 0}, quiet=True).decoder().predict_proba(X)
    np.testing.assert_allclose(model.predict_proba(X), expected, atol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("config", ["recommended", eegjax.load_config("recommended")], ids=["name", "loaded"])
def test_the_recommended_config_trains_as_it_does_in_fit(config):
    model = clone(EEGClassifier(config=config, sfreq=64, epochs=30, seeds=(0,))).fit(X[TRAIN], Y[TRAIN])
    keys = {"train.epochs": 30, "seeds": 0, "split.name": "all"}
    subject = model.decoder_.members[0].subject  # whose name seeds the training
    trials = replace(eegjax.Trials.from_arrays(X[TRAIN], Y[TRAIN], sfreq=64), subject=np.full(96, subject))
    run = eegjax.fit("recommended", trials, settings=keys, quiet=True)
    np.testing.assert_allclose(model.predict_proba(X[TEST]), run.decoder().predict_proba(X[TEST]), atol=1e-4)


def test_it_does_not_predict_unfitted_or_from_other_units(fitted):
    with pytest.raises(NotFittedError):
        classifier().predict(X)
    with pytest.raises(UserError, match="10 µV"):
        fitted.predict(1e-6 * X)


@pytest.mark.recordings
def test_within_moabbs_evaluation(tmp_path, monkeypatch):
    def offline(*_, **__):
        pytest.fail("Something tried to reach the network.")

    monkeypatch.setattr(socket.socket, "connect", offline)
    monkeypatch.setattr(socket, "getaddrinfo", offline)
    for key in ("MNE_DATA", "MNE_DATASETS_EEGBCI_PATH"):
        monkeypatch.setenv(key, str(Path(os.environ["EEGJAX_RECORDINGS"], "mne_data")))
    monkeypatch.setenv("MOABB_DOWNLOAD_PROVIDER", "upstream")
    monkeypatch.setenv("MOABB_RESULTS", str(tmp_path))
    from moabb.datasets import PhysionetMI
    from moabb.evaluations import WithinSessionEvaluation
    from moabb.paradigms import LeftRightImagery

    dataset = PhysionetMI()
    dataset.subject_list = [1, 2, 3]
    evaluation = WithinSessionEvaluation(
        paradigm=LeftRightImagery(), datasets=[dataset], hdf5_path=str(tmp_path), overwrite=True, random_state=0
    )
    results = evaluation.process({"basenet": make_pipeline(EEGClassifier(sfreq=160, epochs=10))})
    print(results[["subject", "score", "samples"]])
    assert sorted(results["subject"].astype(int)) == [1, 2, 3]
    assert results["score"].between(0, 1).all() and (results["channels"] == 64).all()
    assert list(tmp_path.rglob("*.hdf5"))
