import jax
import numpy as np
import pytest

from eegjax.training import checkpoints


def noise(*shape, seed=0):
    return np.random.default_rng(seed).normal(size=shape)


def random_variables(module, *inputs, scale=0.5):
    """Variables of the right shapes without compiling `init`, and with no weight at a special value."""
    shapes = jax.eval_shape(lambda: module.init(jax.random.key(0), *inputs))
    rng = np.random.default_rng(1)
    return {
        collection: jax.tree.map(
            lambda leaf, positive=collection != "params": (
                rng.uniform(0.5, 1.5, leaf.shape) if positive else rng.normal(0, scale, leaf.shape)
            ).astype(leaf.dtype),
            shapes[collection],
        )
        for collection in ("params", "batch_stats")
        if collection in shapes
    }


def count_params(model, n_channels, n_samples):
    shapes = jax.eval_shape(model.init, jax.random.key(0), np.zeros((1, n_channels, n_samples), "f4"))
    return sum(leaf.size for leaf in jax.tree.leaves(shapes.get("params", {})))


def assert_trees_close(actual, expected, atol, rtol=0.0):
    jax.tree.map(lambda a, b: np.testing.assert_allclose(a, b, atol=atol, rtol=rtol), actual, expected)


def assert_trees_equal(actual, expected):
    jax.tree.map(np.testing.assert_array_equal, actual, expected)


def stored_states(folder):
    return checkpoints.load(folder / "checkpoints", pytest.fail).states
