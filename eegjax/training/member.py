"""A member is one model in training, for one subject, seed and fold. This module describes it and its first state."""

import hashlib
import json
from dataclasses import dataclass, field
from functools import cache
from typing import Any, NamedTuple

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray, UInt32

from eegjax.layers import Mode
from eegjax.ops.cpu.compiler import compiler_options
from eegjax.training.alignment import Alignment
from eegjax.training.optimiser import Optimizer, init_optimiser
from eegjax.training.scaler import fit_scaler, for_trials, scale
from eegjax.training.settings import TrainSettings
from eegjax.training.user_functions import UserFunctions

#: A state holds all that training changes or a decoder needs, as nested dictionaries of arrays. `untrained` shows the
#: keys.
State = dict[str, Any]
#: A member's name is its subject, seed and fold, followed by the number of its permutation if its labels are shuffled.
MemberName = tuple[Any, ...]
#: These fields of a member index the trials that it trains with.
PARTS = ("train", "validation", "pretrain")


@dataclass(frozen=True, eq=False)
class Member:
    """Describes one member. Its index arrays point into the trials that all members share, and hold no test trial."""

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
    #: The trials that it is fine-tuned on after its training.
    calibration: Int[np.ndarray, " calibration"] = field(default_factory=lambda: np.arange(0))
    #: The column of the labels that it trains on. Column 0 has the true labels, and the others are shuffled.
    permutation: int = 0
    #: If one model serves several subjects, this number identifies their group, and seeds the member in place of
    #: `subject`.
    cohort: int | None = None
    #: Whether it has so few trials that the augmentations which are `auto` apply.
    few: bool = False

    @property
    def name(self) -> MemberName:
        return self.subject, self.seed, self.fold, *([self.permutation] if self.permutation else [])

    @property
    def owner(self) -> str | int:
        """Identifies whose model this is, and so seeds it: the group of subjects if there is one, else the subject."""
        return self.cohort or self.subject


class Capacity(NamedTuple):
    """Holds the least sizes that a program is compiled for, so that a search can reuse it in later rounds.

    With the same program, a member's rounding does not depend on the round in which it trains.
    """

    #: The number of members in the search's largest round, and in its smallest full round.
    members: int = 0
    fewest: int = 0
    #: The number of distinct trials that all members use together.
    trials: int = 0
    #: The most training, validation and pretraining trials of any one member.
    train: int = 0
    validation: int = 0
    pretrain: int = 0


@dataclass(frozen=True)
class Recipe:
    """Holds what all members of a compiled program have in common."""

    model: Any
    settings: TrainSettings
    scale: str
    n_channels: int
    own: UserFunctions = field(default_factory=UserFunctions)
    capacity: Capacity = field(default_factory=Capacity)


class Assignment(NamedTuple):
    """Holds a member's settings as arrays for the compiled program. Its indices are padded to those of the largest."""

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
    labelling: Int[Array, ""] | None
    few: Bool[Array, ""] | None


def assign(members: list[Member], capacity: Capacity | None = None) -> list[Assignment]:
    """Returns each member's `Assignment`, padded to the largest member or to the capacity."""
    most = {part: max(getattr(capacity, part, 0), *(len(getattr(m, part)) for m in members)) for part in PARTS}
    most_whiteners = max(len(m.alignment.whiteners) if m.alignment else 0 for m in members)
    shuffled, few = any(member.permutation for member in members), any(member.few for member in members)

    def padded(member: Member, part: str) -> tuple[np.ndarray, np.int32]:
        # The padding repeats one of the member's own trials, so that no other trial enters its sums, even with weight
        # 0.
        trials = getattr(member, part).astype(np.int32)
        return np.pad(trials, (0, most[part] - len(trials)), constant_values=member.train[0]), np.int32(len(trials))

    def assignment(member: Member) -> Any:
        own = member.alignment
        return (
            _key_data("train", member.owner, member.seed, member.fold),
            *(value for part in most for value in padded(member, part)),
            np.float32(member.learning_rate),
            np.float32(member.weight_decay),
            None if member.dropout is None else np.float32(member.dropout),
            own and own._replace(whiteners=own.whiteners.take(np.arange(most_whiteners), axis=0, mode="clip")),
            np.int32(member.permutation) if shuffled else None,
            np.bool_(member.few) if few else None,
        )

    return [Assignment(*assignment(member)) for member in members]


