"""On a GPU, a kernel's gradient is a matrix product or has the form for which XLA calls cuDNN's own routine."""

from functools import partial

import jax
import jax.numpy as jnp
import pytest
from jax.extend.core import jaxprs_in_params

from eegjax.ops.convolution import correlate
from eegjax.ops.forms import in_form
from tests.helpers import assert_forms_agree, noise


def convolutions(jaxpr):
    for equation in jaxpr.eqns:
        if equation.primitive.name == "conv_general_dilated":
            yield equation
        for inner in jaxprs_in_params(equation.params):
            yield from convolutions(inner)


def gradient(x, kernel, **options):
    return jax.grad(lambda kernel: jnp.sin(correlate(x, kernel, "same", **options)).sum())(kernel)


def traced_for_gpu(kernel, **options):
    with in_form("matrix", "gpu"):
        traced = jax.jit(jax.vmap(partial(gradient, **options))).trace(noise(5, 2, 4, 30), noise(5, *kernel))
    return list(convolutions(traced.jaxpr.jaxpr))


@pytest.mark.parametrize(("kernel", "groups"), [((6, 4, 7), 5), ((6, 2, 7), 10), ((2, 4, 1, 7), 40)])
def test_members_are_groups_of_the_batch(kernel, groups):
    """XLA's `MatchBackwardFilter` refuses groups of features."""
    (by_kernel,) = (each.params for each in traced_for_gpu(kernel) if each.invars[1].aval.shape[-1] == 30)
    assert (by_kernel["feature_group_count"], by_kernel["batch_group_count"]) == (1, groups)


@pytest.mark.parametrize(("kernel", "options"), [((6, 4, 1), {}), ((6, 4, 3), {"dilation": 2}), ((4, 1, 30), {})])
def test_what_xla_would_not_recognise_is_a_product(kernel, options):
    assert traced_for_gpu(kernel, **options) == []


def test_the_gradient_can_be_batched_twice_and_differentiated_again():
    def function(x, kernels):
        shared_signal = jax.vmap(jax.vmap(gradient, (None, 0)))
        return jax.grad(lambda *inputs: jnp.square(shared_signal(*inputs)).sum(), (0, 1))(x, kernels)

    forms = ("reference", "cpu"), ("matrix", "gpu")
    assert_forms_agree(function, noise(2, 2, 3, 12), 0.1 * noise(2, 3, 4, 3, 5), forms=forms)
