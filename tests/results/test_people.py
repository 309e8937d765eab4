"""Scores, intervals and tests over people, against SciPy, scikit-learn and simulation."""

import itertools

import numpy as np
import pytest
from scipy import stats
from scipy.special import expit, softmax
from sklearn import metrics

from eegjax.data.trials import rows_by
from eegjax.results.chance import shared_variance
from eegjax.results.metrics import METRICS
from eegjax.results.people import People
from eegjax.results.statistics import paired_differences
from eegjax.splits.folds import deal
from tests.helpers import noise


def people(y, probabilities, classes=("control", "patient"), cross_validated=False):
    probabilities = np.c_[1 - probabilities, probabilities] if np.ndim(probabilities) == 1 else probabilities
    return People(list(map(str, range(len(y)))), np.array(y), probabilities, classes, cross_validated)


Y = np.array([1] * 9 + [0] * 21)
CHANCES = expit(noise(30) + Y - 0.5).round(1)  # with ties


def test_two_classes_have_the_scores_of_scikit_learn_and_the_tests_of_scipy():
    found, decided = people(Y, CHANCES).summary(), CHANCES > 0.5
    assert found["roc_auc"] == pytest.approx(metrics.roc_auc_score(Y, CHANCES))
    assert found["balanced_accuracy"] == pytest.approx(metrics.balanced_accuracy_score(Y, decided))
    assert (found["sensitivity"], found["specificity"]) == pytest.approx(
        metrics.recall_score(Y, decided, average=None)[::-1]
    )
    test = stats.mannwhitneyu(CHANCES[Y == 1], CHANCES[Y == 0], alternative="greater", method="asymptotic")
    assert found["p"] == pytest.approx(test.pvalue)
    wilson = stats.binomtest(int(decided[Y == 1].sum()), 9).proportion_ci(method="wilson")
    assert found["sensitivity_interval"] == pytest.approx(list(wilson))


@pytest.mark.parametrize(
    ("classes", "positive"),
    [(("ADHD", "Control"), "ADHD"), (("HC", "MDD"), "MDD"), (("AD", "healthy controls"), "AD"), (("0", "1"), "1")],
)
def test_sensitivity_is_that_for_the_patients(classes, positive):
    found = people([0, 1], np.full(2, float(classes.index(positive))), classes).summary()
    assert (found["positive"], found["sensitivity"], found["specificity"]) == (positive, 1, 0)


def test_a_perfect_score_keeps_an_interval_and_a_constant_one_is_not_significant():
    perfect = people(Y, Y.astype(float))
    for metric in METRICS:
        assert 0.5 < perfect.estimate(metric).low < 0.95
        assert perfect.estimate(metric)[::2] == pytest.approx((1, 1))
    assert people(Y, np.full(30, 0.4)).p == 1


def test_the_p_of_three_classes_is_that_of_shuffling_them():
    y = np.arange(36) % 3
    chances = softmax(noise(36, 3) + 0.3 * np.eye(3)[y], axis=1)
    study = people(y, chances, "abc")
    assert study.estimate("roc_auc").mean == pytest.approx(metrics.roc_auc_score(y, chances, multi_class="ovr"))
    ranks, random = stats.rankdata(chances, axis=0), np.random.default_rng(0)
    null = [ranks[range(36), random.permutation(y)].sum() for _ in range(10_000)]
    assert study.p == pytest.approx(np.mean(null >= ranks[range(36), y].sum()), abs=0.015)


@pytest.mark.parametrize("metric", METRICS)
def test_the_terms_have_the_score_as_their_mean(metric):
    study = people(Y, CHANCES)
    assert study.terms(metric).mean() == pytest.approx(study.scores[metric])


def test_four_patients_who_change_together_are_no_evidence():
    """One model says "patient" far more often, and is right on all four by luck. Neither knows anything."""
    y = np.array([1] * 4 + [0] * 16)
    eager, shy = people(y, 1.0 * (np.arange(20) < 12)), people(y, np.zeros(20))
    gaps = (eager.terms("balanced_accuracy") - shy.terms("balanced_accuracy")).to_numpy()
    swaps = np.array(list(itertools.product([1, -1], repeat=12))) @ gaps[:12]
    assert gaps.mean() == pytest.approx(0.25)
    assert paired_differences({"": gaps}, 1.0)[""].p == pytest.approx(np.mean(abs(swaps) >= gaps.sum()), abs=0.1)


def cross_validated(x, y, folds, bias=0.0):
    """Ridge regression with balanced classes. Also returns the weights of each fold."""
    values, weights = np.empty(len(y)), []
    for fold in set(folds):
        train = folds != fold
        counts = len(y[train]) / 2 / np.bincount(y[train])[y[train]]
        centre = counts @ x[train] / counts.sum()
        centred = x[train] - centre
        own = np.linalg.solve(
            centred.T * counts @ centred + 5 * np.eye(x.shape[1]), centred.T @ (counts * (2 * y[train] - 1))
        )
        values[~train] = (x[~train] - centre) @ own
        weights.append(own)
    return people(y, expit(3 * values + bias), cross_validated=True), weights


@pytest.mark.slow
@pytest.mark.parametrize(("patients", "controls"), [(4, 16), (10, 10), (40, 40)])
def test_the_tests_of_people_keep_their_level(patients, controls):
    """Two models see features of their own, and are equally good. In a third of the studies, one leans to a class."""
    random, y = np.random.default_rng(0), np.array([1] * patients + [0] * controls)
    found = {name: [] for name in ("p", "balanced_accuracy", "roc_auc", "interval misses")}
    for seed, (n_features, effect, bias) in itertools.product(
        range(400), [(6, 0, 0), (50, 0, 0), (6, 0, 0.7), (6, 0.5, 0), (6, 1, 0)]
    ):
        folds = deal(rows_by(y).values(), 5, seed)
        (one, fits), (other, _) = (
            cross_validated(random.normal(size=(len(y), n_features)) + effect * y[:, None], y, folds, sign * bias)
            for sign in (1, -1)
        )
        found["p"] += [one.p <= 0.05] * (not effect)
        for metric in ("balanced_accuracy", "roc_auc"):
            gaps = (one.terms(metric) - other.terms(metric)).to_numpy()
            found[metric].append(paired_differences({"": gaps}, shared_variance(metric, True))[""].p <= 0.05)
        area = np.mean([stats.norm.cdf(effect * own.sum() / np.linalg.norm(own) / 2**0.5) for own in fits])
        found["interval misses"].append(not one.estimate("roc_auc").low <= area <= one.estimate("roc_auc").high)
    rates = {name: np.mean(own) for name, own in found.items()}
    print(patients, controls, {name: f"{rate:.1%}" for name, rate in rates.items()})
    assert max(rates.values()) <= 0.05
