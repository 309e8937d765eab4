"""Puts braindecode's weights into our models."""

import jax
import numpy as np
from flax.traverse_util import flatten_dict, unflatten_dict

from eegjax.layers import Mode

LEAVES = {"kernel": "weight", "scale": "weight", "bias": "bias", "mean": "running_mean", "var": "running_var"}

BASENET = {
    "stem/temporal": "input_block.temporal_conv",
    "stem/temporal_norm": "input_block.intermediate_bn",
    "stem/spatial": "input_block.spatial_conv",
    "stem/spatial_norm": "input_block.bn",
    "projection": "channel_expansion.0",
    "projection_norm": "channel_expansion.1",
    "depthwise": "channel_attention_block.conv.0",
    "pointwise": "channel_attention_block.conv.1",
    "separable_norm": "channel_attention_block.conv.2",
    "head": "final_layer.1",
}


def batch(n_channels=22, n_samples=1000, n_classes=4, n_trials=4):
    return np.random.default_rng(0).normal(size=(n_trials, n_channels, n_samples)), np.arange(n_trials) % n_classes


def copy_weights(model, x, answer, names):
    """`names` maps each of our layers to the peer's, or one of our arrays to a name or a function of all weights."""
    theirs = {name.removeprefix("before/"): value for name, value in answer.items() if name.startswith("before/")}
    shapes = jax.eval_shape(model.init, jax.random.key(0), x)
    copied = {}
    for path, shape in flatten_dict({name: shapes.get(name, {}) for name in ("params", "batch_stats")}).items():
        source = names.get("/".join(path[1:])) or f"{names['/'.join(path[1:-1])]}.{LEAVES[path[-1]]}"
        copied[path] = np.reshape(source(theirs) if callable(source) else theirs[source], shape.shape)
    return unflatten_dict(copied)


def assert_same_logits(model, x, answer, names, tolerance=1e-8):
    """In evaluation and in training mode. The model must have been created without dropout."""
    variables = copy_weights(model, x, answer, names)
    assert np.ptp(answer["evaluation"], axis=0).max() > 100 * tolerance, "the peer's logits ignore the input"
    np.testing.assert_allclose(jax.jit(model.apply)(variables, x), answer["evaluation"], atol=tolerance)
    logits, _ = jax.jit(lambda v, x: model.apply(v, x, Mode(train=True), mutable=["batch_stats"]))(variables, x)
    np.testing.assert_allclose(logits, answer["training"][0], atol=tolerance)
