import numpy as np
import pytest
from sklearn import metrics

from eegjax.results.metrics import confusion, imbalanced, scores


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
    found = scores(labels, np.eye(4)[predicted])
    del found["roc_auc"]
    assert found == pytest.approx(
        {
            "balanced_accuracy": metrics.recall_score(labels, predicted, labels=np.unique(labels), average="macro"),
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


@pytest.mark.parametrize("shares", [(0.85, 0.15), (0.6, 0.3, 0.1)])
def test_roc_auc_equals_scikit_learn_with_ties(shares):
    rng, n_classes = np.random.default_rng(0), len(shares)
    labels = rng.choice(n_classes, 200, p=shares)
    votes = rng.integers(1, 5, (200, n_classes)) + np.eye(n_classes)[labels]
    p = votes / votes.sum(1, keepdims=True)
    expected = metrics.roc_auc_score(labels, p[:, 1] if n_classes == 2 else p, multi_class="ovr")
    assert scores(labels, p)["roc_auc"] == pytest.approx(expected)
    assert np.isnan(scores(labels * 0, p)["roc_auc"])


@pytest.mark.parametrize(
    ("subjects", "expected"),
    [
        ([(23, 22), (72, 61, 70, 66)], False),
        ([(13, 7), (10, 10), (9, 11)], False),
        ([(60, 40)], True),
        ([(85, 15), *[(50, 50)] * 8], True),
        ([(20, 0, 20)], False),
    ],
)
def test_what_counts_as_imbalanced(subjects, expected):
    assert imbalanced(np.repeat(range(len(sizes)), sizes) for sizes in subjects) == expected
