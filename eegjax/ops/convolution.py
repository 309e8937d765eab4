"""This op computes sliding dot products along time, which deep learning calls convolutions."""

from collections.abc import Callable
from functools import partial
from typing import Any

from jax import lax
from jaxtyping import Array, Float

from eegjax.ops.cpu.convolution import correlate_unpadded
from eegjax.ops.cudnn import convolution, for_cudnn
from eegjax.ops.forms import by_form, for_tpu
from eegjax.ops.lanes import in_phases, in_spectrum
from eegjax.ops.padding import Padding, pad_time, widths
from eegjax.ops.shapes import Maps, NewMaps, output_length

Kernel = Float[Array, "*per_trial out in taps"]

_LONGEST_SPECTRUM = 2048  # its cost per sample grows with the length


def correlate(x: Maps, kernel: Kernel, padding: Padding = "valid", stride: int = 1, dilation: int = 1) -> NewMaps:
    """Returns y[o, t] = Σ kernel[o, i, k] · padded x[i, stride · t + dilation · k], in the precision of `x`.

    A kernel with fewer inputs than `x` has maps is grouped. One with a leading batch axis differs per trial.
    """
    span = (kernel.shape[-1] - 1) * dilation + 1
    zeros = widths(span, padding)
    output_length(x.shape[-1] + sum(zeros), span)
    return by_form(
        x,
        kernel.astype(x.dtype),
        zeros,
        stride,
        dilation,
        reference=partial(_trials_as_groups, convolution),
        cpu=_without_convolution,
        matrix=_on_tpu if for_tpu() else partial(_trials_as_groups, for_cudnn),
    )


def _without_convolution(x: Maps, kernel: Kernel, zeros: tuple[int, int], stride: int, dilation: int) -> NewMaps:
    return correlate_unpadded(pad_time(x, *zeros), kernel, stride, dilation)


def _on_tpu(x: Maps, kernel: Kernel, zeros: tuple[int, int], stride: int, dilation: int) -> NewMaps:
    (*per_trial, n_out, n_in, taps), (_, n_maps, n_samples) = kernel.shape, x.shape
    plain, long = stride == dilation == 1 and taps > 1, n_samples > 256
    depthwise = plain and n_in == 1 and n_out == n_maps > 1
    if depthwise and (per_trial or (long and taps > 20)) and n_samples <= _LONGEST_SPECTRUM:
        return in_spectrum(x, kernel, zeros)
    if per_trial:  # the compiler does not finish with a group for each map of each trial
        return _without_convolution(x, kernel, zeros, stride, dilation)
    if plain and long and n_in == n_maps and n_out <= 64 and taps > 4:
        return in_phases(x, kernel, zeros)
    return convolution(x, kernel, zeros, stride, dilation)


def _trials_as_groups(convolve: Callable[..., NewMaps], x: Maps, kernel: Kernel, *options: Any) -> NewMaps:
    if kernel.ndim == 3:
        return convolve(x, kernel, *options)
    y = convolve(x.reshape(1, -1, x.shape[-1]), lax.collapse(kernel, 0, 2), *options)
    return y.reshape(*kernel.shape[:2], -1)
