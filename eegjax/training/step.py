"""This module computes one training step of one member, as a pure function."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from eegjax.layers import Mode
from eegjax.layers.weights import constrain
from eegjax.ops.rows import take_trials
from eegjax.training.augment import Batch, augment
from eegjax.training.member import Assignment, Recipe, State
from eegjax.training.optimiser import adam_step, own_step
from eegjax.training.scaler import for_trials, scale
from eegjax.training.user_functions import Loss

#: Totals are the summed loss, the number of correct trials and the number of trials, each weighted by class.
Totals = Float[Array, "3"]
Weights = Float[Array, " class"] | None


class Data(NamedTuple):
    """Holds the trials that are on a device for its members."""

    x: Float[Any, "trial row time"]
    #: The labels. In a permutation test they have a column for each labelling.
    y: Int[Any, "trial *labelling"]


def targets_of(recipe: Recipe, member: Assignment, data: Data, trials: Int[Array, " batch"]) -> Float[Array, "batch _"]:
    """Returns the one-hot labels of these trials, from the labelling that the member trains on."""
    labels = data.y[trials] if member.labelling is None else data.y[trials, member.labelling]
    return jax.nn.one_hot(labels, recipe.model.n_classes, dtype=data.x.dtype)


def gather(
    recipe: Recipe,
    state: State,
    member: Assignment,
    data: Data,
    trials: Int[Array, " batch"],
    mask: Bool[Array, " batch"],
) -> Batch:
    """Returns these trials as a batch, aligned and scaled for this member."""
    scaler = for_trials(state["scaler"], member.alignment, trials)
    x = take_trials(data.x, trials, then=partial(scale, recipe.scale, scaler))
    return Batch(x, targets_of(recipe, member, data, trials).astype(x.dtype), mask)


def class_weights(
    recipe: Recipe, member: Assignment, data: Data, trials: Int[Array, " most"], n_trials: Int[Array, ""]
) -> Weights:
    """Returns a weight for each class, inverse to its count among the first `n_trials` and 1 for the commonest.

    All weights are 1 if `train.class_weight=auto` finds the classes balanced, and the result is None under `none`.
    """
    if recipe.settings.class_weight == "none":
        return None
    real = jnp.arange(len(trials)) < n_trials
    sizes = jnp.where(real[:, None], targets_of(recipe, member, data, trials), 0).sum(0)
    return jnp.where((sizes > 0) & recipe.settings.balances(sizes), sizes.max() / jnp.maximum(sizes, 1), 1)


def totals(
    logits: Float[Array, "batch class"], batch: Batch, weights: Weights, smoothing: float = 0.0, own: Loss | None = None
) -> Totals:
    """Returns the batch's `Totals`, without its padding.

    Classes are weighted as in PyTorch's cross entropy. A user's `own` loss is weighted trial by trial.
    """
    targets, right = optax.smooth_labels(batch.targets, smoothing), logits.argmax(-1) == batch.targets.argmax(-1)
    counted, weighted = batch.mask, targets
    if weights is not None:
        weighted, counted = targets * weights, (batch.targets * weights).sum(-1)
        right *= counted
    logits = logits.astype(batch.x.dtype)
    losses = counted * own(logits, targets) if own else optax.softmax_cross_entropy(logits, weighted)
    return jnp.where(batch.mask, jnp.stack([losses, right, counted]), 0).sum(-1)


def train_step(
    recipe: Recipe,
    state: State,
    member: Assignment,
    batch: Batch,
    rate: Float[Array, ""],
    key: PRNGKeyArray,
    weights: Weights,
) -> tuple[State, Totals]:
    """Augments a batch and takes one optimiser step on it. Returns the new state and the batch's totals.

    A batch that is all padding changes nothing, not even Adam's counter.
    """
    settings, variables = recipe.settings, state["variables"]
    model = recipe.model if member.dropout is None else recipe.model.clone(dropout=member.dropout)
    augment_key, dropout_key = jax.random.split(key)
    batch = augment(augment_key, batch, settings, recipe.n_channels, recipe.own.augmentations, member.few)
    x = batch.x.astype(jnp.bfloat16) if settings.precision == "bfloat16" else batch.x

    def loss(params: Any) -> tuple[Array, tuple[Any, Totals]]:
        logits, changed = model.apply(
            variables | {"params": params},
            x,
            Mode(train=True, mask=batch.mask, targets=batch.targets),
            method="classify",
            rngs={"dropout": dropout_key},
            mutable=["batch_stats", "losses"],
        )
        sums = totals(logits, batch, weights, settings.label_smoothing, recipe.own.loss)
        mean = sums[0] / jnp.maximum(sums[2], 1) + sum(jax.tree.leaves(changed.pop("losses", {})))
        return mean, (changed, sums.at[0].set(mean * sums[2]))

    grads, (changed, sums) = jax.grad(loss, has_aux=True)(variables["params"])
    update = partial(own_step, recipe.own.optimizer) if recipe.own.optimizer else partial(adam_step, settings)
    params, moments = update(variables["params"], grads, state["adam"], rate, member.weight_decay)
    changed = {name: changed.get(name, old) for name, old in variables.items()}
    new = {"variables": changed | {"params": constrain(params, variables.get("bounds", {}))}, "adam": moments}
    real = batch.mask.any()
    return state | optax.tree.where(real, new, {name: state[name] for name in new}), jnp.where(real, sums, 0)
