"""MDConvNet (Liu, Li, Yuan and Li, "Motion imagery EEG recognition model based on multi-dimensional dynamic
convolution", 2024), made of ODConv layers (Li et al., ICLR 2022)."""

from functools import partial

import flax.linen as nn
import jax.numpy as jnp
from jaxtyping import Array, Float

from eegjax.layers import Dense, Dropout, Mode, average_pool
from eegjax.layers.weights import bounded_param, kernel_init
from eegjax.models.network import Logits, Network, Signals
from eegjax.ops.convolution import correlate
from eegjax.ops.padding import pad_for
from eegjax.ops.rows import per_trial_product
from eegjax.ops.shapes import Maps, output_length


class DynamicKernel(nn.Module):
    """Returns each trial's kernel Σᵢ α_kernel,i · α_output · α_input · α_tap · Wᵢ (equations 3 and 6 to 11).

    An output map reads one input map. The gates depend only on the input maps' means, so that is all this takes.
    """

    features: int
    size: int
    kernels: int
    gate_width: int
    redundant_gates: bool

    @nn.compact
    def __call__(self, means: Float[Array, "batch in"]) -> Float[Array, "batch features size"]:
        n_inputs = means.shape[1]
        bank = bounded_param(self, "kernel", kernel_init("he_fan_out"), (self.features, self.kernels, self.size))
        hidden = nn.relu(Dense(self.gate_width, False, "he_fan_out", name="reduce")(means))

        def gate(name: str, width: int, redundant: bool = False) -> Float[Array, "batch width"]:
            if redundant and not self.redundant_gates:
                return jnp.ones((len(means), width), means.dtype)
            value = nn.sigmoid(Dense(width, False, "he_fan_out", name=f"to_{name}")(hidden))
            self.sow("intermediates", f"{name}_gate", value)
            return value

        mixed = jnp.einsum("bn,fnk->bfk", gate("kernel", self.kernels, self.kernels == 1), bank.astype(means.dtype))
        per_map = jnp.repeat(gate("input", n_inputs), self.features // n_inputs, axis=1)
        per_map *= gate("output", self.features, self.features == n_inputs)
        return mixed * per_map[..., None] * gate("tap", self.size)[:, None]


class PReLU(nn.Module):
    @nn.compact
    def __call__(self, x: Maps) -> Maps:
        slope = self.param("slope", lambda _: 0.25 * jnp.ones(x.shape[1]))
        return jnp.where(x > 0, x, slope[:, None].astype(x.dtype) * x)


class MDConvNet(Network):
    """Applies temporal, spatial and again temporal dynamic convolutions.

    The paper band-passes and z-scores the input.
    """

    filters: int = 8
    temporal_size: int = 32
    depth: int = 2
    second_size: int = 64
    first_pool: int = 5
    second_pool: int = 5
    #: The parallel kernels of each layer, and the hidden units behind its gates. The paper gives neither.
    kernels: int = 1
    gate_width: int = 1
    #: ODConv has no kernel gate for a single kernel, and no output gate where it would repeat the input gate.
    redundant_gates: bool = False
    dropout: float = 0.0

    @nn.compact
    def classify(self, x: Signals, mode: Mode) -> Logits:
        dynamic = partial(
            DynamicKernel, kernels=self.kernels, gate_width=self.gate_width, redundant_gates=self.redundant_gates
        )
        n_maps, n_electrodes = self.filters * self.depth, x.shape[1]
        n_samples = output_length(x.shape[-1], 1)

        # The first two layers are linear once their gates are known, so the spatial one can go first. Its gates need
        # the mean of each temporal filter's output, which is that filter times the mean of the input's windows.
        temporal = dynamic(self.filters, self.temporal_size, name="temporal")(x.mean((1, 2))[:, None])
        x = pad_for(x, self.temporal_size, "same")
        mean_window = average_pool(x.mean(1), n_samples, 1)
        spatial = dynamic(n_maps, n_electrodes, name="spatial")((temporal * mean_window[:, None]).sum(-1))
        x = correlate(per_trial_product(spatial, x), jnp.repeat(temporal, self.depth, axis=1)[:, :, None])
        x = average_pool(PReLU(name="first_prelu")(x), self.first_pool)

        temporal = dynamic(n_maps, self.second_size, name="temporal_second")(x.mean(-1))
        x = correlate(x, temporal[:, :, None], "same")
        x = average_pool(PReLU(name="second_prelu")(x), self.second_pool)
        return Dense(self.n_classes, name="head")(Dropout(self.dropout)(x, mode).reshape(len(x), -1))
