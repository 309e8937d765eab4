"""This module is the host's side of training. It decides which members go next, and for how many epochs."""

import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor
from functools import partial
from typing import Any

import jax
import numpy as np
from jaxtyping import Float, Int

from eegjax.memory import require_memory
from eegjax.training.device_trials import DeviceTrials
from eegjax.training.hosts import agreed
from eegjax.training.member import Member, Recipe, State
from eegjax.training.placement import make_mesh, platform_of
from eegjax.training.program import Program, compile_ahead, largest_array
from eegjax.training.width import (
    capped_width,
    is_out_of_memory,
    memory_budget,
    require_trials_fit,
    widest_program,
    width_for_trials,
)

_SECONDS_PER_WAVE = 2.0  # long enough to hide the visit to the host, short enough for progress and Ctrl-C
_BUSY_WIDTH = 16  # an estimate of how many members keep an accelerator busy


class Trainer:
    """Trains members wave by wave, and updates `states` in place. A wave is the members that train at the same time.

    Among the members whose trials are on the devices, those with the fewest epochs go next.
    """

    def __init__(
        self,
        recipe: Recipe,
        members: list[Member],
        states: list[State],
        x: Float[np.ndarray, "trial row time"],
        y: Int[np.ndarray, "trial *labelling"],
        devices: Sequence[Any] | None = None,
        say: Callable[[str], None] = lambda _: None,
    ) -> None:
        self.recipe, self.states, self.say = recipe, states, say
        self.mesh = make_mesh(max(len(members), recipe.capacity.members), devices)
        self.budget = memory_budget(recipe.settings, self.mesh)
        shared = self.budget is None and platform_of(self.mesh) == "cpu"
        self.trials = DeviceTrials(x, y, members, self.mesh, shared, recipe.capacity)
        if self.unfinished():
            require_trials_fit(self._trial_bytes(1), self.budget, recipe.settings)
        self._groups: list[list[int]] = []
        self.compile_seconds = 0.0
        self.member_seconds = np.zeros(len(members))
        self.program: Program | None = None

    def unfinished(self) -> list[int]:
        """Returns the indices of the members with epochs left, starting with those that have had the fewest."""
        epochs = [int(state["epoch"]) for state in self.states]
        return sorted(
            (i for i, epoch in enumerate(epochs) if epoch < self.recipe.settings.total_epochs), key=epochs.__getitem__
        )

    def mean_epoch(self) -> float:
        return float(np.mean([state["epoch"] for state in self.states]))

    def mean_loss(self) -> float:
        """Returns the members' mean loss in their latest epoch, without those that are unstarted or diverged."""
        losses = [s["history"]["loss"][s["epoch"] - 1] for s in self.states if s["epoch"] and not s["failed_epoch"]]
        return float(np.mean(losses)) if losses else np.nan

    def compile(self, narrower_than: int | None = None) -> Program:
        """Compiles and returns the widest program that is useful and fits in memory.

        Its width is the members per device.
        """
        start, settings = time.perf_counter(), self.recipe.settings
        self.trials.release()
        width = narrower_than // 2 if narrower_than else self._first_width()
        self.program = widest_program(self._build, self._trial_bytes, self._per_device(), width, self.budget, settings)
        if self.trials.shared:
            remedy = "Lower train.batch_size, train.vmap_width, data.window or the model's sizes."
            require_memory(self.program.scratch_bytes * len(self.mesh.local_devices), "A training step", remedy)
        self._groups = self.trials.groups(sorted(self.unfinished()), self.program.width)
        self.compile_seconds += time.perf_counter() - start
        return self.program

    def compile_ahead(self, pool: Executor) -> None:
        """Starts compiling in the background the program that `compile` will try first, here or in an equal trainer."""
        if width := self._first_width():
            compile_ahead(pool, *self._arguments(width))

    def _per_device(self) -> int:
        return -(-max(len(self.states), self.recipe.capacity.members) // self.mesh.size)

    def _first_width(self) -> int:
        """Returns the width to try first, or 0 if not even one member's trials fit."""
        if self.recipe.settings.vmap_width:
            width = self.recipe.settings.vmap_width
        elif not self.budget:  # as on a CPU, where a wider wave gains nothing
            width = 1
        elif fewest := self.recipe.capacity.fewest:  # a wave as wide as the largest round would idle in the others
            width = max(-(-fewest // self.mesh.size), _BUSY_WIDTH)
        else:
            width = self._per_device()
        fitting = partial(width_for_trials, self._trial_bytes, self._per_device(), budget=self.budget)
        return fitting(capped_width(fitting(width), lambda width: largest_array(*self._arguments(width))))

    def _arguments(self, width: int) -> tuple[Any, ...]:
        return self.recipe, self.mesh, width, self.states[0], *self.trials.shapes(self._capacity(width))

    def _build(self, width: int) -> Program:
        return Program(*self._arguments(width))

    def _capacity(self, width: int) -> int:
        """Returns the number of trials that a device must hold at this width.

        It also counts the groups of a run that was never interrupted, so that a resumed run gets the same program.
        """
        groups = (
            self.trials.groups(members, width) for members in (range(len(self.states)), sorted(self.unfinished()))
        )
        return max(self.trials.most_trials(each, width) for each in groups)

    def _trial_bytes(self, width: int) -> int:
        return self.trials.bytes_of(self._capacity(width))

    def _next_wave(self, lanes: int) -> list[int]:
        unfinished = self.unfinished()
        if self.trials.shared:
            return unfinished[:lanes]
        # Members that finish early stay in their group, so that the group's trials need not be loaded again.
        return next(group for group in self._groups if not set(group).isdisjoint(unfinished))

    def train_wave(self, n_epochs: int) -> float:
        """Trains the next wave for `n_epochs`, or to its end, and returns the seconds that one epoch took."""
        program = self.program or self.compile()
        wave = self._next_wave(program.lanes)
        begun = [int(self.states[i]["epoch"]) for i in wave]
        until = [min(epoch + n_epochs, self.recipe.settings.total_epochs) for epoch in begun]
        start = time.perf_counter()
        if (trained := self._unless_out_of_memory(program, wave, until)) is None:
            self.say(f"The device ran out of memory at a vmap width of {program.width}; trying a narrower one.")
            self.compile(narrower_than=program.width)
            return self.train_wave(n_epochs)
        seconds = time.perf_counter() - start
        for index, state in zip(wave, trained, strict=True):
            self.states[index] = state
        epochs = np.subtract(until, begun)
        self.member_seconds[wave] += seconds * (epochs > 0) / np.count_nonzero(epochs)
        return seconds / epochs.max()

    def _unless_out_of_memory(self, program: Program, wave: list[int], until: list[int]) -> list[State] | None:
        """Trains the wave and returns its states, or None if the device runs out of memory.

        The caller retries outside the `except` block, since the error's traceback would keep the trials on the device.
        """
        try:
            assignments, data = self.trials.load(wave, program.width, program.capacity)
            return program([self.states[i] for i in wave], assignments, until, data)
        except jax.errors.JaxRuntimeError as error:
            if not is_out_of_memory(error):
                raise
            return None

    def waves(self) -> Iterator[float]:
        """Trains to the end. After each wave, it yields the seconds that the next is expected to take.

        How the epochs are cut into waves does not change the result.
        """
        aim = min(_SECONDS_PER_WAVE, self.recipe.settings.checkpoint_seconds / 2)
        n_epochs = 1
        while self.unfinished():
            epoch_seconds = self.train_wave(n_epochs)
            n_epochs = int(agreed(np.int32(np.clip(aim / epoch_seconds, 1, 8 * n_epochs))))
            yield n_epochs * epoch_seconds
        self.trials.release()
