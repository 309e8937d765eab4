"""This module compiles and caches the program that trains a wave, which is the members that train at the same time.

The program uses `vmap` within a device and `shard_map` across devices. Each member's place in it is called a lane.
"""

from collections import OrderedDict
from collections.abc import Callable
from concurrent.futures import Executor, Future
from dataclasses import replace
from functools import lru_cache, partial
from typing import Any

import jax
import numpy as np
from jax.extend.core import jaxprs_in_params
from jax.sharding import Mesh, NamedSharding

from eegjax.memory import mappings_run_short
from eegjax.ops.cpu.compiler import compiler_options
from eegjax.ops.forms import form_for, in_form
from eegjax.training.epoch import advance
from eegjax.training.hosts import on_devices, to_host
from eegjax.training.member import Assignment, Recipe, State
from eegjax.training.placement import BY_MEMBER, on_each_device, place, platform_of, stack, unstack
from eegjax.training.settings import MACHINE_KEYS, TrainSettings
from eegjax.training.step import Data

#: These settings reach the program as arrays, or not at all.
_NOT_TRACED = (
    "learning_rate",
    "weight_decay",
    "start_from",
    "start_subject",
    "adapt_batch_norm",
    "adapt_online",
    "calibration_epochs",
    "calibration_learning_rate",
)
_MOST_KEPT = 8
_BRIEF_SAMPLES = 30_000_000  # over all trials and epochs; BaseNet takes about ten seconds of one core for them

_COMPILED: OrderedDict[Any, Any] = OrderedDict()
_AHEAD: dict[Any, Future[Any]] = {}


class Program:
    """Trains one wave of members. It takes and returns states on the host, so a device only ever holds one wave.

    It is compiled for the shapes of one member's `state` and `assignment` and of one device's `data`. `width` is the
    number of members on each device.
    """

    def __init__(self, recipe: Recipe, mesh: Mesh, width: int, state: State, assignment: Assignment, data: Data):
        self.mesh, self.width, self.lanes, self.capacity = mesh, width, mesh.size * width, data.y.shape[0]
        self.form = form_for(recipe.settings.forms, platform_of(mesh))
        self._key = _key(recipe, mesh, width, state, assignment, data)
        # On a CPU each run leaves hundreds of pieces of code mapped, and a process that runs out of mappings crashes.
        if jax.process_count() == 1 and mappings_run_short():
            forget_programs()
        self.compiled = on_devices(lambda: _compile(*self._key))

    def traced(self) -> Any:
        return _trace(*self._key)

    @property
    def planned_bytes(self) -> int:
        """Returns the memory that XLA plans to use on one device, the trials included."""
        plan = self.compiled.memory_analysis()
        return plan.temp_size_in_bytes + plan.argument_size_in_bytes + plan.output_size_in_bytes

    @property
    def scratch_bytes(self) -> int:
        return self.compiled.memory_analysis().temp_size_in_bytes

    def __call__(self, states: list[State], assignments: list[Assignment], until: list[int], data: Data) -> list[State]:
        wave = list(zip(states, assignments, map(np.int32, until), strict=True))
        wave += [(states[0], assignments[0], np.int32(0))] * (self.lanes - len(wave))  # idle lanes have no epoch due
        trained = on_devices(lambda: self.compiled(*place(stack(wave), self.mesh), data))
        return unstack(to_host(trained), len(states))


def wave_function(recipe: Recipe, mesh: Mesh) -> Any:
    """Returns the jitted function from (states, assignments, epochs to reach, data) to the trained states."""
    return jax.jit(on_each_device(partial(advance, recipe), mesh))


def wave_shapes(mesh: Mesh, width: int, state: State, assignment: Assignment, data: Data) -> Any:
    """Returns the sharded shapes of `wave_function`'s arguments, for `width` members on each device."""

    def sharded(leaf: Any, per_device: int, *rest: int) -> jax.ShapeDtypeStruct:
        return jax.ShapeDtypeStruct(
            (mesh.size * per_device, *rest), leaf.dtype, sharding=NamedSharding(mesh, BY_MEMBER)
        )

    stacked = jax.tree.map(lambda leaf: sharded(leaf, width, *leaf.shape), (state, assignment, np.int32(0)))
    return (*stacked, jax.tree.map(lambda leaf: sharded(leaf, *leaf.shape), data))


