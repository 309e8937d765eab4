"""This module chooses XLA's options for a CPU. They hold for one program at a time, and never for the user's own."""

import os
from functools import cache
from typing import Any

import jax

#: XLA uses half of a 512-bit vector unless it is told otherwise. A processor with narrower ones is not affected.
_ALWAYS = {"xla_cpu_prefer_vector_width": 512}
#: If every core has its own member, sharing a loop between cores only moves its data from one cache to another.
_CORES_BUSY = {
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner",
    "xla_cpu_enable_concurrency_optimized_scheduler": False,
}
#: These nearly halve the time to compile, and the program is up to a tenth slower.
_QUICK = {"xla_cpu_use_fusion_emitters": False, "xla_backend_optimization_level": 1}


def compiler_options(platform: str, n_devices: int, brief: bool) -> dict[str, Any]:
    """Returns XLA's options for a program on `n_devices`.

    A `brief` program runs hardly longer than it takes to compile.
    """
    if platform != "cpu":
        return {}
    wanted = _ALWAYS | (_CORES_BUSY if 1 < n_devices == jax.device_count("cpu") else {}) | (_QUICK if brief else {})
    own = os.environ.get("XLA_FLAGS", "")
    return {name: value for name, value in wanted.items() if name not in own and _is_known(name, value)}


@cache
def _is_known(name: str, value: Any) -> bool:
    """Tells whether this version of XLA has the option. Options come and go, and none of ours is essential."""
    try:
        jax.jit(abs).trace(0.0).lower(lowering_platforms=("cpu",)).compile({name: value})
    except jax.errors.JaxRuntimeError:
        return False
    return True
