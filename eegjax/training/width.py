"""This module chooses the width of a wave, which is how many members a device trains side by side."""

from collections.abc import Callable
from typing import Any

import jax
from jax.sharding import Mesh

from eegjax.errors import UserError
from eegjax.memory import in_units
from eegjax.nvidia import unclaimed_bytes
from eegjax.training.hosts import smallest
from eegjax.training.program import Program
from eegjax.training.settings import TrainSettings

#: No array of a wave may be larger. cuDNN takes fewer than 2³¹ numbers, and may pad them. A GPU is busy long before
#: that.
MOST_NUMBERS = 2**30


def memory_budget(settings: TrainSettings, mesh: Mesh) -> float | None:
    """Returns the bytes that training may use on each device. It is None on a CPU, unless `train.memory_gb` is set."""
    if settings.memory_gb:
        return settings.memory_gb * 1e9
    free = [size for size in map(_free_bytes, mesh.local_devices) if size is not None]
    return 0.9 * smallest(min(free)) if free else None


def _free_bytes(device: Any) -> int | None:
    """Returns the bytes that JAX can still allocate on the device, or None if the device does not say.

    JAX's limit is a share of the whole card, of which other processes may hold a part.
    """
    stats = device.memory_stats()
    if not stats or "bytes_limit" not in stats:
        return None
    limit = stats["bytes_limit"]
    if device.platform == "gpu" and (unclaimed := unclaimed_bytes(device.local_hardware_id)) is not None:
        limit = min(limit, stats.get("pool_bytes", stats["bytes_in_use"]) + unclaimed)
    return limit - stats["bytes_in_use"]


def require_trials_fit(needed: int, budget: float | None, settings: TrainSettings) -> None:
    """Raises a `UserError` if one member's trials, of `needed` bytes, exceed the device's budget."""
    if budget is not None and needed > budget:
        pretraining = ", turn train.pretrain off" if settings.pretrain else ""
        raise UserError(
            f"One member trains and validates on {in_units(needed)} of trials, which do not fit in "
            f"{_limit(settings, budget)}. Use fewer data.channels, a shorter data.window or a lower "
            f"preprocess.sfreq{pretraining}, or give it more memory."
        )


def width_for_trials(trial_bytes: Callable[[int], int], per_device: int, width: int, budget: float | None) -> int:
    """Returns the largest width, up to `width`, whose trials fit the budget, or 0 if none does."""
    while width:
        width = -(-per_device // -(-per_device // width))  # as many waves, but equally full
        if not budget or trial_bytes(width) <= budget:
            break
        width -= 1
    return width


def capped_width(width: int, largest_array: Callable[[int], int]) -> int:
    """Returns the largest width, up to `width`, at which `largest_array(width)` stays within `MOST_NUMBERS`."""
    return max(min(width, width * MOST_NUMBERS // largest_array(width)), 1) if width > 1 else width


def widest_program(
    build: Callable[[int], Program],
    trial_bytes: Callable[[int], int],
    per_device: int,
    width: int,
    budget: float | None,
    settings: TrainSettings,
) -> Program:
    """Builds and returns the widest program, up to `width`, that fits the budget. Both functions take a width."""
    while width := width_for_trials(trial_bytes, per_device, width, budget):
        try:
            program = build(width)
        except jax.errors.JaxRuntimeError as error:
            if not is_out_of_memory(error):
                raise
            width //= 2
            continue
        if not budget or program.planned_bytes <= budget:
            return program
        # Narrower waves may need all the same trials, so only the rest is taken to shrink with the width.
        least = trial_bytes(1)
        width = min(width - 1, max(int(width * (budget - least) / (program.planned_bytes - least)), 1))
    raise UserError(
        f"Not even one member fits in {_limit(settings, budget)}. Lower train.batch_size, or use fewer data.channels."
    )


def is_out_of_memory(error: Exception) -> bool:
    return "RESOURCE_EXHAUSTED" in str(error) or "out of memory" in str(error).lower()


def _limit(settings: TrainSettings, budget: float | None) -> str:
    if settings.memory_gb:
        return f"train.memory_gb={settings.memory_gb}"
    return f"the device's free memory of {in_units(budget)}" if budget is not None else "the free memory"
