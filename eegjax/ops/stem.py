"""This op runs a stem: a network's first filters, their batch norm and what follows. These maps are its largest."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jax.experimental.layout import Layout, with_layout_constraint
from jaxtyping import Array, Float

from eegjax.ops.convolution import correlate
from eegjax.ops.cpu.shifts import MAX_TAPS
from eegjax.ops.cpu.stem import map_by_map
from eegjax.ops.forms import by_form, for_tpu
from eegjax.ops.moments import Temporal, on_each_electrode
from eegjax.ops.norm import Normalised, affine, batch_norm, moments_in_one_pass
from eegjax.ops.padding import Padding, pad_for
from eegjax.ops.pooling import Pooled
from eegjax.ops.shapes import Maps, NewMaps, PerMap, Real, Signals
from eegjax.ops.tile_loop import one_member_at_a_time

MIN_TILED_SIZE = 4000  # the numbers in one map of the batch; with fewer, a loop over the maps does not pay

After = Callable[[Maps], Maps]


class Separable(NamedTuple):
    """Holds the two factors of the kernel spatial[m, e] · temporal[m, k]."""

    spatial: Float[Array, "map electrode"]
    temporal: Temporal


Filters = Separable | Float[Array, "map electrode taps"]


def taps_of(filters: Filters) -> int:
    """Returns the filters' length in samples."""
    return (filters.temporal if isinstance(filters, Separable) else filters).shape[-1]


def _gains(filters: Filters) -> Float[Array, "map electrode"]:
    """Returns each map's response to a constant of 1 on each electrode."""
    return (
        filters.spatial * filters.temporal.sum(-1, keepdims=True) if isinstance(filters, Separable) else filters.sum(-1)
    )


def apply_filters(filters: Filters, x: Signals, padding: Padding = "valid") -> NewMaps:
    """Applies the filters across electrodes and time, in the order that suits the form."""
    if not isinstance(filters, Separable):
        return correlate(x, filters, padding)

    def temporal_first(x: Signals, spatial: Array, temporal: Temporal) -> NewMaps:
        return jnp.einsum("me,bemt->bmt", spatial.astype(x.dtype), on_each_electrode(x, temporal, padding))

    def spatial_first(x: Signals, spatial: Array, temporal: Temporal) -> NewMaps:
        return correlate(correlate(pad_for(x, temporal.shape[-1], padding), spatial[..., None]), temporal[:, None])

    def as_one_kernel(x: Signals, spatial: Array, temporal: Temporal) -> NewMaps:
        return correlate(x, spatial[..., None] * temporal[:, None], padding)

    return by_form(x, *filters, reference=temporal_first, cpu=spatial_first, matrix=as_one_kernel)


def normalised_filters(
    filters: Filters,
    x: Signals,
    padding: Padding,
    scale: PerMap,
    shift: PerMap,
    real: Real,
    epsilon: float,
    after: After,
) -> Normalised:
    """Returns `after(batch_norm(apply_filters(...)))` with the norm's mean and variance.

    `after` must not mix trials.
    """
    taps = taps_of(filters)

    def literal() -> Normalised:
        y, mean, variance = batch_norm(apply_filters(filters, x, padding), scale, shift, real, epsilon)
        return after(y), mean, variance

    def by_map() -> Normalised:
        # Other filters are matrix products on a CPU, which need many maps at once.
        if not isinstance(filters, Separable) or taps > MAX_TAPS:
            return literal()
        if len(x) * x.shape[-1] < MIN_TILED_SIZE:
            return literal()
        chain = partial(map_by_map, *filters, pad_for(x, taps, padding), scale, shift, real, epsilon)
        if isinstance(after, Pooled):
            return chain(after)
        y, mean, variance = chain(Pooled(jnp.positive, 1))  # any other function may mix the maps
        return after(y), mean, variance

    def fused() -> Normalised:
        # A matrix unit rounds the samples, and would keep little but their offset. The norm cancels that anyway.
        levels = lax.stop_gradient((real[:, None] * x.mean(-1, real.dtype)).sum(0) / jnp.maximum(real.sum(), 1))
        centred = (pad_for(x, taps, padding) - levels[:, None]).astype(x.dtype)
        y, mean, variance = _fused(after, epsilon, for_tpu(), filters, centred, scale, shift, real)
        return y, mean + (lax.stop_gradient(_gains(filters)) * levels).sum(-1), variance

    return by_form(reference=literal, cpu=by_map, matrix=fused)


@partial(jax.custom_vjp, nondiff_argnums=(0, 1, 2))
def _fused(after: After, epsilon: float, on_chip: bool, *inputs: Any) -> Normalised:
    """Runs the stem on an accelerator. It stores only the filters' output and its gradient, and recomputes all else.

    With `on_chip` the members take turns, and those two arrays never leave a TPU's vector memory.
    """
    return _forward(after, epsilon, on_chip, *inputs)[0]


def _forward(after: After, epsilon: float, on_chip: bool, *inputs: Any) -> tuple[Normalised, Any]:
    def member(filters: Filters, x: Signals, scale: PerMap, shift: PerMap, real: Real) -> tuple[Normalised, Any]:
        maps = _laid_out(apply_filters(filters, x), on_chip)
        share = real / (jnp.maximum(real.sum(), 1) * maps.shape[-1])
        mean, variance = moments_in_one_pass(maps.astype(real.dtype), share)
        inverse = lax.rsqrt(variance + epsilon)
        y = after(affine(maps, mean, scale * inverse, shift).astype(maps.dtype))
        return (y, mean, variance), (None if on_chip else maps, share, mean, inverse)

    outputs, saved = one_member_at_a_time(member, *inputs) if on_chip else member(*inputs)
    return outputs, (*inputs[:-1], *saved)


def _backward(after: After, _: float, on_chip: bool, saved: Any, grads: Normalised) -> Any:
    def member(saved: Any, grad: Maps) -> tuple[Any, ...]:
        filters, x, scale, shift, maps, share, mean, inverse = saved
        again, through_filters = jax.vjp(lambda *inputs: _laid_out(apply_filters(*inputs), on_chip), filters, x)
        maps = again if on_chip else maps

        def through_after(gain: PerMap, shift: PerMap, grad: NewMaps) -> Maps:
            return jax.vjp(after, affine(maps, mean, gain, shift).astype(maps.dtype))[1](grad)[0].astype(share.dtype)

        small = scale * inverse, shift, grad
        by_output = through_after(*small)
        by_shift = by_output.sum(-1).sum(0)
        by_scale = ((by_output * maps).sum(-1).sum(0) - mean * by_shift) * inverse
        # Without the barrier, XLA would store `by_output` rather than compute it again.
        small, by_scale, by_shift = lax.optimization_barrier((small, by_scale, by_shift))
        through_statistics = share[:, None, None] * affine(maps, mean, by_scale * inverse, by_shift)
        by_maps = (through_after(*small) - through_statistics) * small[0][:, None]
        return *through_filters(by_maps.astype(maps.dtype)), by_scale, by_shift

    return *(one_member_at_a_time(member, saved, grads[0]) if on_chip else member(saved, grads[0])), None


_fused.defvjp(_forward, _backward)


def _laid_out(maps: Maps, on_chip: bool) -> Maps:
    """Keeps time on a TPU's last axis, so that the norm and the activation fuse into the pool's product."""
    return with_layout_constraint(maps, Layout((0, 1, 2))) if on_chip else maps