def first_states(
    recipe: Recipe,
    members: list[Member],
    x: Float[np.ndarray, "trial row time"],
    y: Int[np.ndarray, "trial *labelling"],
) -> list[State]:
    """Returns each member's state before its first epoch.

    Members with the same training trials share the scaler and any closed-form fit. The folds of one subject and seed
    start from the same weights.
    """
    fitted: dict[Any, tuple[Any, Any]] = {}
    states, labellings = [], y.reshape(len(y), -1).T
    for member in members:
        if (split := (member.train.tobytes(), recipe.model.defines("fit") and member.permutation)) not in fitted:
            fitted[split] = _fit(recipe, x, labellings[member.permutation], member)
        scaler, fit = fitted[split]
        key = _key_data("init", member.owner, member.seed)
        variables, moments = jax.device_get(_initialiser()(recipe.model, recipe.own.optimizer, key, x[:1]))
        variables |= {"fitted": fit} if fit else {}
        states.append(untrained(recipe.settings, variables, scaler, moments, bool(len(member.validation))))
    return states


def untrained(settings: TrainSettings, variables: Any, scaler: Any, moments: Any, validates: bool) -> State:
    """Returns a state at epoch 0, with these variables, this scaler and this state of the optimiser."""
    curves = ["loss", "accuracy", *(["validation_loss", "validation_accuracy"] if validates else [])]
    epochs = settings.total_epochs if "params" in variables else 0
    state = {
        "variables": variables,
        "scaler": scaler,
        "adam": moments,  # or the state of any other optimiser
        "epoch": np.int32(settings.total_epochs - epochs),  # a model without parameters is done once fitted
        "failed_epoch": np.int32(0),
        "best_accuracy": np.float32(-1),
        "stale_epochs": np.int32(0),
        "lowerings": np.int32(0),
        "history": {curve: np.full(epochs, np.nan, np.float32) for curve in curves if epochs},
    }
    return state | ({} if settings.keep == "last" else {"kept": variables})


def is_trained(state: State) -> bool:
    """Tells whether the member has had all its epochs."""
    return bool(state["epoch"] >= len(state["history"].get("loss", ())))


def kept_variables(state: State) -> dict[str, Any]:
    """Returns the Flax variables that `train.keep` chose.

    They are the ones that are scored, and that a decoder uses.
    """
    return state["kept" if "kept" in state else "variables"]


def as_key(data: UInt32[Array, "2"]) -> PRNGKeyArray:
    """Wraps two 32-bit numbers as a JAX random key."""
    # Threefry gives the same numbers under vmap as alone; `rbg`, which a user may have chosen, does not.
    return jax.random.wrap_key_data(data, impl="threefry2x32")


def _key_data(*identity: str | int) -> UInt32[np.ndarray, "2"]:
    return np.frombuffer(hashlib.sha256(json.dumps(identity).encode()).digest()[:8], "<u4")


def _fit(recipe: Recipe, x: np.ndarray, y: np.ndarray, member: Member) -> tuple[Any, Any]:
    train, alignment = member.train, member.alignment
    scaler = fit_scaler(recipe.scale, x, train, alignment)
    if not recipe.model.defines("fit"):
        return scaler, {}
    method = recipe.model.fit_balanced if recipe.settings.balances(np.bincount(y[train])) else recipe.model.fit
    fit = method(np.asarray(scale(recipe.scale, for_trials(scaler, alignment, train), x[train])), y[train])
    return scaler, jax.tree.map(lambda leaf: np.asarray(leaf, jax.dtypes.canonicalize_dtype(np.result_type(leaf))), fit)


@cache
def _initialiser() -> Any:
    return jax.jit(_init, static_argnums=(0, 1), compiler_options=compiler_options(jax.default_backend(), 1, True))


def _init(
    model: nn.Module, optimizer: Optimizer | None, key: UInt32[Array, "2"], x: Float[Array, "1 row time"]
) -> tuple[Any, Any]:
    unwanted = nn.DenyList(["intermediates", "losses"])
    variables = model.init(as_key(key), jnp.zeros_like(x), Mode(), method="classify", mutable=unwanted)
    return variables, init_optimiser(optimizer, variables.get("params", {}))
