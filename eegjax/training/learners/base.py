"""A `Learner` turns the planned members of a `Job` into trained ones, and a `Checkpointer` keeps them meanwhile."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field
from typing import Any, ClassVar, Protocol

import jax
import numpy as np
from jaxtyping import Int
from rich.console import Console

from eegjax.data.trials import Trials
from eegjax.notes import Note
from eegjax.preprocess.settings import PreprocessSettings
from eegjax.splits.independence import Units
from eegjax.splits.protocols import Split
from eegjax.training.member import Member, MemberName, Recipe, State, is_trained

#: This is called during training with the share of the work that is done.
OnProgress = Callable[[float], None]


@dataclass(frozen=True)
class Checkpoint:
    """Holds the members' states, and `facts` for the run's summary, such as the seconds that they have cost."""

    states: dict[MemberName, State] = field(default_factory=dict)
    facts: dict[str, Any] = field(default_factory=lambda: {"compile_seconds": 0.0, "train_seconds": 0.0})

    def has_finished(self, names: Iterable[MemberName]) -> bool:
        return all(name in self.states and is_trained(self.states[name]) for name in names)


class Checkpointer:
    """Holds a job's `latest` checkpoint. This one saves nothing, and its subclasses save in memory or in a folder."""

    #: The user reads this after an interrupt, with the epoch filled in.
    resume_message = "Stopped at epoch {}."

    def __init__(self, latest: Checkpoint | None = None) -> None:
        self.latest = latest or Checkpoint()

    def save(self, last: bool = False) -> None:
        """Saves `latest`. A failure is an error only for the `last` save, since a later one may yet succeed."""

    def nested(self, name: str) -> "Checkpointer":
        """Returns a checkpointer for a part of the work, such as a candidate, with what it has saved before."""
        return Checkpointer()

    def drop_nested(self) -> None:
        """Deletes what the nested checkpointers have saved."""


class Start(Protocol):
    """These weights take the place of the members' random first ones."""

    def source(self, member: Member) -> object:
        """Returns something that is equal for the members that start from the same weights."""

    def applied(self, member: Member, state: State) -> State:
        """Returns the member's first state with those weights."""


@dataclass(eq=False)
class Job:
    """A job has the members of one run that are to be trained, and all that they train with."""

    learner: "Learner"
    members: Sequence[Member]
    trials: Trials
    #: The first column has the true labels, and each further one those of a permutation.
    labels: Int[np.ndarray, "trial *labelling"]
    units: Units
    preprocess: PreprocessSettings
    checkpointer: Checkpointer
    fine_tunes: bool = False
    start: Start | None = None
    #: These settings would shorten the run. They are suggested if it turns out to be long.
    shortcuts: dict[str, Any] = field(default_factory=dict)
    resumed_from_epoch: int = 0
    #: Takes a member's name, variables and scaler, and returns its probabilities for its validation and test trials.
    predict: Any = None


@dataclass(frozen=True, eq=False)
class Learner(ABC):
    """A learner knows how one kind of model is trained. A plan chooses it once, and other code asks what it can do."""

    recipe: Recipe
    #: These are the shapes of the model's Flax variables.
    shapes: dict[str, Any]

    #: Tells whether it trains epoch by epoch, so that it can augment, fine-tune and resume.
    trains_in_epochs: ClassVar[bool] = False

    @property
    def n_params(self) -> int:
        return sum(leaf.size for leaf in jax.tree.leaves(self.shapes.get("params", {})))

    @property
    def estimator(self) -> str | None:
        """Describes the scikit-learn estimator that it fits, if it fits one. It then stores no weights."""
        return None

    @property
    def can_weigh_classes(self) -> bool:
        return True

    @property
    def pretrains(self) -> bool:
        """Tells whether its members need the other subjects' trials to pretrain on."""
        return False

    def unused_keys(self) -> dict[str, str]:
        """Returns the config keys that it has no use for, each with what that key would need."""
        return {} if "batch_stats" in self.shapes else {"train.adapt_batch_norm": "a model with batch norms"}

    def check(self, trials: Trials, splits: list[Split], units: Units) -> list[Note]:
        """Refuses splits that it cannot work with, and returns any notes on how it will work."""
        return []

    def describe_size(self) -> str:
        return f"{self.n_params:,} parameters"

    @abstractmethod
    def describe_training(self, fine_tunes: bool) -> str:
        """Says in a few words how long it trains."""

    @abstractmethod
    def train(self, jobs: Sequence[Job], console: Console, on_progress: OnProgress = lambda _: None) -> None:
        """Trains the members that the jobs' checkpoints lack, and saves them there.

        Several jobs differ only in what the members of one compiled program may differ in, such as the learning rate.
        """

    def compile_ahead(self, jobs: Sequence[Job], pool: Executor) -> None:  # noqa: B027 - most have nothing to compile
        """Has the pool compile whatever `train` will need first."""


@dataclass(frozen=True, eq=False)
class ModelLearner(Learner):
    """A learner of a single model. A search wraps several of these, and times each to estimate its own duration."""

    @abstractmethod
    def time(self, job: Job) -> tuple[State, Callable[[Sequence[Member]], float]]:
        """Does a little of the job's work, and keeps none of it.

        Returns a member's state, and a function that estimates the seconds which any members still need.
        """
