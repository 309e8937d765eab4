"""A form is one way to compute an op. All forms of an op agree up to rounding.

`reference` is the equation as it reads, `cpu` suits caches, and `matrix` suits the matrix units of GPUs and TPUs.
"""

from collections.abc import Callable
from contextlib import AbstractContextManager
from functools import partial
from typing import Any

import jax
from jax import lax

FORMS = ("reference", "cpu", "matrix")

_traced_for = jax.make_user_context(None)  # JAX's caches tell the values apart


def form_for(choice: str, platform: str) -> str:
    """Returns the form that the value `choice` of `train.forms` means on this platform."""
    return choice if choice != "auto" else "cpu" if platform == "cpu" else "matrix"


def in_form(choice: str, platform: str) -> AbstractContextManager[Any]:
    """Returns a context in which ops are traced in this form, for this platform.

    Outside it they suit JAX's default one.
    """
    return _traced_for((form_for(choice, platform), platform))


def by_form(
    *inputs: Any,
    reference: Callable[..., Any],
    cpu: Callable[..., Any] | None = None,
    matrix: Callable[..., Any] | None = None,
) -> Any:
    """Calls the implementation for the current form on `inputs`. It calls `reference` if that form has none."""
    return ({"cpu": cpu, "matrix": matrix}.get(_current()[0]) or reference)(*inputs)


def on_every_platform(function: Callable[..., Any], *inputs: Any) -> Any:
    """Traces `function` for a CPU and for accelerators, so that an export holds both and its compiler picks one.

    Accelerators get the TPU's arrangement, in which no convolution's groups depend on the size of the batch.
    """

    def arranged(platform: str, *inputs: Any) -> Any:
        with in_form("auto", platform):
            return function(*inputs)

    return lax.platform_dependent(*inputs, cpu=partial(arranged, "cpu"), default=partial(arranged, "tpu"))


def for_tpu() -> bool:
    """Tells whether the op is being traced for a TPU, so that a `matrix` form can suit it.

    The result runs on any device. A GPU pays for each pass over memory, and fuses no other work into a product. A TPU
    does, has room on the chip for one member's maps, and pads the last axis to 128 lanes.
    """
    return _current()[1] == "tpu"


def for_cpu() -> bool:
    """Tells whether the op is being traced for a CPU, in whichever form."""
    return _current()[1] == "cpu"


def unroll_layers() -> bool:
    """Tells whether to unroll a scan over layers.

    A loop compiles faster, but copies what its gradient needs to a stack.
    """
    return _current()[0] == "matrix"


def _current() -> tuple[str, str]:
    return _traced_for.value or (form_for("auto", jax.default_backend()), jax.default_backend())
