import jax
import numpy as np
import pytest
from scipy import linalg, signal, stats
from scipy.special import expit

from eegjax import create_model
from eegjax.models.classical.csp import csp_filters
from tests.helpers import noise

BANDS = ((8, 12), (16, 20), (24, 28))


def rhythms(n_trials, n_channels, n_classes, seed, strength=0.5):
    """Noise with a 10 Hz rhythm that the class places on a channel, or lacks."""
    y = np.arange(n_trials) % n_classes
    phase = noise(n_trials, 1, 1, seed=seed + 100) * 10
    rhythm = np.sin(2 * np.pi * 10 * np.arange(200) / 100 + phase)
    return noise(n_trials, n_channels, 200, seed=seed) + strength * np.eye(n_classes, n_channels)[
        y, :, None
    ] * rhythm, y


def fit_and_predict(model, x, y, test):
    fitted = model.fit(np.asarray(jax.jit(model.transform)(x)), y)
    at_init = jax.eval_shape(model.init, jax.random.key(0), x)
    assert jax.eval_shape(lambda: {"fitted": fitted}) == at_init
    return np.exp(jax.jit(model.apply)({"fitted": fitted}, test))


def plain_csp(x, is_target):
    covariances = np.array([np.cov(trial) / np.trace(np.cov(trial)) for trial in x])
    target, rest = covariances[is_target].mean(0), covariances[~is_target].mean(0)
    return linalg.eigh(target, target + rest)[1].T[::-1]


def test_csp_solves_the_generalised_eigenproblem():
    x, y = rhythms(20, 6, 3, seed=0)
    np.testing.assert_allclose(abs(csp_filters(x, y == 1, 2, 1)), abs(plain_csp(x, y == 1)[[0, 1, -1]]), atol=1e-9)


def test_csp_ignores_what_an_average_reference_removed():
    x, y = rhythms(20, 4, 2, seed=0)
    filters = csp_filters((x - x.mean(1, keepdims=True)).astype("f4"), y == 0, 2, 2)
    assert filters.any(1).tolist() == [True, True, False, True]
    np.testing.assert_allclose(filters.sum(1), 0, atol=1e-5)


def plain_posterior(x, is_target, test):
    """One class against the rest, with exact Parzen densities. `x` and `test` are (band, trial, channel, time)."""
    filters = [plain_csp(band, is_target)[[0, 1, -2, -1]] for band in x]

    def features(x):
        variances = [(w @ band).var(-1) for w, band in zip(filters, x, strict=True)]
        return np.hstack([np.log(v / v.sum(1, keepdims=True)) for v in variances]).T

    def evidence(values, at):
        target, rest = (stats.gaussian_kde(values[chosen], "silverman") for chosen in (is_target, ~is_target))
        return target.logpdf(at) - rest.logpdf(at)

    prior, known, new = np.log(is_target.sum() / (~is_target).sum()), features(x), features(test)
    entropy = [stats.bernoulli(expit(prior + evidence(values, values))).entropy().mean() for values in known]
    best = {j for i in np.argsort(entropy)[:2] for j in (i, i // 4 * 4 + 3 - i % 4)}
    return expit(prior + sum(evidence(known[i], new[i]) for i in best))


@jax.enable_x64()
def test_posteriors_equal_the_method_written_plainly():
    (x, y), (test, _) = rhythms(60, 5, 3, 0, strength=0.2), rhythms(12, 5, 3, 1, strength=0.2)
    model = create_model("fbcsp", 3, sfreq=100, bands=BANDS, selected=2)
    edges = [([low, high], [low - 2, high + 2]) for low, high in BANDS]
    bank = [
        signal.cheby2(signal.cheb2ord(inner, outer, 3, 30, fs=100)[0], 30, outer, "bandpass", fs=100, output="sos")
        for inner, outer in edges
    ]
    known, new = ([signal.sosfilt(sections, trials) for sections in bank] for trials in (x, test))
    expected = np.array([plain_posterior(known, y == label, new) for label in range(3)]).T
    np.testing.assert_allclose(fit_and_predict(model, x, y, test), expected / expected.sum(1, keepdims=True), atol=0.01)


@pytest.mark.parametrize(("n_channels", "n_classes"), [(1, 2), (3, 4)])
def test_decodes_a_planted_rhythm_from_few_channels(n_channels, n_classes):
    (x, y), (test, truth) = (rhythms(48, n_channels, n_classes, seed, strength=1) for seed in (0, 1))
    probabilities = fit_and_predict(create_model("fbcsp", n_classes, sfreq=100, bands=BANDS), x, y, test)
    assert (probabilities.argmax(1) == truth).mean() > 0.9


def test_flat_trials_leave_the_class_frequencies_even_with_a_class_missing():
    x = np.zeros((4, 2, 50), "f4")
    probabilities = fit_and_predict(create_model("fbcsp", 3, bands=BANDS), x, np.array([0, 0, 0, 1]), x)
    np.testing.assert_allclose(probabilities, [[0.75, 0.25, 0]] * 4, atol=1e-5)
