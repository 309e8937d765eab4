"""A scikit-learn estimator as a model. scikit-learn's own fit on the same trials is the reference."""

import signal
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pytest
from rich.console import Console
from scipy.special import expit
from sklearn.base import BaseEstimator, ClassifierMixin, clone
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis as LDA
from sklearn.ensemble import ExtraTreesClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler
from sklearn.svm import SVC

import eegjax
from eegjax.analysis.findings import examine_subjects
from eegjax.models import MODELS
from eegjax.notes import Kind
from tests import tiny
from tests.runs.test_people import study

X, Y = tiny.trials(120)
X, Y = X[np.argsort(Y).reshape(2, -1).T.flat], np.arange(120) % 2  # the classes take turns
TRIALS = eegjax.Trials.from_arrays(
    X,
    Y,
    sfreq=tiny.SFREQ,
    channels=tiny.CHANNELS,
    subject=np.repeat(["1", "2", "3"], 40),
    part=np.tile(np.repeat(["train", "test"], 20), 3),
)
RAW, CALLS, TROUBLE = {"preprocess.scale": "none"}, [], {}


def log_power(x):
    return np.log(x.var(-1))


def on_power(last):
    return make_pipeline(FunctionTransformer(log_power), last)


class Spy(ClassifierMixin, BaseEstimator):
    """Has nothing but fit and predict. A test can have it do something else at one of its fits."""

    def fit(self, x, y):
        CALLS.append((x, y))
        if len(CALLS) == TROUBLE.get("at"):
            TROUBLE["do"]()
        return self

    def predict(self, x):
        return (x[:, 2].var(-1) > x[:, 0].var(-1)).astype(int)


@pytest.fixture(autouse=True)
def own_registry(monkeypatch):
    monkeypatch.setattr(MODELS, "custom", {})
    CALLS.clear()
    TROUBLE.clear()


def fit(estimator, keys=None, trials=TRIALS, **options):
    if estimator is not None:
        eegjax.register_model("mine", estimator)
    settings = {"model.name": "mine", "seeds": 0} | (keys or {})
    return eegjax.fit("own_data", trials, settings=settings, quiet=True, **options)


def kinds(run):
    return [note.kind for note in run.notes]


@pytest.mark.parametrize(
    "keys",
    [
        {"split.validation": 0.2, "split.train_trials": 4},
        {"split.name": "kfold", "split.folds": 2},
        {"split.name": "loso", "split.calibration": 3},
    ],
)
def test_it_is_fitted_to_the_training_trials_alone(keys):
    run = fit(estimator := on_power(LDA()), RAW | keys)
    for member in run.record.members:
        own = clone(estimator).fit(X[member.train].astype(float), Y[member.train])
        np.testing.assert_allclose(member.probabilities, own.predict_proba(X[member.test].astype(float)), atol=1e-9)
        if len(member.validation):
            assert member.validation_scores[0] == own.score(X[member.validation], Y[member.validation])
    assert not hasattr(estimator[-1], "classes_")


def test_it_gets_scaled_doubles_and_one_fit_serves_a_cohort():
    run = fit(Spy(), {"split.name": "subject_holdout", "split.test_subjects": ("2", "3")})
    ((x, y),) = CALLS
    assert (x.dtype, y.dtype, x.shape[1:]) == (np.float64, np.int64, X.shape[1:]) and 0.5 < x.std() < 1.5
    assert set(run.probabilities(2).flat) == {0, 1} and run.summary["accuracy_mean"] > 0.9
    assert Kind.NO_PROBABILITIES in kinds(run) and "Spy()" in run.methods


def test_decision_values_become_probabilities():
    run = fit(estimator := on_power(SVC()), RAW)
    values = clone(estimator).fit(X[:20].astype(float), Y[:20]).decision_function(X[20:40].astype(float))
    np.testing.assert_allclose(run.probabilities(1)[:, 1], expit(values), atol=1e-9)


