"""CAT (Wu et al., IET Computer Vision 2023), and CATLite, its gate per map alone (Wimpff et al., 2024)."""

from typing import Literal, get_args

import flax.linen as nn
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from eegjax.attention.gating import Bottleneck, positive, require_choice, scale
from eegjax.errors import UserError
from eegjax.layers import Conv
from eegjax.layers.mode import Mode
from eegjax.ops.convolution import correlate
from eegjax.ops.pooling import largest
from eegjax.ops.shapes import Maps, statistics_dtype

Descriptor = Literal["mean", "max", "entropy"]
DESCRIPTORS = get_args(Descriptor)


class CAT(nn.Module):
    """Computes x · (w₁ · gate per map + w₂ · gate per map and step), where w is a softmax of two scalars.

    The second gate is σ(convolution(−α · mean over maps + β · blurred max + γ · entropy over maps)). As in the code of
    Wimpff et al., its maximum is the first gate's, over time.
    """

    reduction: int = 4
    kernel_size: int = 3

    @nn.compact
    def __call__(self, x: Maps, mode: Mode) -> Maps:
        peak = blurred_max(x)
        per_map = map_gate(self, Bottleneck(self.reduction, name="excite"), [x.mean(-1), peak, entropy(x, 2)])

        alpha, beta, gamma = scalars(self, "time_weights", 3).astype(x.dtype)
        pooled = -alpha * x.mean(1, keepdims=True) + beta * peak[..., None] + gamma * entropy(x, 1)[:, None]
        over_time = Conv(x.shape[1], positive("kernel_size", self.kernel_size), "same", name="over_time")
        per_step = nn.sigmoid(over_time(pooled))

        share = nn.softmax(scalars(self, "gate_weights", 2)).astype(x.dtype)
        return scale(self, x, share[0] * per_map[..., None] + share[1] * per_step)


class CATLite(nn.Module):
    """Computes x · σ(α · MLP(mean) + β · MLP(blurred max) + γ · MLP(entropy over time)), or a subset of these terms."""

    reduction: int = 4
    descriptors: tuple[Descriptor, ...] = DESCRIPTORS

    @nn.compact
    def __call__(self, x: Maps, mode: Mode) -> Maps:
        chosen = self.descriptors
        if isinstance(chosen, str) or not chosen or len(set(chosen)) < len(chosen):
            raise UserError(
                f"model.descriptors is {chosen!r}. Give a tuple of one or more of {DESCRIPTORS}, each once."
            )
        for name in chosen:
            require_choice("descriptors", name, DESCRIPTORS)
        describe = {"mean": lambda x: x.mean(-1), "max": blurred_max, "entropy": lambda x: entropy(x, 2)}
        excite = Bottleneck(self.reduction, bias=True, name="excite")
        return scale(self, x, map_gate(self, excite, [describe[name](x) for name in chosen]))


def map_gate(module: nn.Module, excite: Bottleneck, descriptors: list[Array]) -> Float[Array, "batch map"]:
    """Returns a gate per map: the sigmoid of the descriptors' MLP outputs, summed with learned weights."""
    excited = excite(jnp.stack(descriptors, axis=1))
    weights = scalars(module, "map_weights", len(descriptors)).astype(excited.dtype)
    return nn.sigmoid((weights[:, None] * excited).sum(1))


def scalars(module: nn.Module, name: str, count: int) -> Float[Array, " count"]:
    return module.param(name, nn.initializers.zeros, (count,))


def blurred_max(x: Maps) -> Float[Array, "batch map"]:
    """Returns each map's maximum over time, after smoothing with a Gaussian of five taps and unit deviation."""
    taps = np.exp(-0.5 * np.arange(-2, 3) ** 2)
    rows = x.reshape(-1, 1, x.shape[-1])
    return largest(correlate(rows, jnp.asarray(taps / taps.sum(), x.dtype)[None, None], "same").reshape(x.shape))


def entropy(x: Maps, axis: int) -> Float[Array, "batch other"]:
    """Returns the entropy of a softmax over `axis`, scaled to [0, 1] along the other axis. Equal entropies give 0."""
    # The scaling magnifies small differences, which half precision would round away.
    log_p = nn.log_softmax(x.astype(statistics_dtype(x)), axis)
    nats = -(jnp.exp(log_p) * log_p).sum(axis)
    above_least = nats + largest(-nats)[..., None]
    return (above_least / jnp.maximum(largest(above_least)[..., None], 1e-6)).astype(x.dtype)
