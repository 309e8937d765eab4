"""This module moves arrays between the host and the devices, and stacks and unstacks the members' trees."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

BY_MEMBER = PartitionSpec("member")
_ALIGNMENT = 64  # CPU devices share a host array that starts on such a boundary; any other they each copy


def make_mesh(n_members: int, devices: Sequence[Any] | None = None) -> Mesh:
    """Returns a mesh with at most one device per member. In a cluster it has all devices, as every host takes part."""
    devices = devices or jax.devices()
    return Mesh(np.array(devices if jax.process_count() > 1 else devices[:n_members]), ("member",))


def platform_of(mesh: Mesh) -> str:
    return mesh.devices.flat[0].platform


def on_each_device(function: Callable[..., Any], mesh: Mesh) -> Callable[..., Any]:
    """Wraps `function` so that each device computes its share of the first axis of the arguments and results.

    JAX 0.11's compiler crashes if an empty array enters `shard_map`. So an empty argument, such as the validation
    trials of a run that has none, is made anew on each device, and an inner `jit` keeps the constants inside.
    """

    def sharded(*arguments: Any) -> Any:
        leaves, structure = jax.tree.flatten(arguments)

        def on_one(shares: list[Any]) -> Any:
            own = [
                jnp.zeros((len(leaf) // mesh.size, *leaf.shape[1:]), leaf.dtype) if share is None else share
                for leaf, share in zip(leaves, shares, strict=True)
            ]
            return function(*jax.tree.unflatten(structure, own))

        mapped = jax.shard_map(jax.jit(on_one), mesh=mesh, in_specs=BY_MEMBER, out_specs=BY_MEMBER, check_vma=False)
        return mapped([leaf if leaf.size else None for leaf in leaves])

    return sharded


def place(tree: Any, mesh: Mesh) -> Any:
    """Puts the arrays on the devices, split along their first axis."""
    sharding = NamedSharding(mesh, BY_MEMBER)
    return jax.tree.map(lambda leaf: jax.make_array_from_callback(leaf.shape, sharding, leaf.__getitem__), tree)


def place_per_device(share: Callable[[int], np.ndarray], shape: tuple[int, ...], mesh: Mesh) -> jax.Array:
    """Returns one sharded array, whose part on device i is `share(i)`, of this shape.

    Each host builds only its own parts.
    """
    devices = list(mesh.devices.flat)
    shares = [jax.device_put(share(devices.index(device)), device) for device in mesh.local_devices]
    whole = (mesh.size * shape[0], *shape[1:])
    return jax.make_array_from_single_device_arrays(whole, NamedSharding(mesh, BY_MEMBER), shares)


def shareable(x: np.ndarray) -> np.ndarray:
    """Returns `x` if CPU devices can read it in place, and otherwise an aligned, contiguous copy that they can."""
    if x.flags.c_contiguous and not x.ctypes.data % _ALIGNMENT:
        return x
    shared = shareable_empty(x.shape, x.dtype)
    shared[:] = x
    return shared


def shareable_empty(shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
    """Returns an uninitialised array that is aligned so that CPU devices can read it in place."""
    n_bytes = math.prod(shape) * dtype.itemsize
    buffer = np.empty(n_bytes + _ALIGNMENT, np.uint8)
    start = -buffer.ctypes.data % _ALIGNMENT
    return buffer[start : start + n_bytes].view(dtype).reshape(shape)


def stack(trees: Sequence[Any]) -> Any:
    """Stacks the members' trees into one, whose arrays have the members on their first axis."""
    return jax.tree.map(lambda *leaves: np.stack(leaves), *trees)


def unstack(tree: Any, count: int) -> list[Any]:
    """Splits a stacked tree into its first `count` members' trees. They are copies, so the stack can be freed."""
    leaves, structure = jax.tree.flatten(tree)
    return [jax.tree.unflatten(structure, [np.array(leaf[index]) for leaf in leaves]) for index in range(count)]