@pytest.mark.parametrize("last", [LDA(), SVC(decision_function_shape="ovo")])
def test_a_class_that_a_subject_lacks_gets_no_probability(last):
    y = np.where(np.arange(120) < 40, 2 * Y, np.where(np.arange(120) % 3, 2 * Y, 1))
    x = X * np.where(y == 1, 4, 1).astype(np.float32)[:, None, None]
    run = fit(on_power(last), RAW, replace(TRIALS, X=x, y=y.astype(Y.dtype), classes=("a", "b", "c")))
    assert not run.probabilities(1)[:, 1].any() and run.results["accuracy"].min() > 0.85


def test_seeds_reach_the_estimator_and_leave_the_global_generator_alone():
    def by_seed(last):
        run = fit(on_power(last), {"seeds": (0, 1), "data.subjects": "1"})
        return run.probabilities(seed=0), run.probabilities(seed=1)

    class Guess(LDA):
        def predict_proba(self, x):
            return np.random.dirichlet([1, 1], len(x))

    before = np.random.get_state()[1].copy()
    for last in (ExtraTreesClassifier(3, max_depth=1), Guess()):
        first, again = by_seed(last), by_seed(last)
        assert np.array_equal(first, again) and not np.array_equal(*first)
    assert np.array_equal(*by_seed(ExtraTreesClassifier(3, max_depth=1, random_state=7)))
    assert np.array_equal(np.random.get_state()[1], before)


def test_classes_are_weighed_once_where_they_can_be():
    trials = TRIALS.take((np.arange(120) < 40) & ((Y == 0) | (np.arange(120) % 4 == 1)))
    train, test = (trials.take(trials.part == part) for part in ("train", "test"))

    def expected(weight):
        own = on_power(LogisticRegression(class_weight=weight)).fit(train.X.astype(float), train.y)
        return pytest.approx(own.predict_proba(test.X.astype(float)), abs=1e-6)

    nested = on_power(make_pipeline(LogisticRegression()))
    assert (run := fit(nested, RAW, trials)).probabilities() == expected("balanced") and "weighted" in run.methods
    assert fit(nested, RAW | {"train.class_weight": "none"}, trials).probabilities() == expected(None)
    assert fit(on_power(LogisticRegression(class_weight={0: 3})), RAW, trials).probabilities() == expected({0: 3})
    assert Kind.IMBALANCED_TRAINING in kinds(run := fit(on_power(LDA()), RAW, trials)) and "weighted" not in run.methods


def test_permutations_are_fitted_to_shuffled_labels():
    run = fit(on_power(LDA()), RAW | {"permutations": 9})
    assert run.summary["permutation_p"] == pytest.approx(0.1) and 0.3 < run.permutations["accuracy"].mean() < 0.7


def test_a_folder_holds_no_pickle_and_gives_the_decoder_again(tmp_path, cli):
    estimator = on_power(ExtraTreesClassifier(3, max_depth=1))
    keys = {"preprocess.align": "train_and_test", "split.name": "loso"}
    expected = fit(estimator, keys, workdir=tmp_path).probabilities(2)
    assert not any(b"sklearn" in path.read_bytes() for path in tmp_path.rglob("*") if path.is_file())

    MODELS.custom.clear()  # as in a new process
    run = eegjax.restore(tmp_path)
    test = run.trials(2)
    assert np.array_equal(run.probabilities(2), expected) and len(test) == 20
    for command in (["export"], ["predict", "x.npz"], ["replay", "x.npz"], ["live", "--stream=x"]):
        assert "refit=True" in cli.refused(command[0], tmp_path, *command[1:], "--subject=2")
    with pytest.raises(eegjax.UserError, match="register"):
        run.decoder(2, refit=True)
    eegjax.register_model("mine", estimator)
    np.testing.assert_allclose((decoder := run.decoder(2, refit=True)).predict_proba(test), expected, atol=1e-6)
    with pytest.raises(eegjax.UserError, match="scikit-learn"):
        eegjax.export_decoder(decoder, tmp_path / "decoder.jaxexport")


