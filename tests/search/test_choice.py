import numpy as np
import pytest
from scipy.special import softmax
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import balanced_accuracy_score, roc_auc_score

from eegjax.results import choice


def evidence(strengths, n_trials, seed=0):
    """Candidates whose log-odds are independent and calibrated, and as far apart as their strength says."""
    random, labels = np.random.default_rng(seed), np.arange(n_trials) % 2
    odds = [
        d * (random.normal(size=n_trials) + d * (labels - 0.5)) if d else random.normal(size=n_trials)
        for d in strengths
    ]
    return choice.Evidence(labels, softmax(np.stack([np.zeros_like(odds), odds], -1), axis=-1))


def ballot(*arguments, **options):
    labels, probabilities = evidence(*arguments, **options)
    return choice.Ballot(labels, np.log(probabilities))


def losers(own, *others):
    standings = [choice.standing(each, "accuracy") for each in (own, *others)]
    return choice.losers(standings[0], choice.pooled(standings), np.ones(len(own.probabilities), bool)).tolist()


def test_scores_are_the_metrics_on_the_trials_that_were_judged():
    labels, probabilities = evidence([1, 1, 1], 60)
    probabilities[1, 20:], probabilities[2] = np.nan, np.nan
    found = choice.standing(choice.Evidence(labels, probabilities), "roc_auc").scores
    expected = [roc_auc_score(labels, probabilities[0, :, 1]), roc_auc_score(labels[:20], probabilities[1, :20, 1])]
    np.testing.assert_allclose(found, [*expected, np.nan])
    found = choice.standing(choice.Evidence(labels, probabilities), choice.metric_for("auto")).scores
    assert found[0] == pytest.approx(balanced_accuracy_score(labels, probabilities[0].argmax(1)))


def test_only_a_clear_loser_is_dropped():
    assert losers(evidence([2, 1.5, 0], 400)) == [False, False, True]
    assert losers(evidence([1, 0.8, 0], 10)) == [False, False, False]


def test_other_subjects_can_drop_a_candidate_but_not_one_that_leads_here():
    others = [evidence([2, 0], 400, seed) for seed in (1, 2)]
    assert losers(evidence([1.5, 0], 12)) == [False, False]
    assert losers(evidence([1.5, 0], 12), *others) == [False, True]
    assert not losers(evidence([0, 3], 12), *others)[1]


def test_with_many_trials_the_weights_are_a_logistic_regressions():
    own = ballot([1, 1.5, 0.7], 20_000)
    expected = LogisticRegression(C=1e9, fit_intercept=False).fit(np.diff(own.votes)[..., 0].T, own.labels).coef_[0]
    np.testing.assert_allclose(choice.common_weights([own], np.full(3, 0.1), False), expected, rtol=0.05)


def test_with_few_trials_they_stay_near_the_common_ones_and_none_is_negative():
    own, common = ballot([1, 1, 1], 6), np.array([0.5, 0.5, 0.0])
    own.votes[2] *= -3
    np.testing.assert_allclose(choice.own_weights(own, common, np.ones(3, bool), False), common, atol=0.1)
    assert choice.own_weights(own, common, np.array([True, False, True]), False)[1:].tolist() == [0, 0]


def test_where_none_earns_a_weight_all_get_the_same():
    own = ballot([2, 2, 2], 200)
    weights = choice.own_weights(own._replace(labels=1 - own.labels), np.zeros(3), np.array([True, True, False]), True)
    assert weights.tolist() == [0.5, 0.5, 0]


def test_under_a_balanced_metric_naming_the_commonest_class_earns_nothing():
    labels = (np.arange(600) % 6 == 0).astype(int)
    own = choice.Ballot(labels, np.tile([1.0, -1.0], (1, 600, 1)))
    assert choice.common_weights([own], np.zeros(1), False) == pytest.approx(np.log(5) / 2, abs=0.05)
    assert choice.common_weights([own], np.zeros(1), True) == pytest.approx(0, abs=1e-6)
