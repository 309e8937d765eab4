"""Turns the preprocessing steps into JAX functions of one trial in float64.

The matrices of the linear steps are their responses to impulses, so a new step needs no code here.
"""

from dataclasses import dataclass
from itertools import groupby
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from eegjax.decoding.onnx.graph import require_size
from eegjax.errors import UserError
from eegjax.preprocess.moving import MovingStandardize
from eegjax.preprocess.step import Step
from eegjax.preprocess.steps import through

Rows = Float[Array, "_row _time"]
_PIECE = 256


@dataclass(frozen=True, eq=False)
class _Window(Step):
    """Cuts the window from a trial. It repeats the last sample, which rounding at a new rate can cost."""

    first: int
    length: int
    is_linear = True

    def __call__(self, x: Any) -> Any:
        first = max(min(self.first, x.shape[-1] - self.length), 0)
        return x.take(first + np.arange(self.length), axis=-1, mode="clip")


def preprocessed(steps: list[Step], first: int, length: int, x: Rows) -> Float[Array, "_channel _length"]:
    """Runs the steps over a trial, and returns `length` samples from the `first`. Filters in a row are one matrix."""
    n_early = max((index + 1 for index, step in enumerate(steps) if not step.mixes_channels), default=0)
    steps = [*steps[:n_early], _Window(first, length), *steps[n_early:]]
    for filters, group in groupby(steps, acts_in_time):
        if not filters:
            for step in group:
                x = _in_pieces(step, x)
        elif len(own := list(group)) == 1 and isinstance(own[0], _Window):
            x = own[0](x)
        else:
            x = _filtered(own, x)
    return x


def _in_pieces(step: Step, x: Rows) -> Rows:
    """Applies a step that is no filter. One with a memory gets a piece at a time, so that its matrices stay small."""
    state, pieces, size = None, [], _PIECE if step.memory else x.shape[-1]
    for start in range(0, x.shape[-1], size):
        piece = x[:, start : start + size]
        state, y = advanced(step, state, piece, start, piece.shape[-1])
        pieces.append(y)
    return jnp.hstack(pieces)


def acts_in_time(step: Step) -> bool:
    """Tells whether the step is a linear map along time, the same for each channel."""
    return step.is_linear and not step.mixes_channels


def _filtered(steps: list[Step], x: Rows) -> Rows:
    length = x.shape[-1]
    constant = through(steps, np.ones((1, length)))
    require_size(4 * length * constant.size)
    starts = range(0, length, _PIECE)
    blocks = (through(steps, np.eye(min(_PIECE, length - start), length, start)[:, None]) for start in starts)
    # Without this rounding, a response would die away into subnormal numbers, which are slow.
    matrix = np.concatenate([block.round(14).astype(np.float32) for block in blocks])
    # An offset takes a way of its own, as the product's float32 would lose the signal beside it.
    y = by_bands((x - x[:, :1]).astype(np.float32), matrix) + x[None, :, :1] * constant[:, None]
    return y.reshape(-1, y.shape[-1])


def by_bands(x: Rows, matrices: Float[np.ndarray, "_time band out"]) -> Float[Array, "band _row out"]:
    # Unlike einsum, this transposes no factor, which older versions of onnxruntime cannot do in float64.
    return jnp.tensordot(x, matrices, 1).swapaxes(0, 1)


def advanced(step: Step, state: Any, x: Rows, n_before: Any, n_new: Any) -> tuple[Any, Rows]:
    """Applies a step that is no filter to the `n_new` samples that begin `x`. Returns its next state and the result."""
    if isinstance(step, MovingStandardize):
        return _standardized(step, state, x, n_before, n_new)
    if step.mixes_channels:
        return None, jnp.matmul(step(np.eye(len(x))), x)
    try:
        return None, step(x)  # type: ignore[arg-type, return-value]
    except (TypeError, jax.errors.JAXIndexError) as error:
        name = step.describe()["name"]
        raise UserError(f"The step {name} is not linear, and JAX cannot trace it. Use .jaxexport.") from error


def _standardized(step: MovingStandardize, state: Any, x: Rows, n_before: Any, n_new: Any) -> tuple[Any, Rows]:
    decay, times = 1 - step.weight, np.arange(x.shape[-1] + 1)
    require_size(8 * len(times) ** 2)
    weights = np.triu(decay ** abs(times - times[:, None])).round(20)
    total = (1 - decay ** (n_before + times[1:])) / step.weight
    first, second = state or np.zeros((2, len(x), 1))
    sums = jnp.hstack([first, x]) @ weights
    centred = x - sums[:, 1:] / total
    squares = jnp.hstack([second, centred**2]) @ weights
    y = centred / jnp.maximum(jnp.sqrt(squares[:, 1:] / total), step.floor)
    return (part(sums, n_new, 1), part(squares, n_new, 1)), y


def part(x: Rows, first: int | Int[Array, ""], length: int) -> Float[Array, "_row _length"]:
    """Returns `length` samples from the `first`, which may be traced."""
    if isinstance(first, int):
        return x[:, first : first + length]
    return x.take(first + np.arange(length), axis=1, mode="clip")
