"""Runs the steps of a causal decoder over one chunk, as a JAX function of fixed shapes in float64.

A resampler gives a varying number of samples. So a signal here has room for the most, and a count of the new samples
that begin it. What follows those is of no consequence, as every step is causal.
"""

import math
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from scipy.linalg import toeplitz

from eegjax.data.loading.layout import Layout
from eegjax.data.loading.restarts import starts_from_rest
from eegjax.decoding.onnx.graph import require_size
from eegjax.decoding.onnx.steps import Rows, acts_in_time, advanced, by_bands, part
from eegjax.preprocess.resample import CausalResample
from eegjax.preprocess.step import Step

#: An impulse response ends where all the rest of it sums to this: 0.0001 µV of an offset of 100 mV.
_NEGLIGIBLE = 1e-9


def latest_window(steps: list[Step], layout: Layout, state: Any, x: Rows) -> tuple[Any, Float[Array, "_channel _time"]]:
    """Takes a chunk, and returns the next state and the latest window, which is NaN until it is whole.

    A stream begins with a state of zeros, or with None.
    """
    n_seen, earlier, out = state or (jnp.zeros(()), [None] * len(steps), None)
    states: list[Any] = list(earlier)
    n_before, n_new, rate = n_seen, x.shape[-1], layout.source.sfreq
    n_seen, ratio, window = n_seen + n_new, layout.sfreq / rate, round(layout.n_samples / layout.sfreq * rate)
    for index, step in enumerate(steps):
        if isinstance(step, CausalResample):
            states[index], x, n_before, n_new = _resampled(step, states[index], x, n_before, n_new)
            rate = step.target
        elif acts_in_time(step):
            states[index], x = _filtered(step, rate, states[index], x, n_before, n_new)
        else:
            states[index], x = advanced(step, states[index], x, n_before, n_new)
    kept = layout.n_samples + 2 * math.ceil(ratio) + 2
    out = part(_joined(out, kept, x, True), n_new, kept)
    first = jnp.floor((n_seen - window) * ratio + 0.500001) - (n_before + n_new) + kept
    return (n_seen, states, out), jnp.where(n_seen < window, np.nan, part(out, first.astype(int), layout.n_samples))


def _joined(past: Rows | None, length: int, x: Rows, is_known: Any) -> Float[Array, "_row _joined"]:
    """Puts the past before `x`. Where it is not known, it is the first sample throughout."""
    past = jnp.zeros((len(x), length)) if past is None else past
    return jnp.hstack([past if is_known is True else jnp.where(is_known, past, x[:, :1]), x])


def _filtered(step: Step, rate: float, past: Rows | None, x: Rows, n_before: Any, n_new: Any) -> tuple[Rows, Rows]:
    """Convolves with the step's impulse responses. Its state is the past input as far as those reach."""
    responses = step(np.eye(1, 2 * math.ceil(step.memory * rate) + 3, 1))[:, 1:]
    reach, size = max(int((abs(responses).max(0)[::-1].cumsum() > _NEGLIGIBLE).sum()), 1), x.shape[-1]
    require_size(8 * len(responses) * (reach + size) * size)
    columns = np.pad(responses[:, reach::-1], [(0, 0), (0, size - 1)])
    matrices = np.stack([toeplitz(column, np.eye(1, size)[0] * column[0]) for column in columns], axis=1)
    joined = _joined(past, reach, x, starts_from_rest(step) or n_before > 0)
    return part(joined, n_new, reach), by_bands(joined, matrices).reshape(-1, size)


def _resampled(step: CausalResample, past: Rows | None, x: Rows, n_before: Any, n_new: Any) -> tuple[Any, ...]:
    """Returns the next state, the result, and the counts of its earlier and of its new samples."""
    taps = step.kernels.shape[1]
    joined, n_out = _joined(past, taps, x, n_before > 0), jnp.where(n_before > 0, step.n_outputs(n_before), 0)
    first, phases = step.places(n_out + np.arange(int(step.n_outputs(np.array(x.shape[-1]))) + 1), n_before)
    windows = joined.take(first[:, None] + np.arange(taps), axis=1, mode="clip")
    y = (windows * jnp.take(step.kernels, phases, axis=0, mode="clip")).sum(-1)
    return part(joined, n_new, taps), y, n_out, (step.n_outputs(n_before + n_new) - n_out).astype(int)
