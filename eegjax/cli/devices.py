"""Settings of JAX that only a whole process may make. As a library, eegjax uses the devices that it finds."""

import contextlib
import os
import re

import jax
from rich.console import Console

from eegjax.errors import UserError
from eegjax.files import cache_folder


def start_jax(distributed: str | None = None) -> Console:
    """Returns the console, which is silent on all hosts but the first."""
    if jax.config.values["jax_num_cpu_devices"] < 1 and "device_count" not in os.environ.get("XLA_FLAGS", ""):
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
        with contextlib.suppress(RuntimeError):  # JAX has started, as when `main` is called from Python
            jax.config.update("jax_num_cpu_devices", cores)
    if not jax.config.values["jax_compilation_cache_dir"]:
        with contextlib.suppress(OSError):
            cache_folder("compiled").mkdir(parents=True, exist_ok=True)
            jax.config.update("jax_compilation_cache_dir", str(cache_folder("compiled")))
            jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.2)
    if distributed:
        _join(distributed)
    return Console(quiet=jax.process_index() != 0)


def _join(distributed: str) -> None:
    if distributed == "auto":
        jax.distributed.initialize()
        return
    match = re.fullmatch(r"(.+:\d+),(\d+),(\d+)", distributed)
    if not match or int(match[2]) >= int(match[3]):
        raise UserError(f"--distributed is '{distributed}'. Give HOST:PORT,RANK,COUNT, with ranks counted from 0.")
    address, rank, count = match[1], int(match[2]), int(match[3])
    # Listens only where it was told to; by default JAX would listen on every interface.
    jax.distributed.initialize(
        address, count, rank, cluster_detection_method="deactivate", coordinator_bind_address=address
    )
