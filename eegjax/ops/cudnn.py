"""These forms arrange a convolution for a GPU, so that its kernel's gradient gets cuDNN's own routine or a product.

That gradient slides the output's gradient over the signal. Where XLA does not recognise it, it asks cuDNN for a
forward convolution whose window is as long as the signal, which is not what cuDNN is made for.
"""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jax.custom_batching import custom_vmap
from jaxtyping import Array, Float

from eegjax.ops.shapes import Maps, NewMaps, output_length

Kernel = Float[Array, "out in taps"]
Zeros = tuple[int, int]


def convolution(x: Maps, kernel: Kernel, zeros: Zeros, stride: int, dilation: int = 1) -> NewMaps:
    """Applies XLA's own convolution, with as many groups as the shapes imply."""
    groups = x.shape[1] // kernel.shape[1]
    return lax.conv_general_dilated(x, kernel, (stride,), [zeros], None, (dilation,), feature_group_count=groups)


def for_cudnn(x: Maps, kernel: Kernel, zeros: Zeros, stride: int, dilation: int) -> NewMaps:
    """Convolves by cuDNN where XLA will recognise the kernel's gradient, and by a matrix product elsewhere.

    XLA recognises that gradient only without dilation, and only if the output is longer than the kernel.
    """
    taps = kernel.shape[-1]
    length = output_length(x.shape[-1] + sum(zeros), (taps - 1) * dilation + 1, stride)
    if taps == 1 or dilation > 1 or length <= taps:
        return _as_product(x, kernel, zeros, stride, dilation, length)
    return _with_own_gradient(x, kernel, zeros, stride)


def _as_product(x: Maps, kernel: Kernel, zeros: Zeros, stride: int, dilation: int, length: int) -> NewMaps:
    """Copies the signal's windows tap by tap, or step by step if those are fewer, and multiplies them."""
    n_out, n_in, taps = kernel.shape
    x = jnp.pad(x, ((0, 0), (0, 0), zeros))

    def slices(count: int, apart: int, size: int, step: int) -> list[Array]:
        return [lax.slice_in_dim(x, n * apart, n * apart + (size - 1) * step + 1, step, 2) for n in range(count)]

    if taps <= length:
        windows = jnp.stack(slices(taps, dilation, length, stride), 2)
    else:
        windows = jnp.stack(slices(length, stride, taps, dilation), 3)
    groups, terms = x.shape[1] // n_in, n_in * taps
    y = jnp.einsum("gok,bgkt->bgot", kernel.reshape(groups, -1, terms), windows.reshape(-1, groups, terms, length))
    return y.reshape(-1, n_out, length)


@partial(jax.custom_vjp, nondiff_argnums=(2, 3))
def _with_own_gradient(x: Maps, kernel: Kernel, zeros: Zeros, stride: int) -> NewMaps:
    return convolution(x, kernel, zeros, stride)


def _backward(zeros: Zeros, stride: int, saved: tuple[Array, Array], grad: NewMaps) -> tuple[Maps, Kernel]:
    x, kernel = saved
    (by_x,) = jax.linear_transpose(lambda x: convolution(x, kernel, zeros, stride), x)(grad)
    return by_x, _kernel_gradient(x, grad, kernel.shape[1:], zeros, stride)


_with_own_gradient.defvjp(lambda x, kernel, *options: (convolution(x, kernel, *options), (x, kernel)), _backward)


def _kernel_gradient(x: Maps, grad: NewMaps, per_output: tuple[int, ...], zeros: Zeros, stride: int) -> Kernel:
    """Returns the gradient by the kernel.

    Under `vmap` it makes the members groups of one convolution first. JAX's own rule would hide the gradient from XLA.
    """

    def plain(x: Maps, grad: NewMaps) -> Kernel:
        kernel = jax.ShapeDtypeStruct((grad.shape[1], *per_output), x.dtype)
        return jax.linear_transpose(lambda kernel: convolution(x, kernel, zeros, stride), kernel)(grad)[0]

    grouped = custom_vmap(plain)

    @grouped.def_vmap
    def members_as_groups(width: int, batched: list[bool], *inputs: Array) -> tuple[Any, bool]:
        def joined(part: Array, is_batched: bool) -> Array:
            return lax.collapse((part if is_batched else lax.broadcast(part, (width,))).swapaxes(0, 1), 1, 3)

        x, grad = map(joined, inputs, batched)
        return _kernel_gradient(x, grad, per_output, zeros, stride).reshape(width, -1, *per_output), True

    gradient = jax.custom_jvp(grouped)  # JAX cannot differentiate a `custom_vmap` in reverse
    gradient.defjvp(partial(jax.jvp, plain))
    return gradient(x, grad)
