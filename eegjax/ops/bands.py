"""This op filters each band of a filter bank in space and time, applies its batch norm, and sums the bands."""

from collections.abc import Sequence
from functools import partial, reduce
from operator import add

import jax
from jaxtyping import Array, Float

from eegjax.ops.convolution import correlate
from eegjax.ops.cpu.bands import Banded, Branch, sum_in_spectrum
from eegjax.ops.forms import by_form
from eegjax.ops.norm import batch_norm
from eegjax.ops.rows import per_trial_product, recomputed
from eegjax.ops.shapes import Maps, NewMaps, PerMap, Real
from eegjax.ops.stem import After
from eegjax.ops.tiles import as_one_tile

#: The result is the output, and each band's mean and variance, which have no gradient.
Summed = tuple[Float[Array, "batch map step"], list[tuple[PerMap, PerMap]]]


def filter_band(x: Maps, spatial: Float[Array, "batch out map"], own: Branch) -> NewMaps:
    """Applies one band's spatial filters, its offset and its temporal filter."""

    def filtered(x: Maps, spatial: Array, offset: Array, temporal: Array) -> NewMaps:
        return correlate(per_trial_product(spatial, x) + offset, temporal, "same")

    return recomputed(filtered, x, spatial, own.offset[:, None], own.temporal[:, None])


def normalised_band_sum(
    x: Banded,
    spatial: Float[Array, "batch band map electrode"],
    branches: Sequence[Branch],
    real: Real,
    epsilon: float,
    after: After,
) -> Summed:
    """Sums `batch_norm(filter_band(...))` over the bands, and applies `after`, which must not mix trials or maps."""

    def literal() -> Summed:
        def branch(band: int, own: Branch) -> tuple[Maps, PerMap, PerMap]:
            return batch_norm(filter_band(x[:, band], spatial[:, band], own), own.scale, own.shift, real, epsilon)

        bands = [branch(*each) for each in enumerate(branches)]
        return after(reduce(add, (y for y, _, _ in bands))), [(mean, variance) for _, mean, variance in bands]

    def in_spectrum() -> Summed:
        if x.shape[-1] < max(own.temporal.shape[1] for own in branches):  # the ends would overlap
            return literal()
        inputs = jax.tree.map(lambda part: part.astype(real.dtype), (x, spatial, list(branches), real))
        y, statistics = as_one_tile(partial(sum_in_spectrum, after, epsilon), *inputs)
        return y.astype(x.dtype), statistics

    return by_form(reference=literal, cpu=in_spectrum)
