"""Moves arrays between the host and the devices, and between members' own trees and stacked ones."""

import math
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

BY_MEMBER, EVERYWHERE = PartitionSpec("member"), PartitionSpec()
_ALIGNMENT = 64  # CPU devices share a host array that starts on such a boundary; any other they each copy


def make_mesh(n_members: int, devices: Sequence[Any] | None = None) -> Mesh:
    """Devices beyond the members would idle, but every host of a cluster must take part."""
    devices = devices or jax.devices()
    return Mesh(np.array(devices if jax.process_count() > 1 else devices[:n_members]), ("member",))


def place(tree: Any, mesh: Mesh, spec: PartitionSpec) -> Any:
    sharding = NamedSharding(mesh, spec)
    return jax.tree.map(lambda leaf: jax.make_array_from_callback(leaf.shape, sharding, leaf.__getitem__), tree)


def replicate(x: np.ndarray, mesh: Mesh) -> jax.Array:
    """On a CPU, all devices read one copy."""
    if mesh.local_devices[0].platform == "cpu" and (x.ctypes.data % _ALIGNMENT or not x.flags.c_contiguous):
        shared = shareable_empty(x.shape, x.dtype)
        shared[:] = x
        x = shared
    return place(x, mesh, EVERYWHERE)


def shareable_empty(shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
    n_bytes = math.prod(shape) * dtype.itemsize
    buffer = np.empty(n_bytes + _ALIGNMENT, np.uint8)
    start = -buffer.ctypes.data % _ALIGNMENT
    return buffer[start : start + n_bytes].view(dtype).reshape(shape)


def stack(trees: Sequence[Any]) -> Any:
    return jax.tree.map(lambda *leaves: np.stack(leaves), *trees)


def unstack(tree: Any, count: int) -> list[Any]:
    """Copies, so that no member keeps its whole wave alive."""
    leaves, structure = jax.tree.flatten(tree)
    return [jax.tree.unflatten(structure, [np.array(leaf[index]) for leaf in leaves]) for index in range(count)]
