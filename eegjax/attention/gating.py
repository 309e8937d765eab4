"""The parts that most attention modules share."""

import flax.linen as nn
from jaxtyping import Array, Float

from eegjax.errors import UserError
from eegjax.layers import Dense
from eegjax.layers.mode import Maps
from eegjax.layers.weights import Init


def reduced(width: int, reduction: int) -> int:
    if reduction < 1:
        raise UserError(f"model.reduction is {reduction}, but it divides the number of maps. Set it to 1 or more.")
    return max(width // reduction, 1)


class Bottleneck(nn.Module):
    """W₂ ReLU(W₁ s), with `reduction` times fewer hidden units than inputs."""

    reduction: int
    features: int | None = None
    bias: bool = False
    weight_init: Init = "torch"

    @nn.compact
    def __call__(self, s: Float[Array, "*rows map"]) -> Float[Array, "*rows features"]:
        hidden = Dense(reduced(s.shape[-1], self.reduction), self.bias, self.weight_init, name="reduce")(s)
        return Dense(self.features or s.shape[-1], self.bias, self.weight_init, name="expand")(nn.relu(hidden))


def scale(module: nn.Module, x: Maps, gate: Float[Array, "batch #map *#time"], name: str = "gate") -> Maps:
    """`x` times a gate per map, or per map and time step. The gate is recorded for analysis."""
    module.sow("intermediates", name, gate)
    return x * (gate[..., None] if gate.ndim == 2 else gate).astype(x.dtype)
