import jax
import jax.numpy as jnp
import numpy as np
import pytest

from eegjax.layers import Mode, Stem
from eegjax.layers.stem import FoldedStem
from eegjax.ops import stem as stem_ops
from eegjax.ops.forms import in_form
from tests.helpers import assert_trees_close, noise, random_variables
from tests.layers import literal

MASK = np.array([True, False, True, True, False, True])


@pytest.mark.parametrize(
    ("n_samples", "options", "padding", "train"),
    [
        (200, {"size": 25}, (12, 12), True),
        (203, {"size": 13, "by_map": True}, (6, 6), True),
        (50, {"size": 4, "depth": 2, "by_map": True}, (1, 2), True),
        (203, {"size": 25, "form": ("matrix", "gpu")}, (12, 12), True),
        (303, {"size": 25, "form": ("matrix", "tpu")}, (12, 12), True),
        (50, {"size": 4, "depth": 2, "form": ("reference", "cpu")}, (1, 2), True),
        (173, {"size": 5}, (2, 2), False),
        (181, {"size": 8, "depth": 2, "padding": "half", "temporal_bias": True}, (4, 4), True),
        pytest.param(211, {"size": 64, "depth": 2}, (31, 32), True, marks=pytest.mark.slow),
        (19, {"size": 13, "padding": "valid"}, (0, 0), True),
        (5, {"size": 13}, (6, 6), True),
    ],
)
def test_fast_stem_is_the_literal_one_on_the_real_trials(n_samples, options, padding, train, monkeypatch):
    if options.get("by_map"):
        monkeypatch.setattr(stem_ops, "MIN_TILED_SIZE", 0)
    x = noise(6, 3, n_samples) + 0.7
    x[~MASK] *= 1e3
    stem = Stem(4, **{key: value for key, value in options.items() if key not in ("by_map", "form")})
    variables = random_variables(stem, x, Mode())

    def fast(params, x):
        y, state = stem.apply({**variables, "params": params}, x, Mode(train, MASK), jnp.tanh, mutable=["batch_stats"])
        return jnp.sin(y[MASK]).sum(), (y[MASK], state["batch_stats"])

    def plain(params, x):
        y, stats = literal.stem(x[MASK], params, variables["batch_stats"], train, padding)
        return jnp.sin(jnp.tanh(y)).sum(), (jnp.tanh(y), stats)

    with in_form(*options.get("form", ("cpu", "cpu"))):
        results = [jax.jit(jax.grad(form, (0, 1), has_aux=True))(variables["params"], x) for form in (fast, plain)]
    assert_trees_close(*results, atol=1e-9)


def test_folded_stem_is_two_convolutions():
    x = noise(2, 3, 90)
    stem = FoldedStem(4, 25, spatial_bias=True)
    params = random_variables(stem, x)["params"]
    filtered = literal.temporal_filters(x, params["temporal"], (0, 0))
    expected = np.einsum("gfe,bfet->bgt", params["spatial"]["kernel"], filtered) + params["spatial"]["bias"][:, None]
    np.testing.assert_allclose(jax.jit(stem.apply)({"params": params}, x), expected, atol=1e-11)
