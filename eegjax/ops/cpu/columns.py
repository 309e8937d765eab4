"""These helpers hold one map of a batch as columns: time runs down, and the trials fill a CPU's vector lanes.

A shift in time is then a whole number of vectors, and a pool adds whole vectors.
"""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
from jax.experimental.layout import Layout, with_layout_constraint
from jaxtyping import Array, Float

from eegjax.ops.cpu.passes import in_passes, one_pass, pad_by_copy, total, transposed
from eegjax.ops.shapes import Signals, output_length

Columns = Float[Array, "time batch"]
NewColumns = Float[Array, "new_time batch"]

_TAPS_PER_PASS = 13  # their weights stay in 16 vector registers, beside the running sums
_LAGS_PER_PASS = 32
#: Rows of a multiple of this length compete for the same lines of the cache. From JAX 0.12 on, that makes the loop
#: which transposes them ten times slower.
_CLASHING_LENGTH = 1024


def as_columns(x: Signals) -> Float[Array, "electrode time batch"]:
    """Transposes a batch so that the trials are on the last axis."""
    rows = x.reshape(len(x), -1)
    if rows.shape[1] % _CLASHING_LENGTH or jax.__version_info__ < (0, 12):
        return transposed(rows).reshape(*x.shape[1:], len(x))
    # With both layouts fixed, XLA calls its own routine, which transposes block by block.
    in_rows = partial(with_layout_constraint, layouts=Layout((0, 1)))
    return in_rows(in_rows(rows).T).reshape(*x.shape[1:], len(x))


def pad_columns(x: Columns, before: int, after: int) -> NewColumns:
    """Adds zeros before and after each column."""
    return pad_by_copy(x.ravel(), before * x.shape[1], after * x.shape[1]).reshape(-1, x.shape[1])


def filter_columns(x: Columns, kernel: Float[Array, " taps"]) -> NewColumns:
    """Slides one kernel down all columns, without padding."""
    length = output_length(len(x), len(kernel))

    def add_taps(taps: range, x: Columns, kernel: Array, *so_far: Array) -> NewColumns:
        return total((*so_far, *(kernel[k] * x[k : k + length] for k in taps)))

    so_far: tuple[Array, ...] = ()
    for taps in in_passes(len(kernel), _TAPS_PER_PASS):
        so_far = (one_pass(partial(add_taps, taps), x, kernel, *so_far),)
    return so_far[0]


def time_sum(term: Callable[..., Columns], *inputs: Array) -> Float[Array, " batch"]:
    """Returns `term(*inputs).sum(0)` for columns and scalars. Most of the adding is fused with computing the terms."""
    size, rest = divmod(len(inputs[0]), 10)

    def between(start: int, stop: int, *inputs: Array) -> NewColumns:
        return term(*(part[start:stop] if part.ndim else part for part in inputs))

    def folded(*inputs: Array) -> NewColumns:
        return total(between(rest + size * n, rest + size * (n + 1), *inputs) for n in range(10))

    return one_pass(folded, *inputs).sum(0) + between(0, rest, *inputs).sum(0)


def lagged_sums(a: Columns, b: NewColumns, n_lags: int) -> Float[Array, " n_lags"]:
    """Returns Σₜ a[t] · b[t + lag] for each lag, over all trials and the times t at which `b` has all lags."""
    length = len(b) - n_lags + 1

    def of(lags: range) -> Array:
        size = len(lags)
        whole = length - length % size
        pieces = whole // size, size, a.shape[1]

        def per_piece(a: Columns, b: NewColumns) -> Array:  # each piece of `a` is a kernel on `b`
            return total(a[j:whole:size, None] * b[k : k + whole].reshape(pieces) for j, k in enumerate(lags))

        def rest(a: Columns, b: NewColumns) -> Array:
            return total(a[t] * b[t + lags.start : t + lags.stop] for t in range(whole, length))

        sums = one_pass(per_piece, a, b).sum((0, 2))
        return sums + one_pass(rest, a, b).sum(-1) if whole < length else sums

    return jnp.concatenate([of(lags) for lags in in_passes(n_lags, _LAGS_PER_PASS)])
