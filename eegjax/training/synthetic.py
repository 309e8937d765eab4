"""This module sets the engine up on random numbers, for benchmarks."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from eegjax.training.batches import transformed
from eegjax.training.member import Member, Recipe, first_states
from eegjax.training.settings import TrainSettings
from eegjax.training.trainer import Trainer


def synthetic_trainer(
    model: Any,
    shape: tuple[int, int, int],
    n_members: int,
    seeds: int = 5,
    devices: Sequence[Any] | None = None,
    **settings: Any,
) -> Trainer:
    """Returns a `Trainer` on noise.

    Each subject has `seeds` members, and trials of this (trial, channel, time) shape.
    """
    n_trials, n_channels, n_samples = shape
    settings.setdefault("class_weight", "none")
    total = n_trials * -(-n_members // seeds)
    x = transformed(model, np.random.default_rng(0).standard_normal((total, n_channels, n_samples), np.float32))
    y = np.arange(total, dtype=np.int32) % model.n_classes
    rows = np.arange(total).reshape(-1, n_trials)
    members = [Member(str(i // seeds), i % seeds, 0, rows[i // seeds], rows[0, :0], 1e-3) for i in range(n_members)]
    recipe = Recipe(model, TrainSettings(**settings), "channel_time", n_channels)
    return Trainer(recipe, members, first_states(recipe, members, x, y), x, y, devices)
