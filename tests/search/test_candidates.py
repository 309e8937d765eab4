import jax
import numpy as np
import pytest
from pyriemann.tangentspace import tangent_space
from scipy import signal
from sklearn.linear_model import LogisticRegression

from eegjax.layers.filterbank import band_covariances, zero_phase
from eegjax.models.classical.band_tangent import BandTangent
from eegjax.models.classical.evoked import Evoked
from tests.helpers import noise

Y = np.arange(40) % 2
TIME = np.arange(200) / 100


def fitted(model, x, y=Y):
    variables = {"fitted": model.fit(np.asarray(jax.jit(model.transform)(x)), y)}
    return lambda new: np.exp(jax.jit(model.apply)(variables, new))


def with_rhythm(seed):
    x = noise(40, 4, 200, seed=seed)
    x[:, 1:3] += (Y[:, None] * np.sin(2 * np.pi * 11 * TIME + noise(40, 1, seed=seed + 1) * 3))[:, None]
    return x


def with_potential(seed):
    x = noise(40, 4, 200, seed=seed) + 5 * noise(40, 1, 200, seed=seed + 1)
    x[:, 2] += Y[:, None] * 2 * np.exp(-(((TIME - 0.5) / 0.1) ** 2))
    return x


def test_the_filter_is_a_butterworth_run_both_ways_and_ignores_an_offset():
    x = noise(2, 2, 4000)
    expected = signal.sosfiltfilt(signal.butter(4, (8, 14), "band", fs=1000, output="sos"), x)
    found = zero_phase(x + 500, (8.0, 14.0), 1000.0)
    np.testing.assert_allclose(found[..., 1500:-1500], expected[..., 1500:-1500], atol=1e-3)


@pytest.mark.parametrize("length", [7, 200])
def test_band_covariances_are_those_of_the_filtered_signal(length):
    x, bands = noise(3, 4, length) + 500, ((9.0, 11.0), (14.0, 30.0), (40.0, 70.0))
    filtered = np.stack([zero_phase(x, band, 100.0) for band in bands], axis=1)
    expected = filtered @ filtered.mT / length
    np.testing.assert_allclose(jax.jit(lambda x: band_covariances(x, bands, 100.0))(x), expected, rtol=1e-3, atol=1e-6)


def test_with_all_filters_it_is_the_tangent_space_at_the_mean():
    x, model = with_rhythm(0), BandTangent(2, 100.0, bands=((4.0, 30.0),))
    covariances = np.asarray(model.transform(x), float)
    vectors = tangent_space(covariances, covariances.mean(0))
    expected = LogisticRegression().fit(vectors, Y).predict_proba(vectors)
    np.testing.assert_allclose(fitted(model, x)(x), expected, atol=2e-3)


@pytest.mark.parametrize(
    ("model", "make"),
    [(BandTangent(2, 100.0, stretches=2, filters=1), with_rhythm), (Evoked(2, 100.0, penalty=0.1), with_potential)],
    ids=["rhythm", "potential"],
)
def test_it_finds_what_was_planted_despite_artefacts_and_flat_signals(model, make):
    x, new = make(0), make(5)
    x[0, 0] *= 1000
    x[1] = x[:, 3] = new[:, 3] = new[0] = 0
    probabilities = fitted(model, x)(new)
    assert np.isfinite(probabilities).all()
    assert np.mean(probabilities.argmax(1) == Y) > 0.9
