"""This module maps preprocessed trials to logits.

A run's scores, predictions, analyses and exports all go through it.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from eegjax.layers.mode import EVALUATE, Mode
from eegjax.layers.scaling import detrended
from eegjax.training.batches import in_batches
from eegjax.training.scaler import Scaler, scale


@dataclass(frozen=True)
class Forward:
    """Applies a model and its scaler to preprocessed trials, and is what `Decoder.apply` returns.

    It holds no weights and is equal for all decoders of a run, so they share what `jax.jit` compiles for it.
    """

    model: Any
    scale: str
    detrend: bool = False

    def __call__(self, variables: Any, x: Float[Any, "*batch channel time"]) -> Float[Array, "*batch class"]:
        """Returns the logits, given the members' stacked variables.

        For several members, they are log mean probabilities.
        """

        def logits(own: dict[str, Any]) -> Float[Array, "trial class"]:
            return self.member(own, own.pop("scaler"), jnp.reshape(x, (-1, *x.shape[-2:])))

        each = jax.lax.map(logits, variables).reshape(-1, *x.shape[:-2], self.model.n_classes)
        return each[0] if len(each) == 1 else jax.nn.logsumexp(jax.nn.log_softmax(each), 0) - jnp.log(len(each))

    def member(self, variables: Any, scaler: Scaler, x: Any, mode: Mode = EVALUATE, **apply: Any) -> Any:
        """Returns one member's logits, at full precision so that all devices agree.

        `apply` holds options for Flax's `apply`.
        """
        with jax.default_matmul_precision("highest"):
            return self.model.apply(variables, _scaled(self, scaler, x), mode, method="classify", **apply)

    def probabilities(
        self, variables: Any, scaler: Scaler, x: Float[np.ndarray, "trial channel time"]
    ) -> Float[np.ndarray, "trial class"]:
        """Returns one member's probabilities for any number of trials."""
        if "estimator" in variables:  # it runs outside JAX
            return variables["estimator"]["predict"](in_batches(partial(_compiled_scaled, self, scaler), x))
        return in_batches(partial(_softmax, self, variables, scaler), x)


def _scaled(forward: Forward, scaler: Scaler, x: Any) -> Any:
    return scale(forward.scale, scaler, forward.model.transform(detrended(x) if forward.detrend else x))


_compiled_scaled = jax.jit(_scaled, static_argnums=0)


@partial(jax.jit, static_argnums=0)
def _softmax(forward: Forward, variables: Any, scaler: Scaler, x: Array) -> Float[Array, "batch class"]:
    return jax.nn.softmax(forward.member(variables, scaler, x))
