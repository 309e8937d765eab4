"""This module augments a scaled batch. Real trials come first in a batch, and its padding is never drawn from."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from eegjax.training.settings import FOR_FEW_TRIALS, TrainSettings

#: An augmentation takes a random key and one trial, and returns the changed trial.
Augmentation = Callable[[Array, Array], Array]


class Batch(NamedTuple):
    """Holds a batch's signals, its target probabilities, and a mask that is False for its padding."""

    x: Float[Array, "batch row time"]
    targets: Float[Array, "batch class"]
    mask: Bool[Array, " batch"]


def augment(
    key: PRNGKeyArray,
    batch: Batch,
    settings: TrainSettings,
    n_channels: int,
    own: Sequence[Augmentation] = (),
    few: Bool[Array, ""] | None = None,
) -> Batch:
    """Applies the user's `own` augmentations to the batch, and then those that the settings turn on.

    `few` says whether this member has so few trials that the settings which are `auto` apply. It is None if they apply
    to no member. Every random draw has the batch as its first axis, so a trial's draws are the same in a batch of any
    size.
    """
    keys = jax.random.split(key, 5)
    for number, change in enumerate(own, start=len(keys)):
        by_trial = jax.vmap(jax.random.fold_in, (None, 0))(jax.random.fold_in(key, number), jnp.arange(len(batch.x)))
        batch = batch._replace(x=jax.vmap(change)(by_trial, batch.x).astype(batch.x.dtype))

    def applied(name: str, change: Callable[[float], Array]) -> Batch:
        if (amount := getattr(settings, name)) != "auto":
            return batch._replace(x=change(amount)) if amount else batch
        return batch if few is None else batch._replace(x=jnp.where(few, change(FOR_FEW_TRIALS[name]), batch.x))

    batch = applied("time_shift", partial(shift_in_time, keys[0], batch.x))
    if settings.segments:
        batch = segment_and_reconstruct(keys[1], batch, settings.segments)
    if settings.mixup:
        batch = mixup(keys[2], batch, settings.mixup)
    batch = applied("noise", partial(add_noise, keys[3], batch.x))
    if settings.channel_dropout:
        kept = jax.random.uniform(keys[4], (len(batch.x), n_channels)) >= settings.channel_dropout
        # A filter bank stacks its bands as rows, so a dropped electrode is zeroed in every band.
        batch = batch._replace(x=batch.x * kept[:, np.arange(batch.x.shape[1]) % n_channels, None])
    return batch


def shift_in_time(key: PRNGKeyArray, x: Float[Array, "batch row time"], share: float) -> Float[Array, "batch row time"]:
    """Rolls each trial in time by a random amount, up to `share` of its length either way."""
    n_samples = x.shape[-1]
    reach = round(share * n_samples)
    wrapped = jnp.concatenate([x[..., n_samples - reach :], x, x[..., :reach]], axis=-1)
    starts = jax.random.randint(key, (len(x),), 0, 2 * reach + 1)
    return jax.vmap(lambda trial, start: lax.dynamic_slice_in_dim(trial, start, n_samples, axis=-1))(wrapped, starts)


def add_noise(key: PRNGKeyArray, x: Float[Array, "batch row time"], share: float) -> Float[Array, "batch row time"]:
    """Adds white noise whose deviation is `share` of each row's own."""
    noise = jax.random.normal(key, x.shape, x.dtype)
    return x + share * x.std(-1, keepdims=True) * noise


def segment_and_reconstruct(key: PRNGKeyArray, batch: Batch, n_segments: int) -> Batch:
    """Doubles the batch with trials whose segments come from random trials of one class (Lotte, Proc. IEEE 2015)."""
    labels = batch.targets.argmax(-1)
    donors = _draw_trials(key, (labels[:, None] == labels) & batch.mask, n_segments)
    segments = jnp.array_split(batch.x, n_segments, axis=-1)
    new = jnp.concatenate([segment[donors[:, i]] for i, segment in enumerate(segments)], axis=-1)
    x = jnp.stack([batch.x, new], axis=1).reshape(-1, *new.shape[1:])
    return Batch(x, jnp.repeat(batch.targets, 2, axis=0), jnp.repeat(batch.mask, 2))


def mixup(key: PRNGKeyArray, batch: Batch, alpha: float) -> Batch:
    """Blends each trial and target with a random partner's (Zhang et al., ICLR 2018), by one weight per batch."""
    partner_key, weight_key = jax.random.split(key)
    partners = _draw_trials(partner_key, jnp.tile(batch.mask, (len(batch.mask), 1)), 1)[:, 0]
    weight = jax.random.beta(weight_key, alpha, alpha, dtype=batch.x.dtype)
    x, targets = (weight * part + (1 - weight) * part[partners] for part in (batch.x, batch.targets))
    return Batch(x, targets, batch.mask)


def _draw_trials(key: PRNGKeyArray, allowed: Bool[Array, "batch batch"], count: int) -> Int[Array, "batch count"]:
    """Draws `count` column indices for each row, uniformly among the columns that `allowed` marks in that row."""
    rank = jnp.floor(jax.random.uniform(key, (len(allowed), count)) * allowed.sum(-1, keepdims=True))
    return jnp.argmax(jnp.cumsum(allowed, -1)[:, None] > rank[..., None], axis=-1)
