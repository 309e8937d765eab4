"""Parameter counts, and what is new in each model against its equation in NumPy."""

import jax
import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import expit, softmax

from eegjax import create_model
from eegjax.layers import Mode
from eegjax.layers.centres import CentreLoss
from eegjax.models.networks.adfcnn import FullStem, MapAttention
from eegjax.models.networks.stascnn import MinMaxAttention
from eegjax.models.networks.tsseffnet import DB4, wavelet_bands, wavelet_step
from eegjax.ops.shapes import WindowTooShort
from tests.helpers import count_params, noise, random_variables

TRAIN = Mode(train=True)
#: The electrodes and classes of Zhao et al.'s Table 7.
TABLE_7 = [(22, 4), (3, 2), (62, 2), (16, 2)]


@pytest.fixture(autouse=True)
def float64():
    with jax.enable_x64():
        yield


@pytest.mark.parametrize(
    ("name", "options", "counts"),
    [
        ("msattnet", {}, [41674, 13563, 113204, 31826]),
        ("fbcnet", {"windows": 3}, [10660, 3458, 20450, 7202]),
        ("fbmsnet", {"windows": 3}, [15079, 7877, 24869, 11621]),
        ("ifnet", {"windows": 6}, [10884, 7682, 15234, 9346]),
        ("tsfcnet", {}, [43981, 8267, 114467, 31667]),
        ("adfcnn", {}, [4852, 2666, 6914, 3602]),
        ("dmsacnn", {}, [27724, 14642, 21722, 16202]),
    ],
)
def test_counts_at_the_shapes_of_zhao_et_al(name, options, counts):
    assert [count_params(create_model(name, n, **options), c, 750) for c, n in TABLE_7] == counts


@pytest.mark.parametrize(
    ("name", "options", "n_classes", "shape", "count"),
    [
        ("fbcnet", {"windows": 2}, 3, (59, 750), 19587),
        ("stascnn", {}, 3, (59, 750), 102869),
        ("tsseffnet", {}, 4, (22, 1125), 334664),
        ("tsfcnet", {"temporal_sizes": (3, 5)}, 4, (22, 750), 43981 - 856),
        ("adfcnn", {}, 2, (22, 750), 4034),
        ("fbcsp", {}, 3, (59, 750), 0),
    ],
)
def test_other_counts(name, options, n_classes, shape, count):
    assert count_params(create_model(name, n_classes, **options), *shape) == count


@pytest.mark.parametrize(("name", "shortest"), [("fbcnet", 8), ("mdconvnet", 25), ("fbcsp", 2)])
def test_shortest_windows(name, shortest):
    count_params(create_model(name, 2), 1, shortest)
    with pytest.raises(WindowTooShort):
        count_params(create_model(name, 2), 1, shortest - 1)


def in_training(module, x, **keywords):
    variables = random_variables(module, x, Mode())
    apply = jax.jit(lambda v: module.apply(v, x, TRAIN, mutable=["batch_stats"], **keywords)[0])
    return apply(variables), variables["params"]


def per_map(values, x):
    return np.expand_dims(values, (0, *range(2, x.ndim)))


def normalise(x, params):
    axes = (0, *range(2, x.ndim))
    x = (x - x.mean(axes, keepdims=True)) / np.sqrt(x.var(axes, keepdims=True) + 1e-5)
    return x * per_map(params["scale"], x) + per_map(params["bias"], x)


def linear(equation, x, params):
    y = np.einsum(equation, x, params["kernel"])
    return y + per_map(params["bias"], y) if "bias" in params else y


