"""This form convolves many maps with many others by overlap-save, with the Fourier transforms as matrix products.

In the spectrum of a block, all taps of a kernel are one complex factor. So a pair of maps costs about two
multiplications per sample, whatever the kernel's length, and only the transforms are paid per map.
"""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from eegjax.ops.cpu.passes import one_pass, total, transposed
from eegjax.ops.tile_loop import one_member_at_a_time

Kernel = Float[Array, "out in taps"]
MapsLast = Float[Array, "batch time map"]
Planes = Float[Array, "plane block map"]


def cheapest_block(n_trials: int, n_out: int, n_in: int, taps: int, length: int) -> tuple[float, int]:
    """Returns the multiplications at the cheapest block length, as a share of the direct sum's, and that length."""

    def cost(block: int, per_stored: int) -> float:
        span, n_blocks = block + taps - 1, n_trials * -(-length // block)
        products = n_blocks * (n_in * span + n_in * n_out + n_out * block)
        stored = n_blocks * (n_in + n_out) + n_in * n_out
        return 1.5 * span * (products + per_stored * stored) / (n_trials * n_out * n_in * taps * length)

    # A number's trip to memory and back takes as long as some 40 multiplications.
    block = min(range(max(taps - 1, 1), 4 * taps + 8), key=partial(cost, per_stored=40))
    return cost(block, per_stored=0), block


def _transforms(block: int, taps: int, dtype: jnp.dtype) -> list[Array]:
    """Returns the matrices S, K and O for which a block's output is Oᵀ · ((S · x) ⊙ (K · w)).

    Each of their rows is a "plane", which stands for one real product. A complex product takes three, after Gauss, and
    a real frequency takes one.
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


def _rows(x: Float[Array, "_ _ map"], index: Int[Array, "a b"]) -> Float[Array, "a b map"]:
    """Gathers rows by their flat index over the first two axes.

    That cuts and reorders in one pass, and not in several.
    """
    return jnp.take(lax.collapse(x, 0, 2), index, axis=0, mode="clip")


def _cut(x: MapsLast, before: int, block: int, span: int, n_blocks: int) -> Float[Array, "span block map"]:
    n_trials, length, _ = x.shape
    trial, number = np.divmod(np.arange(n_trials * n_blocks), n_blocks)
    time = np.arange(span)[:, None] + number * block - before
    within = time.clip(0, length - 1)
    inside = (time == within)[..., None].astype(x.dtype)
    return one_pass(lambda x, index, inside: _rows(x, index) * inside, x, trial * length + within, inside)


def _join(blocks: Float[Array, "span block map"], block: int, n_trials: int, start: int, stop: int) -> MapsLast:
    """Joins the blocks into the samples from `start` to `stop`, and adds them where they overlap."""
    span, n_blocks = len(blocks), blocks.shape[1] // n_trials

    def part(blocks: Array, back: int) -> MapsLast:
        time = np.arange(start, stop)
        number = (time // block - back).clip(0, n_blocks - 1)
        place = time - number * block
        inside = (place // block == back) & (place < span)
        rows = _rows(blocks, (place.clip(0, span - 1) * n_trials + jnp.arange(n_trials)[:, None]) * n_blocks + number)
        return rows if inside.all() else rows * inside[:, None].astype(rows.dtype)

    return one_pass(lambda blocks: total(part(blocks, back) for back in range(-(-span // block))), blocks)


@partial(jax.custom_vjp, nondiff_argnums=(0, 1))
def overlap_save(block: int, zeros: tuple[int, int], x: MapsLast, kernel: Kernel) -> Float[Array, "batch step out"]:
    """Convolves maps that lie on the last axis, `block` outputs at a time, after padding them with `zeros`."""
    return _forward(block, zeros, x, kernel)[0]


def _forward(
    block: int, zeros: tuple[int, int], x: MapsLast, kernel: Kernel
) -> tuple[Array, tuple[Planes, Array, Kernel]]:
    taps = kernel.shape[-1]
    length = x.shape[1] + sum(zeros) - taps + 1
    of_signal, of_kernel, of_output = _transforms(block, taps, x.dtype)
    spectra = _transform(of_signal, _cut(x, zeros[0], block, block + taps - 1, -(-length // block)))
    factors = (of_kernel @ transposed(kernel.reshape(-1, taps))).reshape(-1, *kernel.shape[:2])
    return _join(_transform(of_output.T, spectra @ factors.mT), block, len(x), 0, length), (spectra, factors, kernel)


def _backward(
    block: int, zeros: tuple[int, int], saved: tuple[Planes, Array, Kernel], grad: Array
) -> tuple[MapsLast, Kernel]:
    spectra, factors, kernel = saved
    taps, (n_trials, length, _) = kernel.shape[-1], grad.shape
    of_signal, of_kernel, of_output = _transforms(block, taps, grad.dtype)
    planes = _transform(of_output, _cut(grad, 0, block, block, -(-length // block)))
    by_x = _join(_transform(of_signal.T, planes @ factors), block, n_trials, zeros[0], length + taps - 1 - zeros[1])
    by_taps = of_kernel.T @ lax.collapse(planes.mT @ spectra, 1)
    return by_x, transposed(by_taps).reshape(kernel.shape)


# With the members side by side, every transform would first transpose them all.
overlap_save.defvjp(
    lambda block, zeros, *inputs: one_member_at_a_time(partial(_forward, block, zeros), *inputs),
    lambda block, zeros, *inputs: one_member_at_a_time(partial(_backward, block, zeros), *inputs),
)
