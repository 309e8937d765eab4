"""The protocols, curves and the permutation test, through the engine."""

import json
import signal
from dataclasses import replace

import jax
import numpy as np
import pytest

import eegjax
from eegjax.config.loading import configure
from eegjax.config.sweep import configs_of, make_sweep
from eegjax.notes import Kind, of_kind
from eegjax.results.permutation import permutation_test
from eegjax.runs.loader import make_loader
from eegjax.sweeps.compare import groups_of, planner
from eegjax.training.learners import gradient
from eegjax.training.signals import Interrupted
from eegjax.training.trainer import Trainer
from tests import tiny
from tests.helpers import assert_trees_close, assert_trees_equal, kinds, noise, stored_states

#: Three subjects, each with 8 training and then 8 test trials per class.
INDEX = np.arange(96)
SUBJECT, PART = INDEX // 32 + 1, np.where(INDEX % 32 < 16, "train", "test")
X, Y = map(np.concatenate, zip(*(tiny.trials(16, seed) for seed in range(6)), strict=True))
CONFIG = {"model.name": "power", "seeds": 0, "train.epochs": 20, "train.warmup_epochs": 0, "train.batch_size": 16}
CONFIG |= {"train.learning_rate": 0.05, "train.calibration_epochs": 60, "train.calibration_learning_rate": 0.05}
LOSO = {"split.name": "loso"}
LISTS = {"split.name": "subject_holdout", "split.test_subjects": 1}


@pytest.fixture(autouse=True)
def power():
    eegjax.register_model("power")(tiny.Power)


def trials(x=X, y=Y, **tags):
    tags = {"subject": SUBJECT, "part": PART} | tags
    return eegjax.Trials.from_arrays(x, np.array(["left", "right"])[y], tiny.SFREQ, channels=tiny.CHANNELS, **tags)


def fit(settings, given=None, **how):
    given = trials() if given is None else given
    if settings.get("split.name") == "cross_dataset":
        given, how["test_trials"] = given.take(SUBJECT > 1), given.take(SUBJECT == 1)
    return eegjax.fit(CONFIG, given, settings=settings, quiet=True, **how)


def weights(run, subject=1):
    return run.decoder(subject).variables


@pytest.fixture
def trainers(monkeypatch):
    made = []
    monkeypatch.setattr(gradient, "Trainer", lambda *given, **more: made.append(Trainer(*given, **more)) or made[-1])
    return made


FIRST_TESTED, FIRST = (SUBJECT == 1) & (PART == "test"), SUBJECT == 1


@pytest.mark.parametrize(
    ("settings", "changed"),
    [
        ({}, PART == "test"),
        (LOSO, FIRST),
        ({"split.name": "subject_kfold", "split.folds": 3}, FIRST),
        (LISTS, FIRST),
        (LISTS | {"split.validation_subjects": 2, "train.keep": "best"}, FIRST),
        ({"split.name": "cross_dataset"}, FIRST),
        (LOSO | {"split.train_trials": 8}, FIRST),
        (LOSO | {"split.calibration": 8}, FIRST_TESTED),
        pytest.param({"split.train_trials": 3, "train.pretrain": 1}, PART == "test", marks=pytest.mark.slow),
        (LISTS | {"split.calibration": 2, "model.name": "tslr"}, FIRST_TESTED),
        pytest.param({"permutations": 3}, PART == "test", marks=pytest.mark.slow),
        pytest.param(
            LISTS | {"split.calibration": 2, "preprocess.align": "train"}, FIRST_TESTED, marks=pytest.mark.slow
        ),
        pytest.param(
            {"split.name": "subject_kfold", "split.folds": 2, "split.shuffle": False, "train.pretrain": 1},
            SUBJECT < 3,
            marks=pytest.mark.slow,
        ),
    ],
    ids=lambda given: " ".join(f"{key}={value}" for key, value in given.items()) if isinstance(given, dict) else "",
)
def test_test_data_leaves_weights_and_scaler_bit_identical(settings, changed):
    x, y = X.copy(), Y.copy()
    x[changed], y[changed] = 3 * X[changed][::-1], np.roll(Y[changed], 1)
    before, after = fit(settings), fit(settings, trials(x, y))
    assert_trees_equal(weights(before), weights(after))
    assert not np.array_equal(before.probabilities(1), after.probabilities(1))


