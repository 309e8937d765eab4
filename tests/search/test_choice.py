import numpy as np
import pytest
from scipy.special import softmax
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import balanced_accuracy_score, roc_auc_score

from eegjax.search import selection as choice
from eegjax.search import stacking


def held_out(strengths, n_trials, seed=0):
    """Candidates whose log-odds are independent and calibrated, and as far apart as their strength says."""
    random, labels = np.random.default_rng(seed), np.arange(n_trials) % 2
    odds = [
        d * (random.normal(size=n_trials) + d * (labels - 0.5)) if d else random.normal(size=n_trials)
        for d in strengths
    ]
    return choice.HeldOut(labels, softmax(np.stack([np.zeros_like(odds), odds], -1), axis=-1))


def stack(given, remaining=None):
    return stacking.stack(given, np.array(remaining or [True] * len(given.probabilities)))


def weights(own, *others, balanced=False):
    return stacking.own_weights(own, stacking.common_weights([own, *others], balanced), balanced)


def losers(own, *others):
    subjects = [choice.inner_scores(each, "accuracy") for each in (own, *others)]
    return choice.losers(subjects[0], choice.pooled(subjects), np.ones(len(own.probabilities), bool)).tolist()


def test_scores_are_the_metrics_on_the_trials_that_were_judged():
    labels, probabilities, _ = held_out([1, 1, 1], 60)
    probabilities[1, 20:], probabilities[2] = np.nan, np.nan
    found = choice.inner_scores(choice.HeldOut(labels, probabilities), "roc_auc").scores
    expected = [roc_auc_score(labels, probabilities[0, :, 1]), roc_auc_score(labels[:20], probabilities[1, :20, 1])]
    np.testing.assert_allclose(found, [*expected, np.nan])
    found = choice.inner_scores(choice.HeldOut(labels, probabilities), choice.metric_for("auto")).scores
    assert found[0] == pytest.approx(balanced_accuracy_score(labels, probabilities[0].argmax(1)))


def test_only_a_clear_loser_is_dropped():
    assert losers(held_out([2, 1.5, 0], 400)) == [False, False, True]
    assert losers(held_out([1, 0.8, 0], 10)) == [False, False, False]


def test_other_subjects_can_drop_a_candidate_but_not_one_that_leads_here():
    others = [held_out([2, 0], 400, seed) for seed in (1, 2)]
    assert losers(held_out([1.5, 0], 12)) == [False, False]
    assert losers(held_out([1.5, 0], 12), *others) == [False, True]
    assert not losers(held_out([0, 3], 12), *others)[1]


def test_with_many_trials_the_weights_are_a_logistic_regressions():
    given = held_out([1, 1.5, 0.7], 20_000)
    odds = np.diff(np.log(given.probabilities + np.exp(-6)))[..., 0].T
    expected = LogisticRegression(C=1e9, fit_intercept=False).fit(odds, given.labels).coef_[0]
    np.testing.assert_allclose(weights(stack(given)), expected, rtol=0.05)


def test_a_confident_candidate_counts_no_more_than_a_timid_one():
    labels, probabilities, _ = held_out([0.6, 0.6], 60)
    timid = np.stack([probabilities[0], softmax(np.log(probabilities[1]) / 2, axis=-1)])
    before, after = (weights(stack(choice.HeldOut(labels, each))) for each in (probabilities, timid))
    np.testing.assert_allclose(after, before * [1, 2], rtol=0.02)
    assert before.all()


def test_other_subjects_decide_where_trials_are_few_and_own_trials_where_they_are_many():
    others = [stack(held_out([2, 0], 400, seed)) for seed in range(1, 9)]
    assert [weights(stack(held_out([0, 2], n)), *others).argmax() for n in (6, 2000)] == [0, 1]


def test_a_dropped_candidate_and_one_that_is_always_wrong_get_no_weight():
    given = held_out([2, 2, 2], 100)
    given.probabilities[2] = given.probabilities[2, :, ::-1].copy()
    assert (weights(stack(given, [True, False, True])) > 0).tolist() == [True, False, False]


@pytest.mark.parametrize("judged", [True, False], ids=["all wrong", "no trial judged"])
def test_where_none_earns_a_weight_those_in_the_running_count_equally(judged):
    labels, probabilities, _ = held_out([2, 2, 2], 200)
    own = stack(choice.HeldOut(1 - labels, probabilities * (1 if judged else np.nan)), [True, True, False])
    shares = weights(own, balanced=True) * own.spreads
    np.testing.assert_allclose(shares / shares.sum(), [0.5, 0.5, 0])


def test_under_a_balanced_metric_naming_the_commonest_class_earns_nothing():
    labels = (np.arange(60_000) % 6 == 0).astype(int)
    own = stack(choice.HeldOut(labels, np.tile([0.8, 0.2], (1, len(labels), 1))))
    assert weights(own) == pytest.approx(np.log(5) / np.log(4), abs=0.02)
    assert stacking.common_weights([own], True) == pytest.approx(0, abs=0.002)
