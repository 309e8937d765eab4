"""One candidate in a search: its members go through the engine as those of any run do."""

import math
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any

import jax
import numpy as np
from jaxtyping import Array, Float

from eegjax.decoding.forward import Forward
from eegjax.layers.scaling import detrended
from eegjax.ops.forms import in_form
from eegjax.preprocess.settings import PreprocessSettings
from eegjax.report.render.console import make_console
from eegjax.runs.session import Keeper
from eegjax.search.candidates import CANDIDATES, Candidate
from eegjax.splits.folds import Indices
from eegjax.store.checkpoints import Checkpoint
from eegjax.training.batches import in_batches, transformed
from eegjax.training.epoch import batch_sizes
from eegjax.training.learners.gradient import compile_for, train_members, trainer_for
from eegjax.training.member import Capacity, Member, State, first_states, kept_variables
from eegjax.training.scaler import scale

#: Of a network's epochs, which one wave runs to tell its speed.
_TIMED_SHARE = 0.03


class Contestant(Keeper):
    """Its `plan` has the members and the view of the trials only while it works, as each view is a copy."""

    resume = "Kept what the search has trained. The same command or call resumes it."

    def __init__(self, name: str, parent: Keeper, capacity: Capacity) -> None:
        whole, self.name, self.parent, self.candidate = parent.plan, name, parent, CANDIDATES[name]
        recipe, n_params = whole.candidates[name]
        align: Any = "train" if self.candidate.pretrains else "none"
        config = replace(
            whole.config,
            train=recipe.settings,
            preprocess=replace(whole.config.preprocess, align=align, detrend=False),  # its view has done that
            split=replace(whole.config.split, calibration=0),
        )
        recipe = replace(recipe, capacity=capacity if self.candidate.pretrains else capacity._replace(pretrain=0))
        super().__init__(replace(whole, config=config, recipe=recipe, n_params=n_params), make_console(quiet=True))
        self._idle = self.plan
        if n_params and jax.process_index() == 0:
            self.checkpoint = parent.load_part(name) or self.checkpoint
        #: In the shapes of its `variables` and `scaler`, for a member that does not keep it.
        self.blank: dict[str, Any] = {}
        self._seconds_per_unit, self._seconds_per_prediction, self._lanes = 0.0, 0.0, 1

    def save(self, last: bool = False) -> None:
        if self.plan.n_params:  # the others are fitted anew sooner than read
            self.parent.save_part(self.name, self.checkpoint, last)

    def compile_ahead(self, members: Sequence[Member], pool: Executor) -> None:
        if self.plan.n_params:
            with self._working_on(members):
                compile_for([self], pool)

    def time(self, members: Sequence[Member]) -> None:
        """Learns its speed from a little work on these members, whose outcome is not kept."""
        with self._working_on(members):
            state = self._time_network() if self.plan.n_params else self._time_fit()
        self.blank, held_out = jax.tree.map(np.zeros_like, weights_of(state)), members[0].train[::2]
        self.probabilities(state, held_out[:2])  # compiles
        start = time.perf_counter()
        self.probabilities(state, held_out)
        self._seconds_per_prediction = time.perf_counter() - start

    def _time_network(self) -> State:
        trainer = trainer_for([Keeper(self.plan, self.console)])
        self._lanes = min(trainer.compile().lanes, self.plan.recipe.capacity.members)
        facts = self.checkpoint.facts
        facts = facts | {"compile_seconds": facts["compile_seconds"] + trainer.compile_seconds}
        self.checkpoint = Checkpoint(self.checkpoint.states, facts)
        epochs = self.plan.recipe.settings.total_epochs
        seconds = trainer.train_wave(1)
        if epochs > 1:
            seconds = trainer.train_wave(math.ceil(_TIMED_SHARE * epochs))  # the first call has more to set up
        self._seconds_per_unit = seconds / np.mean(list(map(self._steps, self.plan.members)))
        return trainer.states[0]

    def _time_fit(self) -> State:
        member, recipe = next(iter(self.plan.members)), self.plan.recipe
        x, y = transformed(recipe.model, self.plan.trials.X[member.train]), self.plan.labels[member.train]
        rows = np.arange(len(x))
        first_states(recipe, [replace(member, train=rows[:: max(len(x) // 8, 1)][1:])], x, y)  # imports and compiles
        start = time.perf_counter()
        (state,) = first_states(recipe, [replace(member, train=rows)], x, y)
        self._seconds_per_unit = (time.perf_counter() - start) / len(x)
        return state

    def _steps(self, member: Member) -> float:
        return math.ceil(len(member.train) / batch_sizes(self.plan.recipe.settings, self.plan.recipe.capacity.train)[0])

    def seconds_for(self, members: Sequence[Member]) -> float:
        """What these members still need to train and predict, by the measured speed."""
        return self._training_seconds(members) + self._seconds_per_prediction * len(members)

    def _training_seconds(self, members: Sequence[Member]) -> float:
        if not self.plan.n_params:
            distinct = {(member.train.tobytes(), member.permutation): len(member.train) for member in members}
            return self._seconds_per_unit * sum(distinct.values())
        total, states = self.plan.recipe.settings.total_epochs, self.checkpoint.states
        steps = {
            (member.owner, member.name[1:]): self._steps(member) * (total - states.get(member.name, {}).get("epoch", 0))
            for member in members
        }
        return self._seconds_per_unit * sum(steps.values()) / max(min(self._lanes, len(steps)), 1)

    def train(self, members: Sequence[Member], watch: Callable[[float], None]) -> list[State]:
        with self._working_on(members):
            train_members([self], self.console, watch)
        return [self.checkpoint.states[member.name] for member in members]

    def probabilities(self, state: State, rows: Indices) -> Float[np.ndarray, "trial class"]:
        """NaN for a member that diverged."""
        forward = Forward(self.plan.recipe.model, self.plan.recipe.scale)
        with in_form(self.plan.config.train.forms, jax.default_backend()):
            found = forward.probabilities(kept_variables(state), state["scaler"], self._seen(self.plan.trials.X[rows]))
        return np.full_like(found, np.nan) if state["failed_epoch"] else found

    @contextmanager
    def _working_on(self, members: Sequence[Member]) -> Iterator[None]:
        nothing, plan = np.arange(0), self._idle
        own = [member if self.candidate.pretrains else replace(member, pretrain=nothing) for member in members]
        trials = replace(plan.trials, X=self._seen(plan.trials.X))
        self.plan = replace(plan, trials=trials, only=dict.fromkeys(own, plan.splits[0]))
        try:
            yield
        finally:
            self.plan = plan

    def _seen(self, x: Float[np.ndarray, "trial channel time"]) -> Float[np.ndarray, "trial channel _seen"]:
        preprocess = self.parent.plan.config.preprocess
        return in_batches(partial(_view, self.candidate, preprocess, self.plan.trials.sfreq), x)


def weights_of(state: State) -> dict[str, Any]:
    return {"variables": kept_variables(state), "scaler": state["scaler"]}


@partial(jax.jit, static_argnums=(0, 1, 2))
def _view(candidate: Candidate, preprocess: PreprocessSettings, sfreq: float, x: Array) -> Array:
    """As the blend will see them, after its own scaler."""
    return candidate.view(scale(preprocess.scale, {}, detrended(x) if preprocess.detrends else x), sfreq)
