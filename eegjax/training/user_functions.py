"""This module registers, looks up and checks the user's own losses, augmentations and optimisers."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jaxtyping import Array

from eegjax.errors import UserError, unknown
from eegjax.registry import Registry
from eegjax.training.augment import Augmentation
from eegjax.training.optimiser import Optimizer, init_optimiser, own_step
from eegjax.training.settings import TrainSettings

#: A loss takes logits and targets, both (batch, class), and returns each trial's loss.
Loss = Callable[[Array, Array], Array]
F = TypeVar("F", bound=Callable[..., Any])

LOSSES = Registry("loss", "optax", {"cross_entropy": "losses:softmax_cross_entropy"})
AUGMENTATIONS = Registry("augmentation", "", {})
OPTIMIZERS = Registry("optimiser", "eegjax.training", dict.fromkeys(("adam", "adamw"), "optimiser:adam_step"))


def register_loss(name: str) -> Callable[[F], F]:
    """Registers the decorated `loss(logits, targets)` for `train.loss`. It returns each trial's loss.

    Both arrays are (batch, class). The targets are one-hot, except under mixup and label smoothing.
    """
    return LOSSES.register(name)


def register_augmentation(name: str) -> Callable[[F], F]:
    """Registers the decorated `augment(key, x)` for `train.augment`.

    It returns a random change of one scaled training trial, (channel, time).
    """
    return AUGMENTATIONS.register(name)


def register_optimizer(name: str) -> Callable[[F], F]:
    """Registers the decorated function, from a learning rate to an optax optimiser, for `train.optimizer`."""
    return OPTIMIZERS.register(name)


class UserFunctions(NamedTuple):
    """Holds the user's functions for a run, and not only their names, so that a redefined one is compiled anew."""

    loss: Loss | None = None
    augmentations: tuple[Augmentation, ...] = ()
    optimizer: Optimizer | None = None


def own_parts(settings: TrainSettings) -> UserFunctions:
    """Looks up the user's functions that the settings name."""
    augmentations = tuple(map(AUGMENTATIONS.get, settings.augment or ()))
    return UserFunctions(LOSSES.custom.get(settings.loss), augmentations, OPTIMIZERS.custom.get(settings.optimizer))


def own_functions(settings: TrainSettings) -> list[tuple[str, str, Any]]:
    """Returns the `train.*` key, the registered name and the function for each user's function in use."""
    return [(key, name, known.custom[name]) for key, name, known in _named(settings) if name in known.custom]


def require_registered(settings: TrainSettings) -> None:
    """Raises a `UserError` if the settings name a loss, augmentation or optimiser that is not registered."""
    for key, name, registry in _named(settings):
        if name not in registry.names():
            decorator = "augmentation" if key == "augment" else key
            error = unknown(f"train.{key}", name, registry.names())
            raise UserError(f"{error} eegjax.register_{decorator} adds your own.")


def _named(settings: TrainSettings) -> list[tuple[str, str, Registry]]:
    augmentations = [("augment", name, AUGMENTATIONS) for name in settings.augment or ()]
    return [("loss", settings.loss, LOSSES), *augmentations, ("optimizer", settings.optimizer, OPTIMIZERS)]


def traced_functions(settings: TrainSettings, params: Any, trial: Any, n_classes: int) -> list[str]:
    """Traces each of the user's functions, and returns their programs as text. Raises a `UserError` if one cannot work.

    `params` and `trial` give the shapes of the model's weights and of one trial.
    """

    def step(optimizer: Optimizer, weights: Any, rate: Array) -> Any:
        new, state = own_step(optimizer, weights, weights, init_optimiser(optimizer, weights), rate, rate)
        if any(jnp.issubdtype(leaf.dtype, jax.dtypes.prng_key) for leaf in state.values()):
            raise TypeError("its state holds a random key, which a checkpoint cannot")
        return new, state

    logits, rate = jax.ShapeDtypeStruct((n_classes + 1, n_classes), "f4"), jax.ShapeDtypeStruct((), "f4")
    key, programs = jax.eval_shape(jax.random.key, 0), []
    calls = {
        "loss": ((logits, logits), logits.shape[:1], "take logits and targets, and give one loss for each trial"),
        "augment": ((key, trial), trial.shape, "take a key and a trial, and give a trial of the same shape"),
        "optimizer": (
            (params, rate),
            None,
            "take a learning rate, and give an optax optimiser that needs only gradients",
        ),
    }
    for kind, name, function in own_functions(settings):
        arguments, shape, duty = calls[kind]
        call = jax.tree_util.Partial(step, function) if kind == "optimizer" else function
        try:
            lowered = jax.jit(lambda *given, call=call: call(*given)).lower(*arguments)
            if shape and (given := getattr(lowered.out_info, "shape", None)) != shape:
                raise ValueError(f"it gives the shape {given}, and not {shape}")
        except Exception as error:
            cause = f"{type(error).__name__}: {str(error).strip().partition(chr(10))[0].rstrip('.')}"
            raise UserError(f"train.{kind}={name} fails: {cause}. Written in jax.numpy, it must {duty}.") from error
        programs.append(lowered.as_text())
    return programs
