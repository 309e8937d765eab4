"""This module initialises weights and keeps them within their bounds. Axis 0 of every kernel is the output unit."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, Literal

import flax.linen as nn
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

Init = Literal["torch", "glorot", "he", "he_fan_out"]

_SCALINGS: dict[str, tuple[float, Any, Any]] = {
    "torch": (1 / 3, "fan_in", "uniform"),  # ±1/√fan-in
    "glorot": (1.0, "fan_avg", "uniform"),
    "he": (2.0, "fan_in", "truncated_normal"),
    "he_fan_out": (2.0, "fan_out", "normal"),
}


def uniform(low: float, high: float) -> nn.initializers.Initializer:
    """Returns an initialiser that draws uniformly between `low` and `high`."""

    def draw(key: PRNGKeyArray, shape: Sequence[int], dtype: Any = float) -> Array:
        return jax.random.uniform(key, shape, dtype, low, high)

    return draw  # type: ignore[return-value]


def kernel_init(init: Init) -> nn.initializers.Initializer:
    return nn.initializers.variance_scaling(*_SCALINGS[init], in_axis=1, out_axis=0)


def bias_init(init: Init, kernel_shape: Sequence[int]) -> nn.initializers.Initializer:
    """Returns the initialiser of a bias: PyTorch's under "torch", and zeros otherwise."""
    bound = math.prod(kernel_shape[1:]) ** -0.5
    return uniform(-bound, bound) if init == "torch" else nn.initializers.zeros


def bounded_param(
    module: nn.Module,
    name: str,
    init: nn.initializers.Initializer,
    shape: Sequence[int],
    *,
    max_norm: float | None = None,
    clip: tuple[float, float] | None = None,
) -> Float[Array, "..."]:
    """Declares a parameter that starts within its bounds, and that the engine returns to them after every step."""
    if module.has_variable("params", name):  # Flax traces the initialiser at every call, only to check the shape
        return module.param(name, lambda _: jnp.zeros(shape))
    bounds = {kind: jnp.asarray(bound) for kind, bound in (("max_norm", max_norm), ("clip", clip)) if bound}
    if bounds and module.is_initializing():
        module.put_variable("bounds", name, bounds)
    return module.param(name, lambda key: constrain(init(key, tuple(shape), float), bounds))


def constrain(params: Any, bounds: Mapping[str, Any]) -> Any:
    """Returns `params` projected onto `bounds`, which is the variable collection that `bounded_param` fills."""
    if isinstance(params, Mapping):
        return {name: constrain(value, bounds.get(name, {})) for name, value in params.items()}
    if "max_norm" in bounds:
        norm = jnp.sqrt(jnp.sum(params**2, axis=range(1, params.ndim), keepdims=True))
        params = params * (bounds["max_norm"] / jnp.maximum(norm, bounds["max_norm"]))
    if "clip" in bounds:
        params = jnp.clip(params, *bounds["clip"])
    return params
