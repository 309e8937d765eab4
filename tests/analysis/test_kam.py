import copy
from dataclasses import replace

import numpy as np
import pytest

from eegjax import analysis
from tests.analysis.planted import as_trials, untrained
from tests.helpers import noise


@pytest.fixture(scope="module")
def decoder():
    config = {"model.name": "kamnet", "model.attention": "kam", "model.heads": 2}
    return with_alpha(untrained(config, n_samples=16, classes=("a", "b", "c"), seeds=(0,)), [0.02, 0.06])


@pytest.fixture(scope="module")
def trials(decoder):
    return as_trials(decoder, 30 * noise(60, 8, 16), np.arange(60) % 3)


def with_alpha(decoder, alpha):
    variables = copy.deepcopy(decoder.members[0].variables)
    variables["params"]["attention"]["alpha"] = np.float32(alpha)
    return replace(decoder, members=(decoder.members[0]._replace(variables=variables),))


def test_alphas_are_read_by_head(decoder):
    assert analysis.alphas(decoder).set_index("head")["alpha"].to_dict() == pytest.approx({0: 0.02, 1: 0.06})


def test_accuracy_is_that_of_a_model_with_this_alpha(decoder, trials):
    predicted = with_alpha(decoder, [1.5, 1.5]).predict_proba(trials).argmax(-1)
    other = with_alpha(decoder, [0, 0]).predict_proba(trials).argmax(-1)
    found = analysis.alpha_accuracy(decoder, replace(trials, y=predicted), [0, 1.5])
    assert list(found["accuracy"]) == [np.mean(other == predicted), 1]
    assert found["accuracy"][0] < 1
    assert found[f"accuracy_{'abc'[predicted[0]]}"][0] == np.mean(other[predicted == predicted[0]] == predicted[0])


@pytest.mark.parametrize(("values", "alpha"), [(None, (0.02, 0.06)), ([0.1], (0.1, 0.1))])
def test_gradients_match_finite_differences(decoder, trials, values, alpha):
    above, below = (
        analysis.activations(with_alpha(decoder, np.add(alpha, step)), trials, "head")["head"][0]
        for step in (2e-4, -2e-4)
    )
    found = analysis.alpha_gradients(decoder, trials, values).pivot(index="trial", columns="class", values="gradient")
    np.testing.assert_allclose(found, (above - below) / 4e-4, atol=0.01 * abs(found).max().max())
