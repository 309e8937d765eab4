"""Simulated studies whose right outcome is known, under the default settings."""

import mne
import numpy as np
import pytest

import eegjax
from eegjax import Trials, UserError
from eegjax.config.loading import configure, shipped
from eegjax.notes import Kind
from tests import tiny
from tests.helpers import kinds, noise

RATE, CHANNELS = 128, ["C3", "C4", "Cz", "Fz", "Pz", "Oz"]
Y, PART, TIMES = np.arange(100) % 2, np.repeat(["train", "test"], [60, 40]), np.arange(128) / RATE
TESTED, OZ = (PART == "test")[:, None, None], (np.arange(6) == 5)[:, None]
TSLR = {"model.name": "tslr", "seeds": 0}


def rhythm(y=Y):
    """Each class has 11 Hz on an electrode of its own."""
    X = 10 * noise(len(y), 6, 128)
    X[np.arange(len(y)), y] += 25 * np.sin(2 * np.pi * (11 * TIMES + noise(len(y), 1, seed=1)))
    return X


def arrays(X, keep=slice(None)):
    return Trials.from_arrays(X[keep], Y[keep], RATE, channels=CHANNELS, part=PART[keep])


def as_epochs(X, **options):
    events = np.c_[200 * np.arange(len(X)), 0 * Y, Y + 1]
    return mne.EpochsArray(1e-6 * X, mne.create_info(CHANNELS, RATE, "eeg"), events, verbose="error", **options)


def with_bad_channel():
    epochs = as_epochs(np.where(OZ, 1e3 * noise(100, 1, 128, seed=2), rhythm()))
    epochs.info["bads"] = ["Oz"]
    return Trials.from_epochs(epochs, part=PART)


NUISANCES = {
    "another offset in the test": lambda: arrays(rhythm() + 2e4 * noise(6, 1) + 500 * TESTED * noise(6, 1, seed=1)),
    "a wandering offset": lambda: arrays(rhythm() + 300 * noise(100, 6, 1).cumsum(0) + 200 * TIMES * noise(100, 6, 1)),
    "a huge artefact": lambda: arrays(rhythm() * np.where(np.arange(100) == 3, 1e3, 1)[:, None, None]),
    "a channel that was flat in training": lambda: arrays(rhythm() * np.where(OZ & ~TESTED, 1e-3, 1)),
    "five trials a class": lambda: arrays(rhythm(), np.arange(100) >= 50),
    "a rare class": lambda: arrays(rhythm(), (Y == 0) | (np.arange(100) >= 52)),
    "a channel marked as bad": with_bad_channel,
}


@pytest.mark.parametrize(
    ("nuisance", "align"),
    [*((name, "none") for name in NUISANCES), *((name, "train_and_test") for name in [*NUISANCES][:4])],
)
def test_a_plain_rhythm_is_decoded_in_spite_of(nuisance, align):
    run = eegjax.fit(TSLR | {"preprocess.align": align}, NUISANCES[nuisance](), quiet=True)
    assert run.summary["balanced_accuracy_mean"] >= 0.9


@pytest.mark.slow
@pytest.mark.parametrize("config", ["own_data", "recommended", "auto"])
@pytest.mark.parametrize("nuisance", NUISANCES)
def test_also_by_the_networks_and_the_search(nuisance, config):
    keys = {"train.epochs": 150, "seeds": 0} | ({"model.head_pool": 2} if config == "own_data" else {})
    assert eegjax.fit(config, NUISANCES[nuisance](), settings=keys, quiet=True).summary["balanced_accuracy_mean"] >= 0.9


def test_alignment_withstands_an_offset_beside_a_z_score():
    keys = TSLR | {"preprocess.align": "train_and_test", "preprocess.scale": "channel_time"}
    plain, offset = (eegjax.fit(keys, arrays(rhythm() + by * noise(6, 1)), quiet=True) for by in (0, 2e4))
    np.testing.assert_allclose(offset.probabilities(), plain.probabilities(), atol=0.01)


