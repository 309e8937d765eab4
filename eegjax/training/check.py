"""This module checks and times the forms of the ops and the engine on the device at hand, using random numbers."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import nullcontext
from functools import partial
from typing import Any, NamedTuple

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
import optax
from flax.traverse_util import flatten_dict
from jaxtyping import Array, Bool, Float

from eegjax.layers import BatchNorm, Mode, Stem
from eegjax.models import create_model
from eegjax.ops.forms import FORMS, in_form
from eegjax.training.synthetic import synthetic_trainer

#: These are the sizes of the "main job", our benchmark: BaseNet+SE on BCI Competition IV 2a.
TRIALS, N_CLASSES, N_MEMBERS, N_EPOCHS, BATCH = (288, 22, 1000), 4, 45, 1000, 64
#: `offset_error` adds this constant to a signal whose standard deviation is 1.
OFFSET = 100
_TIMED_SECONDS = 1.0


class Outcome(NamedTuple):
    """Holds the results of one training step on which the forms are compared."""

    outputs: Any
    gradients: Any
    statistics: Any


class FormResult(NamedTuple):
    """Holds the speed and the errors of one form."""

    form: str
    #: The time of one member's training step.
    seconds: float
    #: The relative difference from the reference form for each part of an `Outcome`, and `offset_error` as "offset".
    differences: dict[str, float]


def tolerance(platform: str) -> float:
    """Returns the relative difference from the reference that a form may have.

    GPUs and TPUs round a product's factors to as few as 8 bits.
    """
    return 1e-3 if platform == "cpu" else 5e-2


def outcome(model: Any, variables: Any, x: Float[Array, "batch row time"], mask: Bool[Array, " batch"]) -> Outcome:
    """Returns the logits, gradients and batch statistics of one training step, without applying the optimiser."""
    targets = jax.nn.one_hot(np.arange(len(x)) % model.n_classes, model.n_classes, dtype=x.dtype)

    def loss(params: Any) -> tuple[Array, Any]:
        logits, changed = model.apply(
            variables | {"params": params},
            x,
            Mode(train=True, mask=mask, targets=targets),
            method="classify",
            rngs={"dropout": jax.random.key(0)},
            mutable=["batch_stats", "losses"],
        )
        total = optax.softmax_cross_entropy(logits, targets).mean(where=mask)
        return total + sum(jax.tree.leaves(changed.pop("losses", {}))), (logits * mask[:, None], changed)

    gradients, (logits, statistics) = jax.grad(loss, has_aux=True)(variables["params"])
    return Outcome(logits, gradients, statistics)


def difference(actual: Any, expected: Any) -> float:
    """Returns the largest relative difference between the matching arrays of two trees.

    An array that is nearly zero is measured against a hundredth of the largest array.
    """
    sizes = np.array([np.linalg.norm(leaf) for leaf in jax.tree.leaves(expected)])
    errors = np.array(jax.tree.leaves(jax.tree.map(lambda a, b: np.linalg.norm(a - b), actual, expected)))
    return float(np.max(errors / np.maximum(sizes, 0.01 * sizes.max(initial=0)), initial=0))


def try_forms(platform: str) -> Iterator[FormResult]:
    """Runs a training step in each form, and yields its time and its differences from the reference form.

    The reference goes first, at full precision and member by member. The other forms run as they do in training.
    """
    model, width = create_model("basenet", N_CLASSES, "se"), 1 if platform == "cpu" else 8
    x = np.random.default_rng(0).standard_normal((width, BATCH, *TRIALS[1:]), np.float32)
    mask = np.tile(np.arange(BATCH) < BATCH - 5, (width, 1))
    with in_form("reference", platform):
        variables = jax.jit(jax.vmap(model.init))(jax.random.split(jax.random.key(0), width), x[:, :1])
    step, inputs = partial(outcome, model), jax.device_put((variables, x, mask))

    def one_by_one(*inputs: Any) -> Outcome:
        return jax.lax.map(lambda member: step(*member), inputs)

    results: dict[str, Any] = {}
    for form in FORMS:
        precision = jax.default_matmul_precision("highest") if form == "reference" else nullcontext()
        with in_form(form, platform), precision:
            compiled = jax.jit(one_by_one if form == "reference" else jax.vmap(step)).lower(*inputs).compile()
            differences = {"offset": offset_error(x[0, :8])}
        results[form] = jax.device_get(compiled(*inputs))
        if form != "reference":
            parts = map(difference, results[form], results["reference"])
            differences = dict(zip(Outcome._fields, parts, strict=True)) | differences
        yield FormResult(form, _seconds(partial(compiled, *inputs)) / width, differences)


class _Norms(nn.Module):
    """Applies a plain batch norm and a stem's two.

    The stem has no padding, so an offset must not change any variance.
    """

    @nn.compact
    def __call__(self, x: Float[Array, "batch row time"], mode: Mode) -> None:
        norm = partial(BatchNorm, momentum=1.0)
        norm()(x, mode)
        Stem(8, 9, padding="valid", norm=norm)(x, mode)


def offset_error(x: Float[np.ndarray, "batch row time"]) -> float:
    """Returns the largest relative change in a batch norm's variance when `OFFSET` is added to `x`."""

    @jax.jit
    def variances(x: Float[Array, "batch row time"]) -> Float[Array, " map"]:
        variables = _Norms().init(jax.random.key(0), x, Mode())
        _, changed = _Norms().apply(variables, x, Mode(train=True), mutable="batch_stats")
        return jnp.concatenate([leaf for path, leaf in flatten_dict(changed).items() if path[-1] == "var"])

    return float(np.max(abs(np.asarray(variances(x + OFFSET)) / np.asarray(variances(x)) - 1)))


def _seconds(function: Callable[[], Any]) -> float:
    start, calls = time.perf_counter(), 0
    while not calls or time.perf_counter() - start < _TIMED_SECONDS:
        jax.block_until_ready(function())
        calls += 1
    return (time.perf_counter() - start) / calls


def main_job_seconds(forms: str) -> tuple[float, int]:
    """Returns the main job's training time, estimated from a few epochs, and how many members train at a time."""
    model = create_model("basenet", N_CLASSES, "se")
    trainer = synthetic_trainer(model, TRIALS, N_MEMBERS, epochs=N_EPOCHS, forms=forms)
    lanes = trainer.compile().lanes
    trainer.train_wave(1)  # also moves the trials to the devices
    epoch_seconds = trainer.train_wave(math.ceil(min(2 * _TIMED_SECONDS / trainer.train_wave(1), N_EPOCHS / 2)))
    return epoch_seconds * N_EPOCHS * math.ceil(N_MEMBERS / lanes), min(lanes, N_MEMBERS)
