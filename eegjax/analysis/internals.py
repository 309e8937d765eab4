"""This module reads a member's parameters, and the outputs of its layers and gates."""

from collections.abc import Sequence
from functools import lru_cache, partial
from typing import Any

import jax
import numpy as np
from flax.traverse_util import flatten_dict
from jaxtyping import Array, Float, Shaped

from eegjax.analysis.inputs import labels, signals
from eegjax.data.trials import Trials
from eegjax.decoding.decoder import Decoder, TrainedMember
from eegjax.decoding.forward import Forward
from eegjax.errors import unknown
from eegjax.training.batches import in_batches
from eegjax.training.placement import stack


def parameters(decoder: Decoder) -> dict[str, Shaped[np.ndarray, "member ..."]]:
    """Returns all learned or fitted arrays, by names such as "stem/spatial/kernel"."""
    members = [
        flatten_dict(member.variables.get("params", {}), sep="/")
        | flatten_dict(member.variables.get("fitted", {}), sep="/")
        for member in decoder.members
    ]
    return {name: np.stack([member[name] for member in members]) for name in members[0]}


def activation_shapes(decoder: Decoder) -> dict[str, tuple[int, ...]]:
    """Returns the names that `activations` takes, with their shapes for one trial."""
    member = decoder.members[0]
    leaves, structure = jax.tree.flatten((member.variables, member.scaler))
    weights = structure, tuple(jax.ShapeDtypeStruct(leaf.shape, leaf.dtype) for leaf in leaves)
    trial = len(decoder.channels), decoder.layout.n_samples
    return dict(_shapes(decoder.apply, weights, trial))


def activations(
    decoder: Decoder, trials: Trials, names: str | Sequence[str], *, by_class: bool = False
) -> dict[str, Float[np.ndarray, "member trial_or_class ..."]]:
    """Returns the output of the named layers, such as "stem", or what they record, such as "attention/gate".

    `by_class` averages each class's trials, which gives NaN for a class with none.
    """
    x, shapes = signals(decoder, trials), activation_shapes(decoder)
    names = (names,) if isinstance(names, str) else tuple(names)
    for name in names:
        if name not in shapes:
            raise unknown("activation", name, shapes)
    y = labels(decoder, trials) if by_class else None

    def of(member: TrainedMember) -> dict[str, np.ndarray]:
        found = in_batches(partial(_chosen, decoder.apply, names, member.variables, member.scaler), x)
        return found if y is None else {name: _class_means(found[name], y, len(decoder.classes)) for name in names}

    stacked = stack([of(member) for member in decoder.members])
    return {name: stacked[name] for name in names}


def _class_means(values: np.ndarray, y: np.ndarray, n_classes: int) -> np.ndarray:
    absent = np.full_like(values[0], np.nan)
    return np.array([values[y == label].mean(0) if label in y else absent for label in range(n_classes)])


def _record(forward: Forward, variables: Any, scaler: Any, x: Array) -> dict[str, Array]:
    _, state = forward.member(variables, scaler, x, capture_intermediates=True, mutable=["intermediates"])
    recorded = {}
    for path, calls in flatten_dict(state.get("intermediates", {})).items():
        name = "/".join(part for part in path if part != "__call__")
        for number, value in enumerate(calls):
            if isinstance(value, jax.Array) and value.ndim:
                recorded[name if len(calls) == 1 else f"{name}[{number}]"] = value
    return recorded


@lru_cache(maxsize=8)
def _shapes(forward: Forward, weights: Any, trial: tuple[int, int]) -> dict[str, tuple[int, ...]]:
    def shapes(n_trials: int) -> dict[str, tuple[int, ...]]:
        found: dict[str, tuple[int, ...]] = {}  # filled while tracing, since a returned dictionary comes back sorted

        def trace(*inputs: Any) -> None:
            found.update({name: value.shape for name, value in _record(forward, *inputs).items()})

        jax.eval_shape(trace, *weights[0].unflatten(weights[1]), jax.ShapeDtypeStruct((n_trials, *trial), np.float32))
        return found

    one, two = shapes(1), shapes(2)
    # An array that does not grow with the batch is a weight, and is left out.
    return {name: shape[1:] if shape[0] == 1 else shape for name, shape in one.items() if two[name] != shape}


@partial(jax.jit, static_argnums=(0, 1))
def _chosen(forward: Forward, names: tuple[str, ...], variables: Any, scaler: Any, x: Array) -> dict[str, Array]:
    def one(trial: Array) -> dict[str, Array]:  # trial by trial, as some layers fold electrodes into the batch
        recorded = _record(forward, variables, scaler, trial[None])
        return {name: recorded[name][0] if len(recorded[name]) == 1 else recorded[name] for name in names}

    return jax.vmap(one)(x)
