"""Trains one candidate on the members that a search asks for, through the candidate's own learner."""

import time
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial
from typing import Any

import jax
import numpy as np
from jaxtyping import Array, Float
from rich.console import Console

from eegjax.decoding.forward import Forward
from eegjax.layers.scaling import detrended
from eegjax.ops.forms import in_form
from eegjax.preprocess.settings import PreprocessSettings
from eegjax.search.candidates import CANDIDATES, Candidate
from eegjax.splits.folds import Indices
from eegjax.training.batches import in_batches
from eegjax.training.learners.base import Checkpointer, Job, ModelLearner, OnProgress
from eegjax.training.member import Capacity, Member, State, kept_variables
from eegjax.training.scaler import scale


class CandidateTraining:
    """Holds what one candidate has trained during a search, and knows how fast it trains."""

    #: `time` sets these weights of zero. They stand in for the candidate in a blend that does not keep it.
    blank: dict[str, Any]
    _training_seconds: Callable[[Sequence[Member]], float]
    _prediction_seconds: float

    def __init__(self, name: str, learner: ModelLearner, search_job: Job, capacity: Capacity) -> None:
        self.name, self.candidate, self._search_job = name, CANDIDATES[name], search_job
        capacity = capacity if self.candidate.pretrains else capacity._replace(pretrain=0)
        self.learner = replace(learner, recipe=replace(learner.recipe, capacity=capacity))
        # A model without epochs is fitted anew sooner than it is read.
        self.checkpointer = search_job.checkpointer.nested(name) if learner.trains_in_epochs else Checkpointer()
        self.checkpointer.resume_message = "Kept what the search has trained. The same command or call resumes it."

    def compile_ahead(self, members: Sequence[Member], pool: Executor) -> None:
        if self.learner.trains_in_epochs:  # spares the others a copy of the trials
            self.learner.compile_ahead([self._job(members)], pool)

    def time(self, members: Sequence[Member]) -> None:
        """Learns the candidate's speed from a little work on these members, whose outcome is not kept."""
        state, self._training_seconds = self.learner.time(self._job(members))
        self.blank, held_out = jax.tree.map(np.zeros_like, weights_of(state)), members[0].train[::2]
        self.probabilities(state, held_out[:2])  # compiles
        start = time.perf_counter()
        self.probabilities(state, held_out)
        self._prediction_seconds = time.perf_counter() - start

    def seconds_for(self, members: Sequence[Member]) -> float:
        """Estimates what these members still need to train and to predict."""
        return self._training_seconds(members) + self._prediction_seconds * len(members)

    def train(self, members: Sequence[Member], on_progress: OnProgress) -> list[State]:
        self.learner.train([self._job(members)], Console(quiet=True), on_progress)
        return [self.checkpointer.latest.states[member.name] for member in members]

    def probabilities(self, state: State, rows: Indices) -> Float[np.ndarray, "trial class"]:
        """Predicts these trials. The result is NaN for a member that diverged."""
        recipe, x = self.learner.recipe, self._viewed(self._search_job.trials.X[rows])
        with in_form(recipe.settings.forms, jax.default_backend()):
            found = Forward(recipe.model, recipe.scale).probabilities(kept_variables(state), state["scaler"], x)
        return np.full_like(found, np.nan) if state["failed_epoch"] else found

    def _job(self, members: Sequence[Member]) -> Job:
        """Makes a job on the candidate's view of the trials. That view is a copy, so it is not kept."""
        whole, pretrains = self._search_job, self.candidate.pretrains
        return replace(
            whole,
            learner=self.learner,
            members=[member if pretrains else replace(member, pretrain=np.arange(0)) for member in members],
            trials=replace(whole.trials, X=self._viewed(whole.trials.X)),
            # The view has done any detrending.
            preprocess=replace(whole.preprocess, align="train" if pretrains else "none", detrend=False),
            checkpointer=self.checkpointer,
        )

    def _viewed(self, x: Float[np.ndarray, "trial channel time"]) -> Float[np.ndarray, "trial channel _seen"]:
        whole = self._search_job
        return in_batches(partial(_view, self.candidate, whole.preprocess, whole.trials.sfreq), x)


def weights_of(state: State) -> dict[str, Any]:
    return {"variables": kept_variables(state), "scaler": state["scaler"]}


@partial(jax.jit, static_argnums=(0, 1, 2))
def _view(candidate: Candidate, preprocess: PreprocessSettings, sfreq: float, x: Array) -> Array:
    """Returns the trials as the candidate will see them within the blend, after the blend's own scaler."""
    return candidate.view(scale(preprocess.scale, {}, detrended(x) if preprocess.detrends else x), sfreq)