def test_a_bad_channel_is_interpolated_as_mne_does_it(tmp_path):
    epochs = as_epochs(rhythm())
    epochs.info["bads"] = ["Cz"]
    epochs.save(tmp_path / "1-epo.fif", verbose="error")
    keys = TSLR | {"split.name": "all"}
    runs = eegjax.fit(keys, epochs, quiet=True), eegjax.fit(keys | {"data.path": tmp_path / "1-epo.fif"}, quiet=True)
    kept = eegjax.fit(keys | {"preprocess.bad_channels": "keep"}, epochs, quiet=True)
    np.testing.assert_allclose(kept.trials(part="train").X, rhythm(), atol=1e-4)
    epochs.set_montage("standard_1005", verbose="error").interpolate_bads(origin=(0, 0, 0.04), verbose="error")
    for run in runs:
        np.testing.assert_allclose(run.trials(part="train").X, 1e6 * epochs.get_data(), atol=1e-3)


def test_a_decoder_of_baseline_corrected_epochs_removes_the_offset_or_refuses_it():
    X = rhythm() + 2e3 * noise(6, 1)
    raw = mne.io.RawArray(1e-6 * np.hstack(X), mne.create_info(CHANNELS, RATE, "eeg"), verbose="error")
    raw.set_annotations(mne.Annotations(np.arange(100), 0, Y + 1))
    epochs, keys = as_epochs(X, baseline=(0, 0.2)), TSLR | {"split.name": "all"}
    decoder = eegjax.fit(keys, epochs, quiet=True).decoder()
    np.testing.assert_allclose(decoder.predict_proba(raw), decoder.predict_proba(epochs), atol=1e-3)
    decoder = eegjax.fit(keys | {"preprocess.scale": "channel_time"}, epochs, quiet=True).decoder()
    assert len(decoder.predict(epochs)) == 100
    for use in (decoder.stream, lambda: decoder.predict(raw), lambda: decoder.predict(as_epochs(X))):
        with pytest.raises(UserError, match="baseline"):
            use()


def test_filters_that_ring_from_rest_are_refused_before_training():
    keys = TSLR | {"preprocess.band": (4, 40), "preprocess.causal": True}
    assert eegjax.fit(keys, arrays(rhythm() + 1e4), quiet=True).summary["accuracy_mean"] >= 0.9
    with pytest.raises(UserError, match=r"preprocess\.settled"):
        eegjax.fit(keys | {"preprocess.settled": False}, arrays(rhythm() + 1e4))


def test_each_member_weighs_and_augments_by_its_own_trials(project):
    X, y = tiny.trials(120)
    subject = np.arange(120) // 60
    keep = (subject == 0) | (y == 0) | (np.arange(120) % 4 == 0)
    trials = Trials.from_arrays(X, y, tiny.SFREQ, subject=subject).take(keep)

    def weights(**keys):
        keys = {f"train.{key}": value for key, value in keys.items()} | {"split.name": "all", "train.epochs": 3}
        run = eegjax.fit(project, trials, settings=keys | {"seeds": 0}, quiet=True)
        return [run.decoder(name).members[0].variables["params"]["Dense_0"]["kernel"] for name in run.subjects]

    auto, off, on = (
        weights(),
        weights(class_weight="none", time_shift=0, noise=0),
        weights(class_weight="balanced", time_shift=0.5, noise=0.3),
    )
    np.testing.assert_allclose(auto, [off[0], on[1]], atol=1e-5)
    assert abs(off[1] - on[1]).max() > 1e-3


def test_a_warm_up_ends_within_the_training():
    assert [configure({"train.epochs": n}).train.warmup_epochs for n in (5, 20, 21)] == [0, 2, 20]


def test_the_papers_configs_use_none_of_the_automatic_choices():
    own = ("auto", "demo", "live", "own_data")
    for config in (configure(name) for name in shipped("config") if name not in own and "recommended" not in name):
        preprocess, train = config.preprocess, config.train
        assert (preprocess.detrends, preprocess.bad_channels) == (False, "keep")
        assert (train.class_weight, train.time_shift, train.noise) == ("none", 0, 0)


