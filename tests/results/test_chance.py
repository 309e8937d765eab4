import numpy as np
import pytest
from scipy import stats
from sklearn.dummy import DummyClassifier
from sklearn.metrics import cohen_kappa_score, get_scorer, make_scorer

from eegjax.results.chance import chance_level, chance_threshold
from eegjax.results.metrics import METRICS, scores


def trials(*class_sizes):
    labels = np.repeat(range(len(class_sizes)), class_sizes)
    return labels, np.arange(len(labels))


@pytest.mark.parametrize("class_sizes", [(10, 10), (72, 72, 72, 72), (80, 20)])
def test_the_threshold_of_accuracy_is_the_first_significant_score(class_sizes):
    n, rate = sum(class_sizes), max(class_sizes) / sum(class_sizes)
    n_correct = round(n * chance_threshold("accuracy", [trials(*class_sizes)]))
    at, below = (stats.binomtest(k, n, rate, alternative="greater").pvalue for k in (n_correct, n_correct - 1))
    assert at <= 0.05 < below


@pytest.mark.parametrize("metric", METRICS)
def test_the_chance_level_is_the_score_of_a_classifier_that_ignores_the_signal(metric):
    folds = [trials(50, 30, 20), trials(14, 4, 2)]
    scorer = make_scorer(cohen_kappa_score) if metric == "kappa" else get_scorer(metric.replace("auc", "auc_ovr"))
    expected = [scorer(DummyClassifier().fit(x, y), x, y) for y, x in folds]
    assert chance_level(metric, folds[:1]) == pytest.approx(expected[0])
    assert chance_level(metric, folds) == pytest.approx(np.mean(expected))


def test_balancing_changes_nothing_for_equal_classes():
    folds = [trials(24, 24, 24)]
    assert chance_threshold("balanced_accuracy", folds) == chance_threshold("accuracy", folds)


def test_the_threshold_of_roc_auc_is_that_of_the_exact_rank_test():
    u = int(np.ceil(chance_threshold("roc_auc", [trials(51, 9)]) * 51 * 9))

    def p(u):
        beaten = np.diff(np.linspace(0, u, 10).round())
        return stats.mannwhitneyu(beaten - np.linspace(0.1, 0.9, 9), range(51), alternative="greater", method="exact")[
            1
        ]

    assert p(u) <= 0.05 < p(u - 2)


@pytest.mark.parametrize("metric", METRICS)
def test_four_trials_cannot_beat_chance(metric):
    assert np.isnan(chance_threshold(metric, [trials(2, 2)]))


@pytest.mark.parametrize("metric", METRICS)
def test_windows_of_a_clip_count_once(metric):
    labels, clips = trials(25, 15)
    windows = np.repeat(labels, 9), np.repeat(clips, 9)
    assert chance_threshold(metric, [windows]) == pytest.approx(chance_threshold(metric, [(labels, clips)]))


def share_above_chance(class_sizes, guesses, most_windows, n_folds, n_subjects):
    """Of simulated subjects whose guesses ignore the label, and are the same for all windows of a clip."""
    rng, (labels, clips) = np.random.default_rng(0), trials(*class_sizes)
    clips = np.repeat(clips, rng.integers(1, most_windows + 1, len(clips)))
    folds = [(labels[own], own) for own in (clips[clips % n_folds == fold] for fold in range(n_folds))]
    found = []
    for _ in range(n_subjects):
        votes = np.exp(np.log(guesses) + rng.gumbel(size=(len(labels), len(guesses))))
        p = votes / votes.sum(1, keepdims=True)
        found.append(np.mean([[scores(y, p[own])[metric] for metric in METRICS] for y, own in folds], axis=0))
    return (np.array(found) >= [chance_threshold(metric, folds) for metric in METRICS]).mean(0)


@pytest.mark.parametrize("n_subjects", [400, pytest.param(10_000, marks=pytest.mark.slow)])
@pytest.mark.parametrize(
    "design",
    [
        ((40, 40), (0.5, 0.5), 12, 1),
        ((85, 15), (0.5, 0.5), 1, 1),
        ((85, 15), (0.85, 0.15), 1, 1),
        ((85, 15), (0.9, 0.1), 5, 2),
        ((90, 60, 10), (0.25, 0.25, 0.5), 1, 1),
    ],
)
def test_guessing_reaches_no_threshold_more_than_once_in_twenty(design, n_subjects):
    shares = share_above_chance(*design, n_subjects)
    print(design, dict(zip(METRICS, shares.tolist(), strict=True)))
    assert 0.005 < shares.max() <= 0.05 + 2 * np.sqrt(0.05 * 0.95 / n_subjects)
