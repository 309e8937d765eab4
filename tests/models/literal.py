"""Whole models as their papers read, with our models' parameters and no regard for speed. Without dropout."""

import jax
import jax.numpy as jnp
from jax import lax

from tests.layers.literal import batch_norm, convolve, stem


def same(size):
    return (size - 1) // 2, size // 2


def dense(x, params):
    return x @ params["kernel"].T + params.get("bias", 0)


def msattnet(variables, x, train, n_bands=5, patch_size=125):
    """Algorithm 1 of Zhao et al., from the filter bank's output. Returns the logits and the new statistics."""
    params, stats = variables["params"], {}

    def norm(x, name):
        y, stats[name] = batch_norm(x, params["branches"][name], variables["batch_stats"]["branches"][name], train)
        return y

    hidden = jax.nn.relu(dense(x.mean(-1), params["kernel_attention"]["reduce"]))
    weights = jax.nn.softmax(dense(hidden, params["kernel_attention"]["expand"]))
    kernels = jnp.einsum("bk,oke->boe", weights, params["spatial"]["kernel"])[..., None]
    x = norm(jax.vmap(lambda trial, kernel: convolve(trial[None], kernel)[0])(x, kernels), "spatial_norm")
    total = 0
    for band, maps in enumerate(jnp.split(x, n_bands, axis=1)):
        kernel = params["branches"][f"temporal_{band}"]["kernel"]
        total += norm(convolve(maps, kernel, same(kernel.shape[-1])), f"temporal_norm_{band}")
    patches = total[..., : total.shape[-1] // patch_size * patch_size].reshape(len(x), -1, patch_size)
    variance = ((patches - patches.mean(-1, keepdims=True)) ** 2).mean(-1)
    return dense(variance, params["head"]), {"branches": stats}


def dynamic_convolution(trial, params, along_time):
    """Equations 3 to 11 of Liu et al., on one trial's (map, electrode, time). A gate without weights is one."""
    feature = jax.nn.relu(dense(trial.mean((1, 2)), params["reduce"]))
    kernel_gate, output_gate, input_gate, tap_gate = (
        jax.nn.sigmoid(dense(feature, params[name])) if name in params else jnp.ones(1)
        for name in ("to_kernel", "to_output", "to_input", "to_tap")
    )
    bank = params["kernel"]
    input_of_output = jnp.arange(len(bank)) // (len(bank) // len(trial))
    kernel = sum(
        kernel_gate[i] * output_gate[:, None] * input_gate[input_of_output, None] * tap_gate * bank[:, i]
        for i in range(bank.shape[1])
    )
    kernel = kernel[:, None, None, :] if along_time else kernel[:, None, :, None]
    padding = [(0, 0), same(kernel.shape[-1])]
    return lax.conv_general_dilated(trial[None], kernel, (1, 1), padding, feature_group_count=len(trial))[0]


def mdconvnet(variables, x, pool=5):
    """Figure 1 of Liu et al."""
    params = variables["params"]

    def activate_and_pool(x, slope):
        x = jnp.maximum(x, 0) + slope[:, None, None] * jnp.minimum(x, 0)
        return x[..., : x.shape[-1] // pool * pool].reshape(len(x), 1, -1, pool).mean(-1)

    def classify(trial):
        x = dynamic_convolution(trial[None], params["temporal"], along_time=True)
        x = dynamic_convolution(x, params["spatial"], along_time=False)
        x = activate_and_pool(x, params["first_prelu"]["slope"])
        x = dynamic_convolution(x, params["temporal_second"], along_time=True)
        return dense(activate_and_pool(x, params["second_prelu"]["slope"]).ravel(), params["head"])

    return jax.vmap(classify)(x)


def kamnet(variables, x, train):
    """Kuang and Michoski's EEGNet with KAM. Returns the logits and the new statistics."""
    params, tracked, keras = variables["params"], variables["batch_stats"], {"epsilon": 1e-3, "momentum": 0.01}

    def activate_and_pool(x):
        return jax.nn.elu(x).reshape(*x.shape[:2], -1, 2).mean(-1)

    x, first = stem(x, params["stem"], tracked["stem"], train, (2, 2), **keras)
    x = convolve(convolve(activate_and_pool(x), params["depthwise"]["kernel"], (2, 2)), params["pointwise"]["kernel"])
    distance = ((x[..., None] - x[:, :, None]) ** 2).sum(1)
    x = x + x @ jnp.exp(-params["attention"]["alpha"] * distance)
    x, second = batch_norm(x, params["separable_norm"], tracked["separable_norm"], train, **keras)
    return dense(activate_and_pool(x).reshape(len(x), -1), params["head"]), {"stem": first, "separable_norm": second}