def test_too_few_units_give_no_threshold_and_the_result_says_so():
    y = np.arange(80) // 20 % 2
    trials = Trials.from_arrays(rhythm(y), y, RATE, run=np.arange(80) // 20, part=np.repeat(["train", "test"], 40))
    run = eegjax.fit(TSLR, trials, quiet=True)
    assert run.summary["accuracy_mean"] > 0.9 and run.results["chance_threshold"].isna().all()
    assert Kind.UNTESTED_SUBJECTS in kinds(run.notes)


def runs_with_a_potential(n_runs, n_subjects):
    """Trains on runs of one class, each with gains of its own, and tests on mixed trials."""
    row = np.arange(200 * n_subjects)
    run = np.where(row % 200 < 120, row % 200 * n_runs // 120, n_runs)
    y = np.where(run < n_runs, run, row) % 2
    X = 10 * noise(len(y), 6, 128)
    X[:, 2] += 6 * (2 * y[:, None] - 1) * np.exp(-(((TIMES - 0.5) / 0.12) ** 2))
    X *= np.exp(0.15 * noise(n_subjects, n_runs + 1, 6, 1, seed=1))[row // 200, run]
    return Trials.from_arrays(X, y, RATE, subject=row // 200, run=run, part=np.where(run < n_runs, "train", "test"))


def test_a_search_does_not_prefer_candidates_that_only_recognise_runs():
    def score(trials, *candidates):
        keys = {"model.candidates": candidates, "seeds": 0, "train.pretrain": 0}
        return eegjax.fit("auto", trials, settings=keys, quiet=True).summary["accuracy_mean"]

    trials = runs_with_a_potential(8, 4)
    assert score(trials, "tslr", "mu_beta", "evoked") > score(trials, "evoked") - 0.05 > 0.7
    with pytest.raises(UserError, match="drift"):
        score(runs_with_a_potential(2, 1), "tslr", "evoked")


def test_a_choice_is_refused_where_it_would_see_test_trials():
    trials = Trials.from_arrays(rhythm(), Y, RATE, subject=np.arange(100) // 50)
    keys = {"vary": {"model.penalty": [1, 2]}, "choose": "model.penalty", "quiet": True}
    study = eegjax.compare(TSLR | {"split.name": "kfold", "split.validation": 0.2}, trials, **keys)
    assert Kind.CHOSEN_ON_VALIDATION in kinds(study.notes) and Kind.CHOSEN_ACROSS_FOLDS not in kinds(study.notes)
    with pytest.raises(UserError, match="allow_leaks"):
        eegjax.compare(TSLR | {"split.name": "loso", "split.validation": 0.2}, trials, **keys)


def test_the_note_on_imbalance_names_the_imbalanced_trials():
    y = np.r_[[0, 0, 0, 1] * 12, [1, 1, 1, 0] * 12]
    trials = Trials.from_arrays(rhythm(y), y, RATE, subject=np.arange(96) // 48, part=np.tile(PART[36:84], 2))
    (note,) = eegjax.fit(TSLR | {"metric": "accuracy"}, trials, quiet=True).notes
    assert note.kind is Kind.IMBALANCED_TEST and "75%" in note


@pytest.mark.slow
@pytest.mark.parametrize("metric", ["accuracy", "roc_auc"])
@pytest.mark.parametrize("design", ["independent", "windows", "runs"])
def test_the_threshold_keeps_its_level_in_cross_validation(design, metric):
    n, row = 400, np.arange(400 * 120)
    y = np.argsort(noise(n, 120), axis=1).ravel() % 2
    X, keys, tags = 10 * noise(len(y), 6, 64, seed=1), {}, {}
    if design == "windows":
        keys = {"data.window": (0, 0.25), "data.stride": 0.125}
    if design == "runs":
        y, tags = row // 3 % 2, {"run": row // 3}
        X *= np.exp(0.2 * noise(len(y) // 3, 6, 1, seed=2))[row // 3]
    trials = Trials.from_arrays(X, y, RATE, subject=row // 120, **tags)
    run = eegjax.fit(TSLR | {"split.name": "kfold", "metric": metric} | keys, trials, quiet=True)
    means = run.results.groupby("subject")[[metric, "chance_threshold"]].mean()
    above = (means[metric] >= means["chance_threshold"]).mean()
    print(f"{design}, {metric}: {above:.1%} of {n} subjects without a task are above chance")
    assert above <= 0.05 + 2 * np.sqrt(0.05 * 0.95 / n)
