"""Applies what was fitted to a member's training trials, before its model sees them."""

from collections.abc import Mapping
from typing import Any

import jax
from jaxtyping import Float


def align(whitener: Float[Any, "*per_trial band channel channel"], x: Float[Any, "*batch row time"]) -> Any:
    return (whitener @ x.reshape(*x.shape[:-2], *whitener.shape[-3:-1], -1)).reshape(x.shape)


def apply_scaler(scaler: Mapping[str, Any], x: Float[Any, "batch row time"]) -> Float[Any, "batch row time"]:
    """Its "whitener", and then `(x - mean) * gain`, each if it has them."""
    if "whitener" in scaler:
        with jax.default_matmul_precision("highest"):  # whitening takes small differences of large signals
            x = align(scaler["whitener"], x)
    return (x - scaler["mean"]) * scaler["gain"] if "gain" in scaler else x
