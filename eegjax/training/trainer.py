"""The host's side of training: which members go next, and for how many epochs."""

import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import jax
import numpy as np
from jaxtyping import Float, Int

from eegjax.training.hosts import agreed
from eegjax.training.member import Member, Recipe, State, assign
from eegjax.training.placement import make_mesh, replicate
from eegjax.training.program import Program, fit_program, is_out_of_memory
from eegjax.training.step import Data

_SECONDS_PER_WAVE = 2.0  # long enough to hide the visit to the host, short enough for progress and Ctrl-C


class Trainer:
    """Advances `states` in place. The members that lag most go next, so all move through the epochs together."""

    def __init__(
        self,
        recipe: Recipe,
        members: list[Member],
        states: list[State],
        x: Float[np.ndarray, "trial row time"],
        y: Int[np.ndarray, " trial"],
        devices: Sequence[Any] | None = None,
        say: Callable[[str], None] = lambda _: None,
    ) -> None:
        self.recipe, self.states, self.say = recipe, states, say
        self.assignments = assign(members)
        self.mesh = make_mesh(len(members), devices)
        self.data = Data(replicate(x, self.mesh), replicate(y, self.mesh))
        self.compile_seconds = 0.0
        self.member_seconds = np.zeros(len(members))
        self.program: Program | None = None

    def unfinished(self) -> list[int]:
        epochs = [int(state["epoch"]) for state in self.states]
        return sorted(
            (i for i, epoch in enumerate(epochs) if epoch < self.recipe.settings.total_epochs), key=epochs.__getitem__
        )

    def mean_epoch(self) -> float:
        return float(np.mean([state["epoch"] for state in self.states]))

    def mean_loss(self) -> float:
        """In their latest epoch, of the members that have had one and have not failed."""
        losses = [s["history"]["loss"][s["epoch"] - 1] for s in self.states if s["epoch"] and not s["failed_epoch"]]
        return float(np.mean(losses)) if losses else np.nan

    def compile(self, narrower_than: int | None = None) -> Program:
        start = time.perf_counter()
        example = self.states[0], self.assignments[0], self.data
        self.program = fit_program(self.recipe, self.mesh, len(self.states), *example, narrower_than=narrower_than)
        self.compile_seconds += time.perf_counter() - start
        return self.program

    def train_wave(self, n_epochs: int) -> float:
        """Trains the next wave for `n_epochs`, or to its end, and returns the seconds that one epoch took."""
        program = self.program or self.compile()
        wave = self.unfinished()[: program.lanes]
        begun = [int(self.states[i]["epoch"]) for i in wave]
        until = [min(epoch + n_epochs, self.recipe.settings.total_epochs) for epoch in begun]
        start = time.perf_counter()
        try:
            trained = program([self.states[i] for i in wave], [self.assignments[i] for i in wave], until)
        except jax.errors.JaxRuntimeError as error:
            if not is_out_of_memory(error):
                raise
            self.say(f"The device ran out of memory at a vmap width of {program.width}; trying a narrower one.")
            self.compile(narrower_than=program.width)
            return self.train_wave(n_epochs)
        seconds = time.perf_counter() - start
        for index, state in zip(wave, trained, strict=True):
            self.states[index] = state
        self.member_seconds[wave] += seconds / len(wave)
        return seconds / (until[0] - begun[0])

    def waves(self) -> Iterator[float]:
        """Trains to the end. After each wave, yields the seconds that the next may take.

        How the epochs are cut into waves does not change the result.
        """
        aim = min(_SECONDS_PER_WAVE, self.recipe.settings.checkpoint_seconds / 2)
        n_epochs = 1
        while self.unfinished():
            epoch_seconds = self.train_wave(n_epochs)
            n_epochs = int(agreed(np.int32(np.clip(aim / epoch_seconds, 1, 8 * n_epochs))))
            yield n_epochs * epoch_seconds
