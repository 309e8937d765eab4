"""`tslr` and `mdm` against pyRiemann's own pipelines."""

import json

import jax
import numpy as np
import pytest
from pyriemann.classification import MDM
from pyriemann.estimation import Covariances
from pyriemann.tangentspace import TangentSpace
from scipy import linalg, signal
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline

import eegjax
import eegjax.analysis
from eegjax.decoding.forward import Forward
from eegjax.layers.covariance import matrix_log
from eegjax.models.classical import caching
from tests.helpers import noise
from tests.tiny import python

both = pytest.mark.parametrize("name", ["tslr", "mdm"])


def pipeline(name, **regression):
    steps = [MDM()] if name == "mdm" else [TangentSpace(), LogisticRegression(**regression)]
    return make_pipeline(Covariances("oas"), *steps)


def mixed_sources(y, n_channels=6, n_samples=40, seed=0):
    """As in EEG, a few sources carry most of the power. Each class makes one a little louder."""
    sources = noise(len(y), n_channels, n_samples, seed=seed) * np.geomspace(30, 0.3, n_channels)[:, None]
    sources[np.arange(len(y)), y % n_channels] *= 1.2
    return (noise(n_channels, n_channels, seed=99) @ sources + 50).astype(np.float32)


def probabilities(model, fitted, x):
    return Forward(model, "none").probabilities({"fitted": fitted}, {}, x)


def average_reference(x):
    return x - x.mean(1, keepdims=True)


def two_flat_channels(x):
    return np.where(np.arange(x.shape[1])[:, None] < 2, np.float32(7.3), x)


THREE = np.arange(18) % 3
#: Training labels, channels and samples, and what happens to all trials.
CASES = {
    "plain": (THREE, (6, 40), None),
    "an average reference": (THREE, (6, 40), average_reference),
    "flat channels": (THREE, (6, 40), two_flat_channels),
    "tiny numbers": (THREE, (6, 40), lambda x: 1e-12 * x),
    "huge numbers": (THREE, (6, 40), lambda x: 1e9 * x),
    "two trials per class": (THREE[:6], (6, 40), None),
    "a class missing": (2 * (np.arange(12) % 2), (6, 40), None),
    "64 channels of all kinds": (THREE[:9], (64, 640), lambda x: two_flat_channels(average_reference(x))),
    "64 channels and an average reference": (THREE, (64, 640), average_reference),
    "fewer samples than channels": (THREE, (64, 20), None),
    "one channel": (THREE, (1, 40), None),
}
#: Each further shape is compiled anew.
SLOW = [case for case, (_, shape, _) in CASES.items() if shape != (6, 40)]


@both
@pytest.mark.parametrize("case", [pytest.param(c, marks=pytest.mark.slow if c in SLOW else ()) for c in CASES])
def test_float32_gives_pyriemanns_probabilities(name, case):
    y, shape, change = CASES[case]
    x, test = ((change or np.asarray)(mixed_sources(own, *shape, seed)) for seed, own in enumerate((y, THREE)))
    expected = np.zeros((len(test), 3))
    expected[:, np.unique(y)] = pipeline(name).fit(x.astype(float), y).predict_proba(test.astype(float))
    assert ((expected > 0.05) & (expected < 0.95)).any() and expected.std(0).max() > 1e-3
    model = eegjax.create_model(name, 3)
    np.testing.assert_allclose(probabilities(model, model.fit(x, y), test), expected, atol=2e-4)


def test_the_penalty_and_balanced_classes_are_scikit_learns():
    y = np.array([0] * 12 + [1] * 4 + [2] * 2)
    x, test, model = mixed_sources(y), mixed_sources(THREE, seed=1), eegjax.create_model("tslr", 3, penalty=4.0)
    expected = pipeline("tslr", C=0.25, class_weight="balanced").fit(x.astype(float), y).predict_proba(test)
    np.testing.assert_allclose(probabilities(model, model.fit_balanced(x, y), test), expected, atol=2e-4)


@both
def test_a_single_class_a_flat_trial_and_an_artefact_give_probabilities(name):
    x, model = mixed_sources(THREE), eegjax.create_model(name, 3)
    np.testing.assert_allclose(probabilities(model, model.fit(x, np.ones(18, int)), x), [[0, 1, 0]] * 18, atol=1e-9)
    x[0] = 7.3
    fitted = model.fit(x, THREE)
    assert jax.eval_shape(lambda tree: tree, {"fitted": fitted}) == jax.eval_shape(model.init, jax.random.key(0), x)
    x[1, 0, 5] = 1e9
    found = probabilities(model, fitted, x)
    assert np.isfinite(found).all()
    assert found[0].max() < 0.5


