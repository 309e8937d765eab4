"""This module trains one member for an epoch, as a pure function, and maps that over members with `vmap`."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import optax
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from eegjax.layers import Mode
from eegjax.training.member import Assignment, Recipe, State, as_key
from eegjax.training.optimiser import learning_rate
from eegjax.training.settings import TrainSettings
from eegjax.training.step import Data, Totals, class_weights, gather, totals, train_step

Count = Int[Array, ""]


def advance(recipe: Recipe, states: State, members: Assignment, until: Int[Array, " member"], data: Data) -> State:
    """Trains stacked members, each up to its epoch in `until`.

    The loops' lengths are traced values, so one program serves any number of epochs. An epoch has as many steps as the
    largest of these members needs, even if another device holds a larger one.
    """
    side_by_side = jax.vmap if len(until) > 1 else _map_one_member
    epoch = side_by_side(partial(train_epoch, recipe, data=data, longest=members.n_train.max()))
    n_epochs = (until - states["epoch"]).max()
    return lax.fori_loop(0, n_epochs, lambda _, states: epoch(states, members, states["epoch"] < until), states)


def _map_one_member(function: Callable[..., State]) -> Callable[..., State]:
    """Stands in for `jax.vmap` where there is one member, since `vmap` is slow to trace."""
    return lambda *stacked: jax.tree.map(
        lambda leaf: leaf[None], function(*jax.tree.map(lambda leaf: leaf[0], stacked))
    )


def train_epoch(
    recipe: Recipe, before: State, member: Assignment, due: Bool[Array, ""], data: Data, longest: Count
) -> State:
    """Trains and validates one member for an epoch, if it is `due`.

    `longest` is the most training trials of any member on this device.
    """
    settings, epoch = recipe.settings, before["epoch"]
    size, n_full, last_size = batch_sizes(settings, len(member.train))
    shuffle_key, step_key = jax.random.split(jax.random.fold_in(as_key(member.key), epoch))
    rate = learning_rate(settings, member.learning_rate, epoch, before["lowerings"])

    # Each trial gets a random number of its own to sort by, so the order does not depend on the padding.
    position = jnp.arange(len(member.train))
    draws = jax.vmap(lambda i: jax.random.bits(jax.random.fold_in(shuffle_key, i), dtype=jnp.uint32))(position)
    order = member.train[jnp.lexsort((draws, position >= member.n_train))]
    pretraining = epoch < settings.pretrain_epochs
    if settings.pretrain:
        order = jnp.where(pretraining, member.pretrain[draws % member.n_pretrain.astype(jnp.uint32)], order)
    weights = class_weights(recipe, member, data, order, member.n_train)

    def step(index: Count | int, carry: tuple[State, Totals], width: int = size) -> tuple[State, Totals]:
        state, sums = carry
        places = index * size + jnp.arange(width)
        batch = gather(recipe, state, member, data, order.at[places].get(mode="clip"), places < member.n_train)
        state, batch_sums = train_step(recipe, state, member, batch, rate, jax.random.fold_in(step_key, index), weights)
        return state, sums + batch_sums

    carry = before, jnp.zeros(3, data.x.dtype)
    if n_full:
        carry = lax.fori_loop(0, jnp.minimum(-(-longest // size), n_full), step, carry)
    if last_size:
        carry = lax.cond(longest > n_full * size, partial(step, n_full, width=last_size), lambda carry: carry, carry)
    state, sums = carry

    scores = {"loss": sums[0] / sums[2], "accuracy": sums[1] / sums[2]}
    if len(member.validation):
        sums = _validate(recipe, state, member, data)
        scores |= {"validation_loss": sums[0] / sums[2], "validation_accuracy": sums[1] / sums[2]}
        state = optax.tree.where(pretraining, state, _track_validation(settings, state, scores["validation_accuracy"]))
    if settings.keep == "average":
        state = _update_average(settings, state)
    history = {name: curve.at[epoch].set(scores[name].astype(curve.dtype)) for name, curve in state["history"].items()}

    # A member that diverges keeps its last finite state, and only its epoch count moves on.
    finite = jnp.stack([jnp.isfinite(x).all() for x in jax.tree.leaves((scores["loss"], state["variables"]))]).all()
    healthy = due & (before["failed_epoch"] == 0)
    return optax.tree.where(healthy & finite, state | {"history": history}, before) | {
        "epoch": epoch + due,
        "failed_epoch": jnp.where(healthy & ~finite, epoch + 1, before["failed_epoch"]),
    }


def batch_sizes(settings: TrainSettings, n_trials: int) -> tuple[int, int, int]:
    """Returns the batch size, the most full batches in an epoch, and the size of a shorter last batch.

    The last size is 0 if the last batch is padded to the full size instead. A second size doubles the time to compile,
    which pays only where it spares much padding.
    """
    size = min(settings.batch_size, n_trials)
    n_full, rest = divmod(n_trials, size)
    padding = size - rest
    if rest and padding >= 0.05 * n_trials and padding * settings.total_epochs >= 4000:
        return size, n_full, rest
    return size, n_full + bool(rest), 0


def _validate(recipe: Recipe, state: State, member: Assignment, data: Data) -> Totals:
    n_batches = -(-len(member.validation) // recipe.settings.batch_size)
    size = -(-len(member.validation) // n_batches)
    weights = class_weights(recipe, member, data, member.validation, member.n_validation)

    def score(places: Int[Array, " batch"]) -> Totals:
        batch = gather(
            recipe, state, member, data, member.validation.at[places].get(mode="clip"), places < member.n_validation
        )
        logits = recipe.model.apply(state["variables"], batch.x, Mode(), method="classify")
        return totals(logits, batch, weights, own=recipe.own.loss)

    return lax.map(score, jnp.arange(n_batches * size).reshape(n_batches, size)).sum(0)


def _track_validation(settings: TrainSettings, state: State, accuracy: Float[Array, ""]) -> State:
    """Updates the best accuracy, the best weights and the count of plateaus with an epoch's validation accuracy."""
    accuracy = accuracy.astype(state["best_accuracy"].dtype)
    better = accuracy > state["best_accuracy"]
    stale = jnp.where(better, 0, state["stale_epochs"] + 1)
    plateau = stale >= settings.plateau_epochs
    if settings.keep == "best":
        state = state | {"kept": optax.tree.where(better, state["variables"], state["kept"])}
    return state | {
        "best_accuracy": jnp.maximum(accuracy, state["best_accuracy"]),
        "stale_epochs": jnp.where(plateau, 0, stale),
        "lowerings": state["lowerings"] + plateau,
    }


def _update_average(settings: TrainSettings, state: State) -> State:
    """Updates the running mean of the weights and batch statistics over the last epochs, for `train.keep=average`."""
    first = settings.total_epochs - settings.averaged_epochs
    count = jnp.maximum(state["epoch"] - first + 1, 1)

    def mean(kept: Any, new: Any) -> Any:
        return jax.tree.map(lambda a, b: (a + (b - a) / count).astype(a.dtype), kept, new)

    return state | {"kept": mean(state["kept"], state["variables"])}
