"""These functions detrend, align and scale a trial before a model sees it."""

from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Float

#: A row of this many times its usual size is no EEG that training has seen, so even its loudness means nothing.
_FAULTY = 100.0


def detrended(x: Float[Any, "*batch channel time"]) -> Float[Any, "*batch channel time"]:
    """Subtracts each channel's mean within the trial, and its linear trend as far as that outweighs all the rest.

    A slight trend may be an evoked potential. Of one whose power is r times that of the rest, 1 / (1 + r²) stays.
    """
    x = x - x[..., :1]  # which leaves a flat channel exactly zero, and spares the sums a large offset
    x = x - x.mean(-1, keepdims=True)
    ramp = jnp.expand_dims(jnp.linspace(-1, 1, x.shape[-1], dtype=x.dtype), tuple(range(x.ndim - 1)))
    trend = ramp * (x * ramp).sum(-1, keepdims=True) / jnp.square(ramp).sum()
    own, rest = (jnp.square(part).mean(-1, keepdims=True) for part in (trend, x - trend))
    share = own / jnp.where(own + rest > 0, own + rest, 1)
    return x - trend * share**2 / (share**2 + (1 - share) ** 2)


def align(whitener: Float[Any, "*per_trial band channel channel"], x: Float[Any, "*batch row time"]) -> Any:
    """Mixes each band's channels by its whitener."""
    return (whitener @ x.reshape(*x.shape[:-2], *whitener.shape[-3:-1], -1)).reshape(x.shape)


def apply_scaler(scaler: Mapping[str, Any], x: Float[Any, "batch row time"]) -> Float[Any, "batch row time"]:
    """Applies the "whitener", then `(x - mean) * gain`, and then the "ceiling", as far as the scaler has them."""
    if "whitener" in scaler:
        with jax.default_matmul_precision("highest"):  # whitening takes small differences of large signals
            x = align(scaler["whitener"], x)
    if "gain" in scaler:
        x = (x - scaler["mean"]) * scaler["gain"]
    return _limited(x, scaler["ceiling"]) if "ceiling" in scaler else x


def _limited(x: Float[Any, "batch row time"], ceiling: Any) -> Float[Any, "batch row time"]:
    """Turns a row whose root mean square is above the ceiling down to it, and one far above it down to the usual 1."""
    size = jnp.sqrt(jnp.maximum(jnp.square(x).mean(-1, keepdims=True), 1))
    return x * jnp.minimum(jnp.clip(_FAULTY / size, 1, ceiling) / size, 1)
