"""Some layers have two forms of one computation: one for CPUs, and one for matrix units."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
from jax import lax
from jax.experimental.xla_metadata import set_xla_metadata
from jaxtyping import Array

#: `with traced_for("cpu"):` spares tracing the form that will not run. JAX's caches tell the values apart.
traced_for = jax.make_user_context(None)


def by_platform(*inputs: Any, cpu: Callable[..., Any], default: Callable[..., Any]) -> Any:
    """Outside `traced_for`, as in an export, the program holds both forms, and its compiler picks one."""
    if traced_for.value is None:
        return lax.platform_dependent(*inputs, cpu=cpu, default=default)
    return (cpu if traced_for.value == "cpu" else default)(*inputs)


def one_pass(function: Callable[..., Array], *inputs: Array) -> Array:
    """Keeps `function` a loop of its own.

    Left alone, XLA's CPU backend recomputes a long sum in every consumer, or stores each of its terms, at 5 to 40
    times the cost. It drops `lax.optimization_barrier` before it makes that choice.
    """
    with set_xla_metadata(inlineable="false"):
        return jax.jit(function)(*inputs)


def one_pass_on_cpu(function: Callable[..., Array], *inputs: Any) -> Array:
    return by_platform(*inputs, cpu=partial(one_pass, function), default=function)
