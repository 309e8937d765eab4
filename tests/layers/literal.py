"""The layers as their definitions read, with no regard for speed."""

import jax.numpy as jnp
from jax import lax


def convolve(x, kernel, padding=(0, 0), stride=1, dilation=1):
    groups = x.shape[1] // kernel.shape[1]
    return lax.conv_general_dilated(x, kernel, (stride,), [padding], None, (dilation,), feature_group_count=groups)


def batch_norm(x, params, stats, train, epsilon=1e-5, momentum=0.1):
    axes = (0, *range(2, x.ndim))
    mean, variance = (x.mean(axes), x.var(axes)) if train else (stats["mean"], stats["var"])
    if train:
        batch = {"mean": mean, "var": x.var(axes, ddof=1)}
        stats = {name: (1 - momentum) * stats[name] + momentum * batch[name] for name in batch}
    mean, variance, scale, bias = (jnp.expand_dims(v, axes) for v in (mean, variance, params["scale"], params["bias"]))
    return (x - mean) / jnp.sqrt(variance + epsilon) * scale + bias, stats


def temporal_filters(x, params, padding):
    """(batch, electrode, time) to (batch, filter, electrode, time)."""
    y = convolve(x.reshape(-1, 1, x.shape[-1]), params["kernel"], padding)
    y = y.reshape(*x.shape[:2], *y.shape[1:]).swapaxes(1, 2)
    return y + params["bias"][:, None, None] if "bias" in params else y


def stem(x, params, stats, train, padding, **norm):
    y = temporal_filters(x, params["temporal"], padding)
    y, first = batch_norm(y, params["temporal_norm"], stats["temporal_norm"], train, **norm)
    spatial = params["spatial"]["kernel"][:, 0]
    y = jnp.einsum("me,bmet->bmt", spatial, jnp.repeat(y, len(spatial) // y.shape[1], axis=1))
    y, second = batch_norm(y, params["spatial_norm"], stats["spatial_norm"], train, **norm)
    return y, {"temporal_norm": first, "spatial_norm": second}
