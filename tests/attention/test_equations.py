"""The modules and options that braindecode lacks, and the sums that we rearranged, against plain NumPy."""

import jax
import numpy as np
import pytest
from scipy import fft, ndimage, signal, special, stats
from scipy.spatial.distance import cdist
from scipy.special import expit

from eegjax.attention import ATTENTION
from eegjax.layers import Mode
from eegjax.layers.weights import constrain
from tests.helpers import noise, random_variables

X = noise(3, 8, 10)


def run(name, **options):
    """The output, the parameters, what was recorded, and the tracked statistics."""
    module = ATTENTION.get(name)(**options)
    with jax.enable_x64():
        variables = random_variables(module, X, Mode())
        y, state = jax.jit(lambda v, x: module.apply(v, x, Mode(), mutable=["intermediates"]))(variables, X)
    recorded = {key: np.asarray(value) for key, (value,) in state["intermediates"].items()}
    return np.asarray(y), variables["params"], recorded, variables.get("batch_stats")


def dense(p, s):
    return s @ p["kernel"].reshape(len(p["kernel"]), -1).T + p.get("bias", 0)


def mlp(p, s):
    return dense(p["excite"]["expand"], np.maximum(dense(p["excite"]["reduce"], s), 0))


def assert_close(actual, expected):
    np.testing.assert_allclose(actual, expected, atol=1e-10)


def assert_gated(y, recorded, gate):
    assert np.ptp(gate, axis=0).max() > 1e-3, "the gate ignores the input"
    assert_close(recorded["gate"], gate)
    assert_close(y, X * gate[..., None])


@pytest.mark.parametrize(("name", "squeezed"), [("se", X.mean(-1)), ("se_l2", np.linalg.norm(X, axis=-1))])
def test_se_with_biases(name, squeezed):
    y, p, recorded, _ = run(name, reduction=1, bias=True)
    assert_gated(y, recorded, expit(mlp(p, squeezed)))


def test_fca_gives_each_group_of_maps_its_frequency():
    y, p, recorded, _ = run("fca", frequencies=(0, 7, 2))
    spectrum = fft.dct(X, norm="ortho")
    assert_gated(y, recorded, expit(mlp(p, spectrum[:, range(8), [0, 0, 0, 7, 7, 7, 2, 2]])))


def test_gct_gap():
    y, p, recorded, _ = run("gct_gap")
    s = p["alpha"] * X.mean(-1)
    normalised = s / np.sqrt((s**2).mean(-1, keepdims=True) + 1e-5)
    assert_gated(y, recorded, 1 + np.tanh(p["gamma"] * normalised + p["beta"]))


def test_gct_starts_as_the_identity():
    y, _ = jax.jit(ATTENTION.get("gct")().init_with_output)(jax.random.key(0), X, Mode())
    np.testing.assert_array_equal(y, X.astype("f4"))


def normalise(z, p, tracked):
    mean, variance = tracked["norm"]["mean"][:, None], tracked["norm"]["var"][:, None]
    return (z - mean) / np.sqrt(variance + 1e-5) * p["norm"]["scale"][:, None] + p["norm"]["bias"][:, None]


def test_gsop_with_the_sigmoid_of_the_paper():
    y, p, recorded, tracked = run("gsop", sigmoid=True)
    covariance = normalise(np.array([np.cov(dense(p["reduce"], trial.T).T) for trial in X]), p, tracked)
    rows = (np.repeat(covariance, 4, axis=1) * p["rowwise"]["kernel"][:, 0]).sum(-1) + p["rowwise"]["bias"]
    assert_gated(y, recorded, expit(dense(p["expand"], rows)))


def test_encnet_equals_its_sum_of_residuals():
    y, p, recorded, tracked = run("encnet", codewords=3)
    residual = X[:, None] - p["codewords"][..., None]
    assignment = special.softmax(p["smoothing"][:, None] * (residual**2).sum(2), axis=1)
    encoded = normalise((assignment[:, :, None] * residual).sum(-1), p, tracked)
    assert_gated(y, recorded, expit(dense(p["excite"], np.maximum(encoded, 0).mean(1))))


