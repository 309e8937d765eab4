"""Builds the ONNX model of a decoder, for whole trials or for a stream."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import onnx
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Float

from eegjax.data.channels import has_channel
from eegjax.data.loading.layout import AMPLITUDE_TOLERANCE, steps_from
from eegjax.data.loading.windows import nearest_sample
from eegjax.decoding.decoder import Decoder
from eegjax.decoding.onnx.graph import Graph, Value
from eegjax.decoding.onnx.steps import Rows, preprocessed
from eegjax.decoding.onnx.stream import latest_window
from eegjax.decoding.onnx.translate import translate
from eegjax.ops.forms import in_form
from eegjax.preprocess.resample import CausalResample


def trial_model(decoder: Decoder, length: int, lead: float) -> onnx.ModelProto:
    """Returns the model for trials of `length` samples, which begin `lead` seconds before the decoder's window."""
    layout, rate, graph = decoder.layout, decoder.layout.source.sfreq, Graph()
    names, steps = steps_from(layout, decoder.config.preprocess, rate)
    if any(isinstance(step, CausalResample) for step in steps):  # which knows only whole samples
        lead = nearest_sample(lead * rate) / rate

    def window(x: Rows) -> tuple[Rows, Array]:
        x, peak = _screened(decoder, names, x)
        y = preprocessed(steps, nearest_sample(lead * layout.sfreq), layout.n_samples, x)
        return y.astype(np.float32), _is_usable(decoder, peak)

    with jax.enable_x64(True):
        windows, usable = translate(graph, window, graph.input("x", (len(names), length), np.float32))
    return graph.model({"probabilities": _classified(graph, decoder, windows, usable)}, trials=True)


def stream_model(decoder: Decoder, length: int) -> onnx.ModelProto:
    """Returns the model for chunks of `length` samples. Its state is one vector, which begins as zeros."""
    layout, graph = decoder.layout, Graph()
    names, steps = steps_from(layout, decoder.config.preprocess, layout.source.sfreq)
    advance = partial(latest_window, steps, layout)

    def window(chunk: Rows, flat: Float[Array, " state"]) -> tuple[Rows, Array, Array]:
        (x, peak), (state, highest) = _screened(decoder, names, chunk), unflatten(flat)
        (state, y), peak = advance(state, x), jnp.where(highest > peak, highest, peak)
        flat = jnp.where(jnp.isfinite(peak), ravel_pytree((state, peak))[0], 0)
        return y.astype(np.float32), _is_usable(decoder, peak) & jnp.isfinite(y[0, 0]), flat

    with jax.enable_x64(True):
        shapes = jax.eval_shape(partial(advance, None), np.zeros((len(names), length)))[0]
        zeros, unflatten = ravel_pytree((jax.tree.map(lambda leaf: np.zeros(leaf.shape), shapes), np.zeros(())))
        inputs = graph.input("chunk", (len(names), length), np.float32), graph.input("state", zeros.shape, np.float64)
        windows, usable, state = translate(graph, window, *inputs)
    outputs = {"probabilities": _classified(graph, decoder, windows, usable), "next_state": state}
    return graph.model(outputs, trials=False)


def _screened(decoder: Decoder, names: tuple[str, ...], x: Rows) -> tuple[Rows, Array]:
    """Returns the signal in float64, and its peak, which is NaN unless all is finite.

    A channel that the decoder repairs may hold anything, unless an earlier step depends on it.
    """
    layout, preprocess = decoder.layout, decoder.config.preprocess
    if layout.cleaning.bad:
        repaired = np.isin(names, np.take(layout.source.electrodes, layout.cleaning.bad))[:, None]
        mixed = tuple(name for each in (layout.ica, layout.source.projection) if each for name in each.channels)
        counts = [[preprocess != preprocess.in_microvolts or has_channel(name, mixed)] for name in names]
        x = jnp.where(repaired & ~(np.array(counts) & jnp.isfinite(x)), 0, x)
    return x.astype(np.float64), abs(x).max() + 0 * x.sum()  # ONNX's maximum may skip a NaN


def _is_usable(decoder: Decoder, peak: Array) -> Array:
    """Tells whether a signal of this peak is finite, and not so small that it must be in another unit."""
    return (peak == 0) | (peak >= decoder.layout.amplitude / AMPLITUDE_TOLERANCE)


def _classified(graph: Graph, decoder: Decoder, windows: Value, usable: Value) -> Value:
    def probabilities(x: Rows, usable: Array) -> Float[Array, " class"]:
        each = [jax.nn.softmax(decoder.apply.member(m.variables, m.scaler, x[None])[0]) for m in decoder.members]
        return jnp.where(usable, sum(each) / len(each), np.nan)

    with in_form("matrix", "onnx"):
        return translate(graph, probabilities, windows, usable)
