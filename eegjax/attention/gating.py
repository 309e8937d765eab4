"""This module holds the parts that most attention modules share."""

from collections.abc import Sequence
from numbers import Integral
from typing import get_args

import flax.linen as nn
from jaxtyping import Array, Float

from eegjax.errors import UserError, unknown
from eegjax.layers import Dense
from eegjax.layers.weights import Init
from eegjax.ops.shapes import Maps


def positive(option: str, value: int) -> int:
    """Returns the value of `model.<option>`, or raises a `UserError` unless it is a whole number of 1 or more."""
    if not isinstance(value, Integral) or value < 1:
        raise UserError(f"model.{option} is {value!r}. Set it to a whole number of 1 or more.")
    return value


def require_choice(option: str, value: str, choices: Sequence[str]) -> None:
    """Raises a `UserError` unless the value of `model.<option>` is one of the choices."""
    if value not in choices:
        raise unknown(f"model.{option}", value, choices)


def reduced(width: int, reduction: int) -> int:
    """Returns `width` divided by `reduction`, rounded down, and at least 1."""
    return max(width // positive("reduction", reduction), 1)


class Bottleneck(nn.Module):
    """Computes W₂ ReLU(W₁ s), with `reduction` times fewer hidden units than inputs."""

    reduction: int
    features: int | None = None
    bias: bool = False
    weight_init: Init = "torch"

    @nn.compact
    def __call__(self, s: Float[Array, "*rows map"]) -> Float[Array, "*rows features"]:
        require_choice("weight_init", self.weight_init, get_args(Init))
        hidden = Dense(reduced(s.shape[-1], self.reduction), self.bias, self.weight_init, name="reduce")(s)
        return Dense(self.features or s.shape[-1], self.bias, self.weight_init, name="expand")(nn.relu(hidden))


def scale(module: nn.Module, x: Maps, gate: Float[Array, "batch #map *#time"], name: str = "gate") -> Maps:
    """Multiplies `x` by a gate per map, or per map and time step, and records the gate for analysis."""
    module.sow("intermediates", name, gate)
    return x * (gate[..., None] if gate.ndim == 2 else gate).astype(x.dtype)
