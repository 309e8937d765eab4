"""Balanced accuracy where subjects or folds lack classes."""

import numpy as np
import pytest
from sklearn.metrics import balanced_accuracy_score

from eegjax.report.topics.run import subject_table
from eegjax.report.verdict import verdict_of
from eegjax.results.ranking import rank
from tests.results.synthetic import made_up_record, member


def decided(subject, labels, predicted, seed=0, fold=0):
    found = {"labels": np.array(labels), "probabilities": np.eye(2, dtype=np.float32)[predicted]}
    return member(subject, seed, fold, n_test=len(labels), **found)


def study(y, predicted):
    members = [decided(f"{i}", [y[i]] * 10, [predicted[i]] * 10, seed) for i in range(len(y)) for seed in (0, 1)]
    return made_up_record(members, metric="balanced_accuracy")


PEOPLE = np.array([1] * 4 + [0] * 16)
GUESSES = {"control": 0 * PEOPLE, "some": np.array([1, 1, 1, 0] + [0] * 14 + [1] * 2)}


@pytest.mark.parametrize("name", GUESSES)
def test_with_one_label_per_person_it_is_that_over_all_people(name):
    record, expected = study(PEOPLE, GUESSES[name]), balanced_accuracy_score(PEOPLE, GUESSES[name])
    means = [record.summary[f"{kind}balanced_accuracy_mean"] for kind in ("", "ensemble_")]
    assert means == pytest.approx([expected] * 2)
    assert f"{100 * expected:.1f}%" in verdict_of(record)
    assert subject_table(record).data["balanced_accuracy"].iloc[-1] == pytest.approx(expected)


def test_a_comparison_of_such_runs_has_the_difference_of_those():
    index = {"title": "", "baseline": "control", "runs": [{"name": name} for name in GUESSES]}
    ranking = rank(index, {name: study(PEOPLE, guess) for name, guess in GUESSES.items()})
    assert ranking.differences["some"].mean == pytest.approx(balanced_accuracy_score(PEOPLE, GUESSES["some"]) - 0.5)


def test_a_constant_guess_scores_a_half_where_folds_have_one_class_each():
    members = [decided("1", [fold % 2] * 10, [0] * 10, fold=fold) for fold in range(5)]
    assert made_up_record(members, metric="balanced_accuracy").table["balanced_accuracy"].tolist() == [0.5] * 5
