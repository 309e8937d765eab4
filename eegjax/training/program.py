"""The compiled program that trains a wave of members: `vmap` within a device, `shard_map` across devices."""

from dataclasses import replace
from functools import lru_cache, partial
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding

from eegjax.errors import UserError
from eegjax.layers.forms import traced_for
from eegjax.training.epoch import advance
from eegjax.training.hosts import agreed, to_host
from eegjax.training.member import Assignment, Recipe, State
from eegjax.training.placement import BY_MEMBER, EVERYWHERE, place, stack, unstack
from eegjax.training.settings import MACHINE_KEYS, TrainSettings
from eegjax.training.step import Data

_NOT_TRACED = ("learning_rate", "weight_decay", "start_from", "start_subject", "adapt_batch_norm")


def wave_function(recipe: Recipe, mesh: Mesh) -> Any:
    """(states, assignments, epochs to reach, data) to states. Members never communicate."""
    specs = (BY_MEMBER, BY_MEMBER, BY_MEMBER, EVERYWHERE)
    return jax.jit(
        jax.shard_map(partial(advance, recipe), mesh=mesh, in_specs=specs, out_specs=BY_MEMBER, check_vma=False)
    )


def wave_shapes(mesh: Mesh, width: int, state: State, assignment: Assignment, data: Any) -> Any:
    def shape(leaf: Any, *members: int) -> jax.ShapeDtypeStruct:
        sharding = NamedSharding(mesh, BY_MEMBER if members else EVERYWHERE)
        return jax.ShapeDtypeStruct((*members, *leaf.shape), leaf.dtype, sharding=sharding)

    stacked = jax.tree.map(lambda leaf: shape(leaf, mesh.size * width), (state, assignment, np.int32(0)))
    return (*stacked, jax.tree.map(shape, data))


class Program:
    """Takes and returns states on the host, so a device only ever holds one wave."""

    def __init__(self, recipe: Recipe, mesh: Mesh, width: int, state: State, assignment: Assignment, data: Data):
        self.mesh, self.width, self.data = mesh, width, data
        self.lanes = mesh.size * width
        shapes, structure = jax.tree.flatten(wave_shapes(mesh, width, state, assignment, data))
        self._compiled = _compile(_traced_part(recipe), mesh, tuple(shapes), structure)

    @property
    def member_bytes(self) -> int:
        """What XLA plans for all members on one device, beside the trials."""
        plan = self._compiled.memory_analysis()
        total = plan.temp_size_in_bytes + plan.argument_size_in_bytes + plan.output_size_in_bytes
        return total - self.data.x.nbytes - self.data.y.nbytes

    def __call__(self, states: list[State], assignments: list[Assignment], until: list[int]) -> list[State]:
        wave = list(zip(states, assignments, map(np.int32, until), strict=True))
        wave += [(states[0], assignments[0], np.int32(0))] * (self.lanes - len(wave))  # idle lanes have no epoch due
        inputs = place(stack(wave), self.mesh, BY_MEMBER)
        return unstack(to_host(self._compiled(*inputs, self.data)), len(states))


def fit_program(recipe: Recipe, mesh: Mesh, n_members: int, *example: Any, narrower_than: int | None = None) -> Program:
    """The widest program that is useful and fits, unless the user set the width."""
    settings = recipe.settings
    per_device = -(-n_members // mesh.size)
    budget = None if settings.vmap_width else _budget(settings, mesh)
    width = narrower_than // 2 if narrower_than else settings.vmap_width or (per_device if budget else 1)
    while width:
        width = -(-per_device // -(-per_device // width))  # as many waves, but equally full
        try:
            program = Program(recipe, mesh, width, *example)
        except jax.errors.JaxRuntimeError as error:
            if not is_out_of_memory(error):
                raise
            width //= 2
            continue
        if not budget or program.member_bytes <= budget:
            return program
        width = min(width - 1, max(int(width * budget / program.member_bytes), 1))
    limit = f"train.memory_gb={settings.memory_gb}" if settings.memory_gb else "the device's free memory"
    raise UserError(f"Not even one member fits in {limit}. Lower train.batch_size, or use fewer subjects or channels.")


def is_out_of_memory(error: Exception) -> bool:
    return "RESOURCE_EXHAUSTED" in str(error) or "out of memory" in str(error).lower()


def _budget(settings: TrainSettings, mesh: Mesh) -> float | None:
    """Bytes per device, or None on a CPU, where a wider wave gains nothing."""
    if settings.memory_gb:
        return settings.memory_gb * 1e9
    stats = mesh.local_devices[0].memory_stats()
    if not stats or "bytes_limit" not in stats:
        return None
    return float(agreed(np.float32(0.9 * (stats["bytes_limit"] - stats["bytes_in_use"]))))


def _traced_part(recipe: Recipe) -> Recipe:
    """Without the settings that do not shape the program, so that runs which differ only in them share it."""
    unused = {key: getattr(TrainSettings, key) for key in (*MACHINE_KEYS, *_NOT_TRACED)}
    return replace(recipe, settings=replace(recipe.settings, **unused))


@lru_cache(maxsize=8)
def _compile(recipe: Recipe, mesh: Mesh, shapes: tuple[jax.ShapeDtypeStruct, ...], structure: Any) -> Any:
    with traced_for(mesh.local_devices[0].platform):
        return wave_function(recipe, mesh).lower(*structure.unflatten(shapes)).compile()
