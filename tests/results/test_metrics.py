import numpy as np
import pytest
from scipy import stats
from sklearn import metrics

from eegjax.results.metrics import chance_threshold, confusion, scores


@pytest.mark.parametrize(
    ("true_classes", "predicted_classes"),
    [([0, 1, 2, 3], [0, 1, 2, 3]), ([0, 0, 0, 1], [0, 1]), ([0, 1, 2], [1]), ([0, 2], [0, 2, 3])],
    ids=["balanced", "imbalanced", "constant prediction", "absent classes"],
)
def test_scores_equal_scikit_learn(true_classes, predicted_classes):
    rng = np.random.default_rng(0)
    labels, predicted = rng.choice(true_classes, 97), rng.choice(predicted_classes, 97)
    precision, recall, f1, _ = metrics.precision_recall_fscore_support(
        labels, predicted, average="macro", zero_division=0
    )
    assert scores(labels, np.eye(4)[predicted]) == pytest.approx(
        {
            "accuracy": metrics.accuracy_score(labels, predicted),
            "kappa": metrics.cohen_kappa_score(labels, predicted),
            "precision": precision,
            "recall": recall,
            "f1": f1,
        }
    )
    expected = metrics.confusion_matrix(labels, predicted, labels=range(4))
    np.testing.assert_array_equal(confusion(labels, np.eye(4)[predicted]), expected)


def test_kappa_is_undefined_when_only_one_class_occurs():
    assert np.isnan(scores(np.zeros(5, int), np.eye(2)[[0] * 5])["kappa"])


@pytest.mark.parametrize("class_sizes", [(10, 10), (72, 72, 72, 72), (80, 20)])
def test_chance_threshold_is_the_first_significant_score(class_sizes):
    n, rate = sum(class_sizes), max(class_sizes) / sum(class_sizes)
    labels = np.repeat(range(len(class_sizes)), class_sizes)
    n_correct = round(n * chance_threshold(labels, len(class_sizes)))
    at, below = (stats.binomtest(k, n, rate, alternative="greater").pvalue for k in (n_correct, n_correct - 1))
    assert at <= 0.05 < below


def test_four_trials_cannot_beat_chance():
    assert np.isnan(chance_threshold(np.array([0, 1, 0, 1]), 2))