def test_the_subjects_of_a_fold_share_one_model_and_have_their_own_results(trainers, tmp_path):
    given = trials(subject=INDEX // 16 + 1, part=None)
    settings = {"split.name": "subject_kfold", "split.folds": 2, "split.shuffle": False}
    fit(settings, given, workdir=tmp_path)
    run = eegjax.restore(tmp_path)
    assert len(trainers[0].states) == 2
    assert (run.results.subject.tolist(), set(run.results.n_test)) == (list("123456"), {16})
    assert run.trials(2, "train").subjects == ("4", "5", "6") and run.summary["accuracy_mean"] > 0.8
    assert_trees_equal(weights(run, 1), weights(run, 3))
    assert json.loads(next(tmp_path.glob("checkpoints/*/members.json")).read_text())["rows"] == [0, 0, 0, 1, 1, 1]
    np.testing.assert_allclose(run.decoder(5).predict_proba(X[64:80]), run.probabilities(5), atol=1e-6)


def test_one_model_of_all_subjects_needs_no_choice_of_one():
    run = fit({"split.name": "all_subjects"}, trials(subject=INDEX // 16 + 1, part=None).take(INDEX < 48))
    assert set(run.results.n_train) == {48} and not run.results.n_test.any()
    assert (run.decoder().predict_proba(X[48:]).argmax(1) == Y[48:]).mean() > 0.8


def test_the_points_of_a_curve_train_in_one_program_as_they_would_alone(trainers, capsys):
    study = eegjax.compare(CONFIG, trials(), vary={"split.train_trials": [4, None]}, quiet=True)
    few, all_ = study.runs.values()
    assert [len(trainer.states) for trainer in trainers] == [6]
    assert (set(few.results.n_train), set(all_.results.n_train)) == ({8}, {16})
    assert [Kind.FEW_STEPS in kinds(run.notes) for run in (few, all_)] == [True, False]
    assert few.trials(2).fingerprint() == all_.trials(2).fingerprint()
    alone = eegjax.fit(CONFIG, trials(), settings={"split.train_trials": 4})
    np.testing.assert_allclose(few.probabilities(2), alone.probabilities(2), atol=1e-3)
    assert "Each model trains on at most 4 per class." in capsys.readouterr().out


def test_calibration_learns_what_is_peculiar_to_the_subject_from_one_shared_training(trainers, tmp_path):
    given = trials(y=np.where(FIRST, 1 - Y, Y))
    vary = {"split.calibration": [0, 4, 8]}
    study = eegjax.compare(CONFIG, given, vary=vary, settings=LISTS, quiet=True)
    none, _, most = study.runs.values()
    assert [len(trainer.states) for trainer in trainers] == [1, 2]
    assert none.summary["accuracy_mean"] < 0.2 and most.summary["accuracy_mean"] > 0.8
    assert_trees_equal(weights(none), weights(fit(LISTS, given)))
    assert "first 8 trials per class unscored" in study.methods
    restored = eegjax.restore(most.save(tmp_path))
    assert np.array_equal(restored.trials(1, "calibration").X, X[:16]) and len(restored.history(1)) == 80
    np.testing.assert_allclose(restored.decoder(1).predict_proba(X[16:32]), most.probabilities(1), atol=1e-6)


@pytest.mark.parametrize("stage", [1, 2], ids=["in training", "in fine-tuning"])
def test_a_calibrated_run_resumes_bit_identically(monkeypatch, tmp_path, trainers, stage):
    settings = LISTS | {"split.calibration": 8}
    with monkeypatch.context() as patch, pytest.raises(Interrupted):
        patch.setattr(gradient, "largest", lambda _: signal.SIGINT if len(trainers) == stage else 0)
        fit(settings, workdir=tmp_path)
    resumed = fit(settings, workdir=tmp_path)
    assert resumed.summary["resumed_from_epoch"] == (1 if stage == 1 else 21)
    assert_trees_equal(weights(resumed), weights(fit(settings)))


def planned(given, vary, settings):
    configs = configs_of(make_sweep(CONFIG, vary, settings), settings)
    return groups_of(configs), list(map(planner(configs, make_loader(given)), configs.values()))


def test_no_point_of_a_calibration_curve_scores_what_another_calibrates_with():
    groups, plans = planned(trials(part=None), {"split.calibration": [0, 2, 5]}, LOSO)
    firsts = [np.flatnonzero(FIRST & (label == Y)) for label in (0, 1)]
    assert len(groups) == 1
    for plan, count in zip(plans, (0, 2, 5), strict=True):
        assert plan.splits[0].calibration.tolist() == sorted([*firsts[0][:count], *firsts[1][:count]])
        assert plan.splits[0].test.tolist() == sorted([*firsts[0][5:], *firsts[1][5:]])


@pytest.mark.parametrize("vary", [{"data.window": [(0, 0.1), (0, 0.25)]}, {"data.channels": [("C3", "Cz"), None]}])
def test_a_trial_that_one_point_of_a_curve_drops_is_in_none(vary):
    x = X.copy()
    x[[3, 20], 2, 50] = 900
    _, (narrow, wide) = planned(trials(x), vary, {"data.reject": 500, "split.name": "kfold"})
    assert (len(narrow.trials), len(wide.trials)) == (96, 94)
    assert of_kind(narrow.notes, Kind.UNSHARED_TRIALS)[0].facts == {"n": 2}
    for ours, theirs in zip(narrow.splits, wide.splits, strict=True):
        assert narrow.trials.clip[ours.test].tolist() == wide.trials.clip[theirs.test].tolist()


def test_a_permutation_test_trains_on_shuffled_labels_in_the_same_program(trainers, tmp_path):
    x = np.where(FIRST[:, None, None], np.random.default_rng(0).normal(size=X.shape) * 10, X)
    fit({"permutations": 9}, trials(x), workdir=tmp_path)
    before = stored_states(tmp_path)
    fit({"permutations": 19}, trials(x), workdir=tmp_path)
    run = eegjax.restore(tmp_path)
    assert [len(trainer.states) for trainer in trainers] == [3 * 10, 3 * 20]
    assert_trees_equal(before["2", 0, 0, 9], stored_states(tmp_path)["2", 0, 0, 9])
    assert (len(run.results), len(run.permutations), run.summary["permutation_p"]) == (3, 3 * 19, 1 / 20)
    assert run.permutations.accuracy.mean() == pytest.approx(0.5, abs=0.06)

    # A permutation is what an ordinary run on its labels would find.
    plan = planner({"": (config := configure(CONFIG, {"permutations": 7}))}, make_loader(trials(x)))(config)
    alone = fit({}, trials(x, plan.labels[:, 7]))
    assert alone.results.accuracy.tolist() == run.permutations.query("permutation == 7").accuracy.tolist()
    assert_trees_close(
        jax.tree.map(lambda leaf: leaf[0], weights(alone, 2)["params"]),
        before["2", 0, 0, 7]["variables"]["params"],
        1e-4,
    )


def test_tslr_weighs_classes_when_asked():
    rare = trials(x=noise(*X.shape) * 10, y=(INDEX % 8 == 0) * 1)
    plain, weighed = (fit({"model.name": "tslr", "train.class_weight": how}, rare) for how in ("none", "balanced"))
    assert plain.probabilities(1)[:, 1].mean() < 0.2 and weighed.probabilities(1)[:, 1].mean() > 0.35
    unable = fit({"model.name": "mdm", "train.class_weight": "balanced"}, rare)
    assert [run.record.manifest.uses("train.class_weight") for run in (weighed, unable)] == [True, False]
    assert [run.record.manifest.weighs_classes for run in (plain, weighed, unable)] == [False, True, False]


@pytest.mark.slow
@pytest.mark.parametrize("unit", ["trial", "clip", "run"])
def test_the_permutation_test_keeps_its_level_where_clips_or_runs_give_the_class_away(unit):
    """The signals tell only which unit a window is from, and shuffled folds cut through the units."""
    rng, n_subjects, size = np.random.default_rng(0), 60, 1 if unit == "trial" else 6
    n_units = 48 // size
    y = np.concatenate([rng.permutation(n_units) % 2 for _ in range(n_subjects)]).repeat(size)
    x = rng.normal(size=(len(y), 6, 64)) * rng.uniform(5, 20, (len(y) // size, 6, 1)).repeat(size, 0)
    tags = {"subject": np.arange(len(y)) // 48} | ({} if unit == "trial" else {unit: np.arange(len(y)) // size})
    settings = {"model.name": "tslr", "seeds": 0, "split.name": "kfold", "split.folds": 2, "permutations": 19}
    run = eegjax.fit(settings | {"split.allow_leaks": True}, eegjax.Trials.from_arrays(x, y, 250, **tags), quiet=True)
    p = permutation_test(run.record).p_by_subject
    print(f"{unit}: accuracy {run.summary['accuracy_mean']:.3f}, significant for {(p <= 0.05).sum()} of {len(p)}")
    assert (p <= 0.05).sum() <= 8 and (run.summary["accuracy_mean"] > 0.75) == (unit != "trial")


def test_across_data_sets_from_files_with_other_channels_classes_and_rate(cli, tmp_path):
    tiny.write_subject(tmp_path / "a", "1", n_train=24, n_test=8)
    (tmp_path / "b").mkdir()
    x, y = tiny.trials(30, seed=5)
    theirs = np.repeat(np.concatenate([x[:, [2, 0]], x[:, :1] * 5], axis=1), 2, axis=-1)
    labels = np.where(np.arange(30) < 4, "feet", np.array(["Left", "Right"])[y])
    np.savez(tmp_path / "b/1_test.npz", X=theirs, y=labels, sfreq=500, channels=["EEG C4", "c3", "Pz"])
    (tmp_path / "c.py").write_text(f"def get_config():\n    return {CONFIG}")
    flags = f"--config.data.path={tmp_path / 'a'}", f"--config.test_data.path={tmp_path / 'b'}"
    text = cli.run("--config", tmp_path / "c.py", *flags, "--workdir", tmp_path / "run")
    run = eegjax.restore(tmp_path / "run")
    assert (run.decoder(1).channels, run.decoder(1).classes) == (("C3", "C4"), ("left", "right"))
    assert of_kind(run.notes, Kind.OTHER_DATA_SET)[0] in text
    assert run.results[["subject", "n_train", "n_test"]].values.tolist() == [["1", 32, 26]]
    assert run.summary["accuracy_mean"] > 0.85 and run.trials(1, "train").subjects == ("train:1",)
    np.testing.assert_allclose(run.decoder(1).predict_proba(theirs[4:]), run.probabilities(1), atol=1e-5)


def test_an_average_reference_across_data_sets_is_that_of_the_common_channels():
    ours = trials()
    theirs = replace(ours, X=ours.X[:, [2, 0]] * 4, channels=("C4", "C3"))
    config = configure(CONFIG, {"test_data.name": "arrays", "preprocess.reference": "average"})
    joined = make_loader(ours, test_given=theirs)(*config.sources).trials
    expected = X[:, [0, 2]] - X[:, [0, 2]].mean(1, keepdims=True)
    np.testing.assert_allclose(joined.X, np.concatenate([expected, 4 * expected]), atol=1e-3)
    assert (joined.notes[-1].kind, joined.notes[-1].facts) == (Kind.DATA_SETS_DIFFER, {"what": "amplitude"})


@pytest.mark.parametrize(
    ("settings", "other", "message"),
    [
        ({"split.name": "subject_kfold"}, None, "each of its 5 folds, and there are 3"),
        ({"split.name": "subject_holdout"}, None, "split.test_subjects"),
        ({"split.test_subjects": 1}, None, "split.name to subject_holdout"),
        (LISTS | {"split.train_subjects": (1, 2)}, None, "Subject 1 is in more than one"),
        (LISTS | {"split.validation_subjects": 7}, None, "split.validation_subjects asks for 7"),
        (LISTS | {"split.validation_subjects": (2, 3)}, None, "no trials to train on"),
        ({"split.calibration": 2}, None, "no meaning for holdout"),
        ({"split.train_trials": 0}, None, "above 0"),
        ({"split.name": "all", "permutations": 9}, None, "gives none"),
        ({"split.name": "cross_dataset"}, None, "test_data.path"),
        ({"test_data.path": "b", "test_data.window": (1, 0)}, None, r"^test_data\.window is"),
        ({"split.name": "kfold"}, {}, "split.name=cross_dataset"),
        ({"split.calibration": 16}, {}, "leaves none to test"),
        ({}, {"channels": ("O1", "Oz", "O2")}, "no site is named in both"),
        ({}, {"classes": ("left", "feet")}, "fewer than two are in both"),
        ({}, {"X": X[..., :32].astype("f4")}, "last 0.256 s, and those of test_data 0.128 s"),
    ],
)
def test_mistakes(settings, other, message):
    with pytest.raises(eegjax.UserError, match=message):
        tested = None if other is None else replace(trials(), **other)
        eegjax.fit(CONFIG, trials(), test_trials=tested, settings=settings, quiet=True)
