"""Drives the engine on arrays."""

import jax
import numpy as np

from eegjax.training.member import Member, Recipe, first_states
from eegjax.training.settings import TrainSettings
from eegjax.training.trainer import Trainer
from tests import tiny

X, Y = tiny.trials(120)
NOTHING = np.zeros(0, int)


def member(subject="a", seed=0, train=range(40), validation=NOTHING, learning_rate=0.02, **rest):
    return Member(subject, seed, 0, np.array(train), np.array(validation), learning_rate, **rest)


def trainer(members, model=None, x=X, y=Y, n_devices=1, scale="channel_time", **settings):
    settings = TrainSettings(**{"epochs": 4, "warmup_epochs": 0, "batch_size": 16} | settings)
    recipe = Recipe(model or tiny.Power(2), settings, scale, x.shape[1])
    return Trainer(recipe, members, first_states(recipe, members, x, y), x, y, jax.devices()[:n_devices])


def train(*arguments, **options):
    engine = trainer(*arguments, **options)
    list(engine.waves())
    return engine.states