def compile_ahead(pool: Executor, recipe: Recipe, mesh: Mesh, *shapes: Any) -> None:
    """Starts compiling, in a thread of the pool, what a `Program` with these arguments will need.

    The tracing stays in this thread, since JAX's settings hold per thread and a user's model need not be safe in two.
    """
    if (key := _key(recipe, mesh, *shapes)) not in _AHEAD and key not in _COMPILED:
        _AHEAD[key] = pool.submit(_lower(*key))


def largest_array(recipe: Recipe, mesh: Mesh, *shapes: Any) -> int:
    """Returns the size of the largest array that a `Program` with these arguments computes. Nothing is compiled."""
    return _largest_array(*_key(recipe, mesh, *shapes))


@lru_cache(_MOST_KEPT)
def _largest_array(*key: Any) -> int:
    def within(jaxpr: Any) -> int:
        own = (getattr(result.aval, "size", 0) for equation in jaxpr.eqns for result in equation.outvars)
        nested = (within(inner) for equation in jaxpr.eqns for inner in jaxprs_in_params(equation.params))
        return max((1, *own, *nested))

    return within(_trace(*key).jaxpr.jaxpr)


def _key(recipe: Recipe, mesh: Mesh, *shapes: Any) -> tuple[Any, ...]:
    leaves, structure = jax.tree.flatten(wave_shapes(mesh, *shapes))
    return _traced_part(recipe), mesh, form_for(recipe.settings.forms, platform_of(mesh)), tuple(leaves), structure


def _traced_part(recipe: Recipe) -> Recipe:
    """Resets the settings that do not shape the program, so that runs which differ only in those share one program."""
    unused = {key: getattr(TrainSettings, key) for key in (*MACHINE_KEYS, *_NOT_TRACED)}
    return replace(recipe, settings=replace(recipe.settings, **unused))


@lru_cache(1)  # for the compilation that follows `largest_array`
def _trace(recipe: Recipe, mesh: Mesh, form: str, shapes: tuple[jax.ShapeDtypeStruct, ...], structure: Any) -> Any:
    with in_form(form, platform_of(mesh)):
        return wave_function(recipe, mesh).trace(*structure.unflatten(shapes))


def _lower(recipe: Recipe, mesh: Mesh, form: str, shapes: tuple[Any, ...], structure: Any) -> Callable[[], Any]:
    """Lowers the program, and returns a function that compiles it."""
    with in_form(form, platform_of(mesh)):
        lowered = _trace(recipe, mesh, form, shapes, structure).lower()
    # The compiler's options affect rounding, so they depend only on what stays the same when a run resumes or gains
    # seeds.
    n_trials, _, n_samples = structure.unflatten(shapes)[-1].x.shape
    brief = recipe.settings.total_epochs * n_trials // mesh.size * n_samples < _BRIEF_SAMPLES
    return partial(lowered.compile, compiler_options(platform_of(mesh), mesh.size, brief))


def _compile(*key: Any) -> Any:
    ahead = _AHEAD.pop(key, None)
    if key not in _COMPILED:
        # A failed compilation in the background is retried, as another run may have held the memory that it needed.
        _COMPILED[key] = ahead.result() if ahead and not ahead.exception() else _lower(*key)()
    _COMPILED.move_to_end(key)
    if len(_COMPILED) > _MOST_KEPT:
        _COMPILED.popitem(last=False)
    return _COMPILED[key]


def forget_ahead() -> None:
    """Drops the programs that were compiled in the background and never used."""
    _AHEAD.clear()


def forget_programs() -> None:
    """Drops all compiled programs, from this module's caches and from JAX's."""
    forget_ahead()
    _COMPILED.clear()
    _trace.cache_clear()
    jax.clear_caches()