@jax.enable_x64()
@pytest.mark.filterwarnings("ignore:logm result")
@pytest.mark.parametrize("values", [(0.1, 1, 2, 50), (2, 2, 2 + 1e-13, 50)])
def test_the_logarithms_derivative_allows_equal_eigenvalues(values):
    rotation, direction = np.linalg.qr(noise(4, 4))[0], noise(4, 4, seed=1) + noise(4, 4, seed=1).T
    matrix = rotation @ np.diag(values) @ rotation.T
    expected = (linalg.logm(matrix + 1e-6 * direction) - linalg.logm(matrix - 1e-6 * direction)) / 2e-6
    gradient = jax.jit(jax.grad(lambda matrix: (matrix_log(matrix) * direction).sum()))(matrix)
    np.testing.assert_allclose(gradient, expected, atol=1e-6)


@both
def test_other_labels_reuse_the_covariances_and_other_trials_do_not(name, monkeypatch):
    x, model, shuffled = mixed_sources(THREE, seed=5), eegjax.create_model(name, 3), np.sort(THREE)
    expected = pipeline(name).fit(x.astype(float), shuffled).predict_proba(x.astype(float))
    model.fit(x, THREE)
    monkeypatch.setattr("eegjax.models.classical.riemann.oas_shrinkage", lambda *_: 1 / 0)
    np.testing.assert_allclose(probabilities(model, model.fit(x.copy(), shuffled), x), expected, atol=2e-4)
    x[-1, -1, -1] += 1
    with pytest.raises(ZeroDivisionError):
        model.fit(x, THREE)


def test_the_result_that_was_used_longest_ago_is_forgotten(monkeypatch):
    monkeypatch.setattr(caching, "MOST_BYTES", 16)
    computed = []
    copy = caching.cached_by_content(lambda x: computed.append(x[0]) or x.copy())
    for value in (1, 2, 1, 3, 1, 2):
        assert copy(np.array([value], float)) == value
    assert computed == [1, 2, 3, 2]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Flat channels")
@both
def test_a_filter_bank_from_training_to_analysis_and_a_bare_process(name, tmp_path):
    y, bank = np.arange(60) % 2, ((8, 16), (16, 30))
    x = two_flat_channels(mixed_sources(y, n_samples=200))
    trials = eegjax.Trials.from_arrays(x, y, sfreq=100, part=["train"] * 40 + ["test"] * 20)
    settings = {"preprocess.bank": bank, "preprocess.filter": "butterworth", "preprocess.scale": "none"}
    eegjax.fit("own_data", trials, settings=settings | {"model.name": name, "seeds": 0}, workdir=tmp_path / "run")
    filters = [signal.butter(4, band, "bandpass", fs=100, output="sos") for band in bank]
    stacked = np.concatenate([signal.sosfiltfilt(sections, x.astype(float)) for sections in filters], axis=1)
    expected = pipeline(name).fit(stacked[:40], y[:40]).predict_proba(stacked[40:])

    decoder = eegjax.restore(tmp_path / "run").decoder()
    np.testing.assert_allclose(decoder.predict_proba(x[40:]), expected, atol=2e-4)
    classifier = eegjax.EEGClassifier(name, sfreq=100, config=settings).fit(x[:40], y[:40])
    np.testing.assert_allclose(classifier.predict_proba(x[40:]), expected, atol=2e-4)

    importance = eegjax.analysis.importance(decoder, trials, "gradient").query("by == 'electrode'")["importance"]
    assert np.isfinite(importance).all() and importance.abs().max() > 0.01

    eegjax.export_decoder(decoder, tmp_path / "decoder")
    np.save(tmp_path / "x.npy", stacked[40:].astype(np.float32))
    code = "import jax, numpy; f = jax.export.deserialize(bytearray(open('decoder', 'rb').read()))"
    exported = python(f"{code}; print(f.call(numpy.load('x.npy')).tolist())", cwd=tmp_path)
    np.testing.assert_allclose(json.loads(exported), expected, atol=2e-4)
