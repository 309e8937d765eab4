"""Keeps the processes of a multi-host run in step. With one process, each function is the identity."""

from typing import Any

import jax
import numpy as np
from jax.experimental import multihost_utils


def agreed(values: Any) -> Any:
    """The first process's `values`: all must launch the same programs."""
    return multihost_utils.broadcast_one_to_all(values) if jax.process_count() > 1 else values


def largest(value: int) -> int:
    return int(multihost_utils.process_allgather(np.int32(value)).max()) if jax.process_count() > 1 else value


def to_host(tree: Any) -> Any:
    """All members' arrays, whichever host's devices hold them."""
    return multihost_utils.process_allgather(tree, tiled=True) if jax.process_count() > 1 else jax.device_get(tree)
