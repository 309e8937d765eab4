"""This module computes the learning rate and the optimiser's step. Members may differ in peak rate and weight decay."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import optax
from jaxtyping import Array, Float, Int

from eegjax.training.settings import TrainSettings

Scalar = Float[Array, ""]
#: A user's optimiser is a function from the learning rate to an optax transformation.
Optimizer = Callable[[Any], optax.GradientTransformation]


def learning_rate(settings: TrainSettings, peak: Scalar, epoch: Int[Array, ""], lowerings: Int[Array, ""]) -> Scalar:
    """Returns the learning rate of an epoch.

    `lowerings` counts the plateaus so far. Pretraining has its own schedule.
    """
    own = _scheduled(settings, peak, epoch - settings.pretrain_epochs, settings.epochs, lowerings)
    if not settings.pretrain:
        return own
    first = _scheduled(settings, settings.pretrain_learning_rate or peak, epoch, settings.pretrain_epochs, lowerings)
    return jnp.where(epoch < settings.pretrain_epochs, first, own)


def _scheduled(
    settings: TrainSettings, peak: Scalar | float, epoch: Int[Array, ""], n_epochs: int, lowerings: Int[Array, ""]
) -> Scalar:
    warmup = settings.warmup_within(n_epochs)
    if settings.schedule == "cosine":
        rate = peak * (1 + jnp.cos(jnp.pi * (epoch - warmup) / max(n_epochs - warmup, 1))) / 2
    elif settings.schedule == "plateau":
        rate = jnp.maximum(peak * settings.plateau_factor**lowerings, jnp.minimum(peak, settings.plateau_floor))
    else:
        rate = jnp.asarray(peak)
    return jnp.where(epoch < warmup, peak * epoch / max(warmup, 1), rate)


def init_optimiser(own: Optimizer | None, params: Any) -> dict[str, Any]:
    """Returns the optimiser's first state as a plain dictionary, so that checkpoints do not depend on optax."""
    return _numbered(own(jnp.ones(())).init(params)) if own else optax.scale_by_adam().init(params)._asdict()


def own_step(
    own: Optimizer, params: Any, grads: Any, kept: dict[str, Any], rate: Scalar, decay: Scalar
) -> tuple[Any, dict[str, Any]]:
    """Takes one step of a user's optimiser from its state `kept`, and returns the new weights and state."""
    optimizer = own(rate)
    structure = jax.tree.structure(jax.eval_shape(optimizer.init, params))
    leaves = [kept[str(i)] for i in range(len(kept))]
    updates, state = optimizer.update(grads, jax.tree.unflatten(structure, leaves), params)
    updates = optax.tree.add_scale(updates, -rate * decay, params)
    return optax.apply_updates(params, updates), optax.tree.cast_like(_numbered(state), kept)


def _numbered(state: Any) -> dict[str, Any]:
    return {str(index): jnp.asarray(leaf) for index, leaf in enumerate(jax.tree.leaves(state))}


def adam_step(
    settings: TrainSettings, params: Any, grads: Any, moments: dict[str, Any], rate: Scalar, decay: Scalar
) -> tuple[Any, dict[str, Any]]:
    """Takes one step of Adam or AdamW, and returns the new weights and moments."""
    if settings.optimizer == "adam":
        grads = optax.tree.add_scale(grads, decay, params)
    updates, state = optax.scale_by_adam(b1=settings.beta1).update(grads, optax.ScaleByAdamState(**moments))
    if settings.optimizer == "adamw":
        updates = optax.tree.add_scale(updates, decay, params)
    return jax.tree.map(lambda weight, update: weight - rate * update, params, updates), state._asdict()
