"""What is particular to each comparator, against its equation in NumPy."""

from functools import partial

import jax
import numpy as np
import pytest
from scipy import signal
from scipy.special import erf, expit, log_softmax, softmax

import eegjax
from eegjax.layers import Mode
from eegjax.layers.causal import CausalNet
from eegjax.layers.transformer import SelfAttention, Transformer, rotate
from eegjax.models.networks.eisatcfusion import Inception, cosine_attention
from eegjax.models.networks.s3t import RowAttention
from tests.helpers import noise, random_variables


@pytest.fixture(autouse=True)
def float64():
    with jax.enable_x64():
        yield


def run(module, *inputs):
    variables = random_variables(module, *inputs)
    return variables["params"], np.asarray(jax.jit(module.apply)(variables, *inputs))


def dense(x, weights):
    return x @ weights["kernel"].T + weights["bias"]


def layer_norm(x, weights):
    return (x - x.mean(-1, keepdims=True)) / np.sqrt(x.var(-1, keepdims=True) + 1e-5) * weights["scale"] + weights[
        "bias"
    ]


def test_transformer_with_shared_keys():
    tokens = noise(2, 5, 6)
    params, actual = run(Transformer(2, partial(SelfAttention, 4, 3, key_heads=2)), tokens, Mode())
    x = tokens
    for block in range(2):
        p = jax.tree.map(lambda stack, block=block: stack[block], params)
        y, attention = layer_norm(x, p["first_norm"]), p["self_attention"]
        q, k, v = (dense(y, attention[name]).reshape(2, 5, -1, 3) for name in ("query", "key", "value"))
        heads = [softmax(q[:, :, h] @ k[:, :, h // 2].mT / 3**0.5, -1) @ v[:, :, h // 2] for h in range(4)]
        x = x + dense(np.concatenate(heads, -1), attention["output"])
        y = dense(layer_norm(x, p["second_norm"]), p["expand"])
        x = x + dense(y * (1 + erf(y / 2**0.5)) / 2, p["contract"])
    np.testing.assert_allclose(actual, x, atol=1e-10)


def test_drop_path_skips_each_branch_of_the_last_block_for_whole_trials():
    model = Transformer(2, partial(SelfAttention, 1, 2), drop_path=0.5)
    x = np.broadcast_to(noise(3, 4), (64, 3, 4))
    train = jax.jit(lambda variables: model.apply(variables, x, Mode(train=True), rngs={"dropout": jax.random.key(0)}))
    outcomes = np.unique(np.round(np.asarray(train(random_variables(model, x, Mode()))), 6), axis=0)
    assert len(outcomes) == 4


def test_paired_rotary_angles_are_a_complex_rotation():
    x = noise(1, 1, 5, 4)
    turned = x.view(complex) * np.exp(1j * np.outer(range(5), [1, 0.01]))
    np.testing.assert_allclose(jax.jit(partial(rotate, layout="paired"))(x), turned.view(float), atol=1e-12)


def test_a_causal_net_sees_19_past_steps_of_its_own_group():
    x = np.repeat(noise(1, 4, 30), 2, axis=0)
    x[1, 0, 5] += 1
    _, y = run(CausalNet(4, 4, 2, 0.0, groups=2), x, Mode())
    changed = abs(y[1] - y[0]) > 1e-13
    assert np.flatnonzero(changed[:2].any(0)).tolist() == list(range(5, 24))
    assert not changed[2:].any()


def test_cropped_training_minimises_the_mean_loss_of_single_crops():
    options = {"filters": 2, "temporal_size": 3, "pool_size": 4, "pool_stride": 2, "dropout": 0.0}
    cropped = eegjax.create_model("shallownet", 3, cropped=True, crop_steps=3, **options)
    x, labels, mask = noise(3, 2, 16), np.array([0, 2, 1]), np.array([True, True, False])
    variables = random_variables(cropped, x)
    mode = Mode(train=True, mask=mask)
    scores, state = jax.jit(partial(cropped.apply, mutable=["batch_stats", "losses"]))(variables, x, mode)

    p = variables["params"]
    windows = np.lib.stride_tricks.sliding_window_view(x[mask], 3, axis=-1)
    filtered = np.einsum(
        "betk,fk,gfe->bgt", windows, p["stem"]["temporal"]["kernel"][:, 0], p["stem"]["spatial"]["kernel"]
    )
    standard = (filtered - filtered.mean((0, 2))[:, None]) / np.sqrt(filtered.var((0, 2))[:, None] + 1e-5)
    power = (standard * p["norm"]["scale"][:, None] + p["norm"]["bias"][:, None]) ** 2
    crops = []
    for start in range(16 - 10 + 1):  # a crop spans 10 samples
        features = np.log(np.stack([power[..., start + 2 * i :][..., :4].mean(-1) for i in range(3)], -1))
        crops.append(log_softmax(np.einsum("bfs,cfs->bc", features, p["head"]["kernel"]) + p["head"]["bias"], -1))

    np.testing.assert_allclose(scores[:2], np.mean(crops, 0), atol=1e-10)
    loss = -log_softmax(np.asarray(scores), -1)[[0, 1], labels[mask]].mean() + sum(jax.tree.leaves(state["losses"]))
    np.testing.assert_allclose(loss, -np.array(crops)[:, [0, 1], labels[mask]].mean(), atol=1e-10)


def test_cosine_attention():
    (query, key, value), theta = noise(3, 1, 2, 3, 4), np.array([-0.7, 0.4])
    expected = np.zeros_like(value)
    for head, i, j in np.ndindex(2, 4, 4):
        q, k = query[0, head, :, i], key[0, head, :, j]
        cosine = q @ k / (np.sqrt(q @ q + 1e-4) * np.sqrt(k @ k + 1e-4) + 1e-4)
        by_distance = 0.5 + 0.5 * np.cos((1 + 3 * expit(theta[head])) * (i - j))
        expected[0, head, :, i] += cosine * by_distance * value[0, head, :, j]
    np.testing.assert_allclose(jax.jit(cosine_attention)(query, key, value, theta), expected, atol=1e-12)


def test_inception():
    x = noise(1, 8, 9)
    p, actual = run(Inception((6, 3, 2)), x)
    rows = []
    for path, group in np.ndindex(3, 2):
        kernel = p[f"path_{path}"]["kernel"][group]
        padded = np.pad(x[0, 4 * group : 4 * group + 4], ((0, 0), ((kernel.shape[1] - 1) // 2, kernel.shape[1] // 2)))
        rows.append(signal.correlate(padded, kernel, "valid"))
    peaks = np.stack([x[0, :, max(t - 1, 0) : t + 2].max(-1) for t in range(9)], -1)
    rows.append(p["peaks"]["kernel"][..., 0] @ peaks)
    np.testing.assert_allclose(actual[0], p["mix"]["kernel"][..., 0] @ np.concatenate(rows), atol=1e-12)


@pytest.mark.parametrize("mix_rows", [True, False])
def test_row_attention(mix_rows):
    x = noise(1, 4, 14)
    p, actual = run(RowAttention(4, 0.3, mix_rows), x, Mode())

    def project(rows, name):
        return layer_norm(dense(rows.T, p[name]), p[f"{name}_norm"]).T

    query, key = (project(x[0], name)[:, :12].reshape(4, 3, 4).mean(-1) for name in ("query", "key"))
    weights = softmax(query @ key.T / 3**0.5, -1)
    mixed = weights @ x[0] if mix_rows else weights.sum(-1, keepdims=True) * x[0]
    np.testing.assert_allclose(actual[0], project(mixed, "output"), atol=1e-10)


@pytest.mark.parametrize(("sfreq", "edges", "kind"), [(250, (4, 40), "bandpass"), (64, 4, "highpass")])
def test_s3t_filters_forwards_and_back(sfreq, edges, kind):
    x = noise(2, 3, 120)
    expected = signal.sosfiltfilt(signal.cheby2(6, 60, edges, kind, output="sos", fs=sfreq), x)
    np.testing.assert_allclose(jax.jit(eegjax.create_model("s3t", 2, sfreq=sfreq).transform)(x), expected, atol=1e-9)


def test_s3t_fits_patterns_that_find_each_class_in_rank_deficient_data():
    x, y = noise(40, 3, 60), np.arange(40) % 2
    x[y == 0, 0] *= 4
    x[y == 1, 1] *= 4
    x[:, 2] = 0
    model = eegjax.create_model("s3t", 2, band=None)
    fitted = model.fit(x, y)
    assert fitted["spatial"].shape == jax.eval_shape(model.init, jax.random.key(0), x)["fitted"]["spatial"].shape
    assert abs(fitted["spatial"][[0, 3]]).argmax(1).tolist() == [0, 1]


@pytest.mark.parametrize(("frequency", "gain"), [(10, 1), (70, 0)])
def test_eegsimpleconv_resamples_without_aliasing(frequency, gain):
    def tone(sfreq):
        return np.sin(2 * np.pi * frequency * np.arange(sfreq) / sfreq)[None, None]

    resampled = np.asarray(jax.jit(eegjax.create_model("eegsimpleconv", 2).transform)(tone(250)))
    np.testing.assert_allclose(resampled[..., 8:-8], gain * tone(80)[..., 8:-8], atol=0.01)