def test_a_study_of_people_is_refitted_alike_and_analysed_without_its_estimator():
    eegjax.register_model("mine", on_power(LogisticRegression()))
    trials, keys = study([1] * 4 + [0] * 8, np.arange(12) + 2), {"split.name": "subject_kfold", "split.folds": 2}
    run = eegjax.fit("own_data", trials, settings=keys | {"model.name": "mine", "seeds": (0,)}, quiet=True)
    np.testing.assert_allclose(run.decoder(3, refit=True).predict_proba(run.trials(3)), run.probabilities(3), atol=1e-6)
    (found,) = examine_subjects(run, run.subjects, None, None, 8, Console(quiet=True))
    assert (found.score, found.importance.empty) == (run.summary["people"]["balanced_accuracy"], True)


def swallowed_interrupt():
    with suppress(KeyboardInterrupt):  # as skorch does
        signal.raise_signal(signal.SIGINT)


@pytest.mark.parametrize(
    ("trouble", "error", "message"),
    [(swallowed_interrupt, KeyboardInterrupt, "resumes"), (lambda: 1 / 0, eegjax.UserError, "subject 3.*ZeroDivision")],
)
def test_finished_members_outlast_an_interrupt_or_a_failure(trouble, error, message):
    TROUBLE.update(at=3, do=trouble)
    with pytest.raises(error, match=message):
        fit(Spy())
    run = fit(None)
    assert run.results["accuracy"].min() > 0.9 and len(CALLS) == 4 and not run.summary["resumed_from_epoch"]


@pytest.mark.slow
def test_a_folder_gains_members_but_takes_no_other_estimator(tmp_path):
    def powered(exponent, **options):
        return make_pipeline(FunctionTransformer(lambda x: x.var(-1) ** exponent), LogisticRegression(**options))

    trials = TRIALS.take(np.r_[:35, 40:120])  # the subjects that join have more test trials
    first = fit(powered(1), {"data.subjects": "1"}, trials, workdir=tmp_path)
    for other in (powered(2), powered(1, C=2)):
        with pytest.raises(eegjax.UserError, match="has changed"):
            fit(other, None, trials, workdir=tmp_path)
    grown = fit(powered(1), None, trials, workdir=tmp_path)
    assert np.array_equal(grown.probabilities(1), first.probabilities(1))
    assert grown.results["accuracy"].equals(fit(None, None, trials).results["accuracy"])


@pytest.mark.slow
def test_a_curve_beside_a_built_in_model_and_one_that_fails():
    eegjax.register_model("mine", on_power(LDA()))
    eegjax.register_model("flat", LDA())
    vary = {"model.name": ["mdm", "mine", "flat"], "split.train_trials": [3, 6]}
    study = eegjax.compare("own_data", TRIALS, vary=vary, settings={"seeds": 0}, quiet=True)
    tested = [[member.test.tolist() for member in run.record.members] for run in study.runs.values()]
    assert len(tested) == 4 and all(each == tested[0] for each in tested)
    assert sorted(run.results["n_train"][0] for run in study.runs.values()) == [6, 6, 12, 12]


class Wide(Spy):
    def predict_proba(self, x):
        return np.full((len(x), 5), 0.2)


class Wordy(Spy):
    def predict(self, x):
        return np.full(len(x), 0.5)


@pytest.mark.parametrize(
    ("estimator", "keys", "message"),
    [
        (LDA, {}, "instance"),
        ("lda", {}, "must be a scikit-learn estimator"),
        (StandardScaler(), {}, "classifier"),
        (LDA(), {}, r"dim 3.*\(trial, channel, time\)"),
        (Wide(), {}, r"\(20, 5\).* 2 classes"),
        (Wordy(), {}, "from 0 to 1"),
        (Spy(), {"model.attention": "se"}, "no slot"),
        (Spy(), {"train.start_from": "run"}, "train.start_from"),
    ],
)
def test_mistakes_are_named(estimator, keys, message):
    with pytest.raises(eegjax.UserError, match=message):
        fit(estimator, keys)