def same_windows(x, size):
    return sliding_window_view(np.pad(x, [(0, 0)] * (x.ndim - 1) + [((size - 1) // 2, size // 2)]), size, -1)


def test_adfcnn_short_stem():
    x = noise(3, 4, 20)
    actual, params = in_training(FullStem(2, 6, None), x)
    maps = normalise(
        linear("bietk,fik->bfet", same_windows(x[:, None], 6), params["temporal"]), params["temporal_norm"]
    )
    expected = normalise(linear("bfet,gfe->bgt", maps, params["spatial"]), params["spatial_norm"])
    np.testing.assert_allclose(actual, expected, atol=1e-10)


def test_adfcnn_attends_between_maps():
    steps = noise(2, 7, 3)
    variables = random_variables(MapAttention(), steps)
    q, k, v = (linear("bti,oi->bot", steps, variables["params"][name]) for name in ("query", "key", "value"))
    cosines = np.einsum("bit,bjt,bi,bj->bij", q, k, 1 / np.linalg.norm(q, axis=-1), 1 / np.linalg.norm(k, axis=-1))
    expected = (softmax(cosines / np.sqrt(7), -1) @ v).reshape(2, 7, 3)
    np.testing.assert_allclose(jax.jit(MapAttention().apply)(variables, steps), expected, atol=1e-12)


def test_dmsacnn_equals_temporal_filters_first():
    x = noise(3, 4, 20)
    options = {"filters": 2, "temporal_size": 5, "pool_size": 8, "pool_stride": 3, "dropout": 0.0}
    actual, params = in_training(create_model("dmsacnn", 2, **options), x)
    branches = []
    for branch in range(3):
        own, maps = params[f"branch_{branch}"], np.stack([x, x], axis=1)
        for layer in range(branch + 1):
            maps = linear("bfetk,fik->bfet", same_windows(maps, 5), own[f"temporal_{layer}"])
        branches.append(linear("bfet,fie->bft", maps.repeat(2, axis=1), own["spatial"]))
    power = sliding_window_view(normalise(np.hstack(branches), params["norm"]) ** 2, 8, -1)[:, :, ::3].mean(-1)
    gated = np.log(power) * expit(np.log(power).mean(-1, keepdims=True))
    np.testing.assert_allclose(actual, linear("bi,oi->bo", gated.reshape(3, -1), params["head"]), atol=1e-9)


def test_stascnn_attention_equals_the_one_that_builds_its_maps():
    x, module = noise(2, 5, 9), MinMaxAttention(8)
    variables = random_variables(module, x)
    params = variables["params"]
    query, key = (linear("birc,mi->bmrc", x[:, None], params[name]) for name in ("query", "key"))
    scores = np.einsum("bmic,bmjc->bij", query, key)
    scaled = (scores - scores.min(-1, keepdims=True)) / (np.ptp(scores, -1, keepdims=True) + 1e-8)
    expected = x + params["gamma"] * softmax(scaled, -1) @ x
    np.testing.assert_allclose(jax.jit(module.apply)(variables, x), expected, atol=1e-12)


def test_tsfcnet_equals_its_three_branches_written_plainly():
    options = {"temporal_sizes": (3, 5), "maps": 2, "time_frequency_size": 4, "windows": 2, "dropout": 0.0}
    model, raw = create_model("tsfcnet", 2, bands=((4, 30), (30, 60), (60, 90)), **options), noise(3, 2, 20)
    actual, params = in_training(model, raw)
    x = np.asarray(jax.jit(model.transform)(raw)).reshape(3, 3, 2, 20)
    groups = [
        linear("bietk,oik->boet", same_windows(bands, size), params["mixed"][f"temporal_{i}"])
        for i, (bands, size) in enumerate([(x[:, :2], 3), (x[:, 2:], 5)])
    ]
    x = x + normalise(np.hstack(groups), params["temporal_norm"])

    def branch(name, equation, x, shape):
        layer = params[name] | {"kernel": params[name]["kernel"].reshape(shape)}
        maps = normalise(linear(equation, x, layer), params[f"{name}_norm"])
        return np.where(maps > 0, maps, np.expm1(maps))

    spatial, spectral = (
        branch(name, "bfet,ofe->bot", x, (2, 3, 2)).reshape(3, 4, 10).var(-1, ddof=1)
        for name in ("spatial", "spectral")
    )
    tiles = sliding_window_view(x, (2, 4), (1, 3))[:, :, :, ::2]
    time_frequency = branch("time_frequency", "bfetpk,opek->boft", tiles, (2, 2, 2, 4)).var(-1, ddof=1).mean(-1)
    expected = linear("bi,oi->bo", np.hstack([spatial, time_frequency, spectral]), params["head"])
    np.testing.assert_allclose(actual, expected, atol=1e-10)


def test_centre_loss_and_update_ignore_padding():
    features, y, centres = noise(5, 4), np.array([0, 1, 0, 2, 2]), noise(3, 4, seed=1)
    mode = Mode(True, mask=np.arange(5) < 3, targets=np.eye(3)[y])
    module = CentreLoss(3, weight=0.2, rate=0.1)
    _, state = jax.jit(lambda v: module.apply(v, features, mode, mutable=True))({"batch_stats": {"centres": centres}})
    offsets = features[:3] - centres[y[:3]]
    np.testing.assert_allclose(state["losses"]["centre"], 0.2 * (offsets**2).sum(1).mean() / 2)
    steps = np.array([(offsets[0] + offsets[2]) / (1 + 2), offsets[1] / (1 + 1), np.zeros(4)]) / 3
    np.testing.assert_allclose(state["batch_stats"]["centres"], centres + 0.1 * steps)


@pytest.mark.parametrize(("name", "options"), [("tsfcnet", {}), ("fbmsnet", {"centre_loss": 0.1})])
def test_the_centre_loss_reaches_the_engine(name, options):
    model, x = create_model(name, 2, dropout=0.0, **options), noise(2, 1, 20)
    mode = Mode(True, targets=np.eye(2))
    _, state = jax.eval_shape(lambda v: model.apply(v, x, mode, mutable=True), random_variables(model, x))
    assert [leaf.shape for leaf in jax.tree.leaves(state["losses"])] == [()]


def test_the_wavelet_is_orthogonal_with_four_vanishing_moments():
    x = noise(1, 2, 32)
    x[0, 1] = np.linspace(-1, 2, 32) ** 3
    approximation, detail = jax.jit(wavelet_step)(x)
    np.testing.assert_allclose((approximation**2 + detail**2).sum(-1), (x**2).sum(-1))
    np.testing.assert_allclose(detail[0, 1, 2:-2], 0, atol=1e-12)


def test_wavelet_bands_are_stacked_from_coarse_to_fine():
    x, low, high = noise(23), DB4[::-1], -DB4 * (-1) ** np.arange(8)

    def step(x):
        return [np.convolve(np.pad(x, 3, "wrap"), taps, "valid")[::2] for taps in (low, high)]

    first, fine = step(x)
    averaged = [fine[int(np.floor(i * 11 / 5)) : int(np.ceil((i + 1) * 11 / 5))].mean() for i in range(5)]
    np.testing.assert_allclose(jax.jit(wavelet_bands, static_argnums=1)(x[None, None], 2)[0], [*step(first), averaged])