@pytest.mark.parametrize("descriptors", [("entropy",), ("max", "mean")])
def test_subsets_of_catlite(descriptors):
    y, p, recorded, _ = run("catlite", reduction=1, descriptors=descriptors)
    entropy = stats.entropy(special.softmax(X, axis=-1), axis=-1)
    described = {
        "mean": X.mean(-1),
        "max": ndimage.gaussian_filter1d(X, 1, mode="constant", radius=2).max(-1),
        "entropy": (entropy - entropy.min(-1, keepdims=True)) / np.ptp(entropy, axis=-1, keepdims=True),
    }
    terms = [weight * mlp(p, described[name]) for weight, name in zip(p["map_weights"], descriptors, strict=True)]
    assert_gated(y, recorded, expit(sum(terms)))


def test_cbam_with_a_square_kernel_is_that_of_an_image_with_one_row():
    y, p, recorded, _ = run("cbam", reduction=2, kernel_size=7, bias=True, kernel_bias=False, square_kernel=True)
    z = X * expit(mlp(p, X.mean(-1)) + mlp(p, X.max(-1)))[..., None]
    by_mean, by_max = p["over_time"]["kernel"][0]
    filtered = [
        signal.correlate(trial.mean(0)[None], by_mean, "same") + signal.correlate(trial.max(0)[None], by_max, "same")
        for trial in z
    ]
    assert_close(recorded["time_gate"], expit(filtered))
    assert_close(y, z * expit(filtered))


@pytest.mark.parametrize(("over", "heads"), [("time", 1), ("time", 3), ("maps", 2)])
def test_kam(over, heads):
    module, alphas = ATTENTION.get("kam")(heads=heads, over=over), np.array([0.05, -0.02, 1.5])[:heads]
    with jax.enable_x64():
        y = np.asarray(jax.jit(module.apply)({"params": {"alpha": alphas}}, X, Mode()))
    for before, after in zip(*((X.mT, y.mT) if over == "time" else (X, y)), strict=True):
        parts = zip(np.array_split(before, heads, axis=1), alphas, strict=True)
        attended = [np.exp(-alpha * cdist(part, part, "sqeuclidean")) @ part for part, alpha in parts]
        assert_close(after, before + np.hstack(attended))


def test_kam_stays_finite_on_an_artefact_with_a_negative_alpha():
    def loss(alpha, x):
        return (ATTENTION.get("kam")().apply({"params": {"alpha": alpha}}, x, Mode()) ** 2).mean()

    results = jax.jit(jax.value_and_grad(loss, (0, 1)))(np.array([-0.1]), 100 * X)
    assert all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(results))


@pytest.mark.parametrize(("options", "start", "ends"), [({}, 0.01, [-0.1, 2]), ({"alpha_bounds": (1, 3)}, 1, [1, 3])])
def test_alpha_starts_and_stays_within_its_bounds(options, start, ends):
    variables = jax.jit(ATTENTION.get("kam")(heads=2, **options).init)(jax.random.key(0), X, Mode())
    np.testing.assert_allclose(variables["params"]["alpha"], start)
    np.testing.assert_allclose(constrain({"alpha": np.array([-9.0, 9.0])}, variables["bounds"])["alpha"], ends)


@pytest.mark.parametrize("heads", [4, 3])
def test_qkv(heads):
    y, p, recorded, _ = run("qkv", heads=heads)
    queries, keys, values = (np.split(part, heads, -1) for part in np.split(dense(p["project"], X.mT), 3, -1))
    scores = [query @ key.mT for query, key in zip(queries, keys, strict=True)]
    attended = np.concatenate([score @ value for score, value in zip(scores, values, strict=True)], -1)
    assert_close(recorded["scores"], np.stack(scores, 1))
    assert_close(y, dense(p["join"], attended).mT)
