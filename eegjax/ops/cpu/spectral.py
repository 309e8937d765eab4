"""Convolutions between many maps by overlap-save, with the Fourier transforms as matrix products.

In the spectrum of a block, all taps of a kernel are one complex factor. So a pair of maps costs about two
multiplications per sample, whatever the kernel's length, and only the transforms are paid per map.
"""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from eegjax.ops.cpu.passes import one_pass
from eegjax.ops.tile_loop import one_member_at_a_time

Kernel = Float[Array, "out in taps"]
MapsLast = Float[Array, "batch time map"]
Planes = Float[Array, "plane block map"]


def cheapest_block(n_trials: int, n_out: int, n_in: int, taps: int, length: int) -> tuple[float, int]:
    """The fewest multiplications, as a share of the direct sum's, and the outputs per block that achieve them."""

    def cost(block: int) -> float:
        span, n_blocks = block + taps - 1, n_trials * -(-length // block)
        per_plane = n_blocks * (n_in * span + n_in * n_out + n_out * block) + 100 * n_in * n_out  # the kernel is stored
        return 1.5 * span * per_plane / (n_trials * n_out * n_in * taps * length)

    return min((cost(block), block) for block in range(max(taps - 1, 1), 4 * taps + 8))


def _transforms(block: int, taps: int, dtype: jnp.dtype) -> list[Array]:
    """Matrices with a row per plane, such that a block's output is Oᵀ · ((S · x) ⊙ (K · w)): S, K and O.

    A complex product takes three real ones, after Gauss, and so three planes. The real frequencies take one.
    """
    span = block + taps - 1
    frequency = np.arange(span // 2 + 1)[:, None]
    cos, sin = (wave(2 * np.pi * frequency * np.arange(span) / span) for wave in (np.cos, np.sin))
    paired = 2 * frequency % span > 0
    used = np.concatenate([np.ones_like(paired), paired, paired])[:, 0]
    of_signal = np.concatenate([cos - sin, cos, sin])
    of_kernel = np.concatenate([cos, sin - cos, cos + sin])[:, :taps]
    of_output = np.concatenate([(cos - sin) * (1 + paired), -2 * sin, 2 * cos])[:, :block] / span
    return [jnp.asarray(matrix[used], dtype) for matrix in (of_signal, of_kernel, of_output)]


def _transform(matrix: Array, x: Array) -> Array:
    return (matrix @ x.reshape(len(x), -1)).reshape(-1, *x.shape[1:])


def _cut(x: MapsLast, before: int, block: int, span: int, n_blocks: int) -> Float[Array, "span block map"]:
    n_trials, length, n_maps = x.shape
    after = (n_blocks + (span > block)) * block - length - before
    head, tail = (jnp.zeros((n_trials, count, n_maps), x.dtype) for count in (before, after))
    x = one_pass(lambda *parts: lax.concatenate(parts, 1), head, x, tail)
    rows = x.reshape(n_trials, -1, block, n_maps).transpose(2, 0, 1, 3)
    blocks = jnp.concatenate([rows[:, :, :n_blocks], rows[: span - block, :, -n_blocks:]])
    return blocks.reshape(span, -1, n_maps)


def _join(blocks: Float[Array, "span block map"], block: int, n_trials: int, kept: slice) -> MapsLast:
    """Adds the blocks where they overlap."""
    span, _, n_maps = blocks.shape
    rows = blocks.reshape(span, n_trials, -1, n_maps).transpose(1, 2, 0, 3)
    if span > block:
        heads = jnp.pad(rows[:, :, :block], [(0, 0), (0, 1), (0, 0), (0, 0)])
        rows = heads + jnp.pad(rows[:, :, block:], [(0, 0), (1, 0), (0, 2 * block - span), (0, 0)])
    return one_pass(lambda rows: rows.reshape(n_trials, -1, n_maps)[:, kept], rows)


@partial(jax.custom_vjp, nondiff_argnums=(0, 1))
def overlap_save(block: int, zeros: tuple[int, int], x: MapsLast, kernel: Kernel) -> Float[Array, "batch step out"]:
    return _forward(block, zeros, x, kernel)[0]


def _forward(
    block: int, zeros: tuple[int, int], x: MapsLast, kernel: Kernel
) -> tuple[Array, tuple[Planes, Array, Kernel]]:
    taps = kernel.shape[-1]
    length = x.shape[1] + sum(zeros) - taps + 1
    of_signal, of_kernel, of_output = _transforms(block, taps, x.dtype)
    spectra = _transform(of_signal, _cut(x, zeros[0], block, block + taps - 1, -(-length // block)))
    factors = _transform(of_kernel, kernel.T)
    return _join(_transform(of_output.T, spectra @ factors), block, len(x), slice(length)), (spectra, factors, kernel)


def _backward(
    block: int, zeros: tuple[int, int], saved: tuple[Planes, Array, Kernel], grad: Array
) -> tuple[MapsLast, Kernel]:
    spectra, factors, kernel = saved
    taps, (n_trials, length, _) = kernel.shape[-1], grad.shape
    of_signal, of_kernel, of_output = _transforms(block, taps, grad.dtype)
    planes = _transform(of_output, _cut(grad, 0, block, block, -(-length // block)))
    by_x = _join(
        _transform(of_signal.T, planes @ factors.mT), block, n_trials, slice(zeros[0], length + taps - 1 - zeros[1])
    )
    return by_x, _transform(of_kernel.T, spectra.mT @ planes).T


# With the members side by side, every transform would first transpose them all.
overlap_save.defvjp(
    lambda block, zeros, *inputs: one_member_at_a_time(partial(_forward, block, zeros), *inputs),
    lambda block, zeros, *inputs: one_member_at_a_time(partial(_backward, block, zeros), *inputs),
)
