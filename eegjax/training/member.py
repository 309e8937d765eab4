"""A member: one model being trained, for one subject, seed and fold."""

import hashlib
import json
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PRNGKeyArray, UInt32

from eegjax.layers import Mode
from eegjax.training.alignment import Alignment
from eegjax.training.optimiser import init_adam
from eegjax.training.scaler import fit_scaler, for_trials, scale
from eegjax.training.settings import TrainSettings

#: All that training changes or a decoder needs, as nested dictionaries of arrays. `first_states` shows the keys.
State = dict[str, Any]


@dataclass(frozen=True, eq=False)
class Member:
    """`train`, `validation` and `pretrain` index the trials that all members share. None is a test trial."""

    subject: str
    seed: int
    fold: int
    train: Int[np.ndarray, " train"]
    validation: Int[np.ndarray, " validation"]
    learning_rate: float
    weight_decay: float = 0.0
    dropout: float | None = None  # replaces the model's
    pretrain: Int[np.ndarray, " pretrain"] = field(default_factory=lambda: np.arange(0))
    alignment: Alignment | None = None

    @property
    def name(self) -> tuple[str, int, int]:
        return self.subject, self.seed, self.fold


@dataclass(frozen=True)
class Recipe:
    """What all members of a compiled program have in common."""

    model: Any
    settings: TrainSettings
    scale: str
    n_channels: int


class Assignment(NamedTuple):
    """A member as the compiled program sees it, padded to the largest."""

    key: UInt32[Array, "2"]
    train: Int[Array, " most_train"]
    n_train: Int[Array, ""]
    validation: Int[Array, " most_validation"]
    n_validation: Int[Array, ""]
    pretrain: Int[Array, " most_pretrain"]
    n_pretrain: Int[Array, ""]
    learning_rate: Float[Array, ""]
    weight_decay: Float[Array, ""]
    dropout: Float[Array, ""] | None
    alignment: Alignment | None


def assign(members: list[Member]) -> list[Assignment]:
    most = {part: max(len(getattr(m, part)) for m in members) for part in ("train", "validation", "pretrain")}
    most_whiteners = max(len(m.alignment.whiteners) if m.alignment else 0 for m in members)

    def padded(member: Member, part: str) -> tuple[np.ndarray, np.int32]:
        # With the member's own trial: not even zero times a foreign trial enters its sums.
        trials = getattr(member, part).astype(np.int32)
        return np.pad(trials, (0, most[part] - len(trials)), constant_values=member.train[0]), np.int32(len(trials))

    def assignment(member: Member) -> Any:
        own = member.alignment
        return (
            _key_data("train", *member.name),
            *(value for part in most for value in padded(member, part)),
            np.float32(member.learning_rate),
            np.float32(member.weight_decay),
            None if member.dropout is None else np.float32(member.dropout),
            own and own._replace(whiteners=own.whiteners.take(np.arange(most_whiteners), axis=0, mode="clip")),
        )

    return [Assignment(*assignment(member)) for member in members]


def first_states(
    recipe: Recipe, members: list[Member], x: Float[np.ndarray, "trial row time"], y: Int[np.ndarray, " trial"]
) -> list[State]:
    """The states before the first epoch. Seeds share what is fitted, and folds share their first weights."""
    fitted: dict[bytes, tuple[Any, Any]] = {}
    states = []
    for member in members:
        if (split := member.train.tobytes()) not in fitted:
            fitted[split] = _fit(recipe, x, y, member)
        scaler, fit = fitted[split]
        variables, moments = jax.device_get(_init(recipe.model, _key_data("init", member.subject, member.seed), x[:1]))
        variables |= {"fitted": fit} if fit else {}
        curves = ["loss", "accuracy", *(["validation_loss", "validation_accuracy"] if len(member.validation) else [])]
        epochs = recipe.settings.total_epochs if "params" in variables else 0
        state = {
            "variables": variables,
            "scaler": scaler,
            "adam": moments,
            "epoch": np.int32(recipe.settings.total_epochs - epochs),  # a model without parameters is done once fitted
            "failed_epoch": np.int32(0),
            "best_accuracy": np.float32(-1),
            "stale_epochs": np.int32(0),
            "lowerings": np.int32(0),
            "history": {curve: np.full(epochs, np.nan, np.float32) for curve in curves if epochs},
        }
        states.append(state | ({} if recipe.settings.keep == "last" else {"kept": variables}))
    return states


def kept_variables(state: State) -> dict[str, Any]:
    """The Flax variables that are scored, and that a decoder uses."""
    return state["kept" if "kept" in state else "variables"]


def as_key(data: UInt32[Array, "2"]) -> PRNGKeyArray:
    # Threefry gives the same numbers under vmap as alone; `rbg`, which a user may have chosen, does not.
    return jax.random.wrap_key_data(data, impl="threefry2x32")


def _key_data(*identity: str | int) -> UInt32[np.ndarray, "2"]:
    return np.frombuffer(hashlib.sha256(json.dumps(identity).encode()).digest()[:8], "<u4")


def _fit(recipe: Recipe, x: np.ndarray, y: np.ndarray, member: Member) -> tuple[Any, Any]:
    train, alignment = member.train, member.alignment
    scaler = fit_scaler(recipe.scale, x, train, alignment)
    if not recipe.model.defines("fit"):
        return scaler, {}
    fit = recipe.model.fit(np.asarray(scale(recipe.scale, for_trials(scaler, alignment, train), x[train])), y[train])
    return scaler, jax.tree.map(lambda leaf: np.asarray(leaf, jax.dtypes.canonicalize_dtype(np.result_type(leaf))), fit)


@partial(jax.jit, static_argnums=0)
def _init(model: nn.Module, key: UInt32[Array, "2"], x: Float[Array, "1 row time"]) -> tuple[Any, Any]:
    unwanted = nn.DenyList(["intermediates", "losses"])
    variables = model.init(as_key(key), jnp.zeros_like(x), Mode(), method="classify", mutable=unwanted)
    return variables, init_adam(variables.get("params", {}))
