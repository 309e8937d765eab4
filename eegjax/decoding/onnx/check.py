"""Compares an ONNX model in onnxruntime with its decoder, on simulated signals."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import jax
import numpy as np
import onnxruntime
from jaxtyping import Float

from eegjax.decoding.decoder import Decoder
from eegjax.errors import UserError

TOLERANCE = 1e-4
#: The check takes so many trials, or decisions of a stream.
N_CHECKED = 16

Signals = Float[np.ndarray, "*trial channel time"]
Probabilities = Float[np.ndarray, "decision class"]
Decode = Callable[[Decoder, Signals], Probabilities]


def simulated(decoder: Decoder, *shape: int) -> Signals:
    """Returns pink noise of the training's amplitude, on offsets if the decoder removes them. It is nobody's EEG."""
    rng, (*rows, length), amplitude = np.random.default_rng(0), shape, decoder.layout.amplitude or 1
    spectra = np.fft.rfft(rng.normal(size=(*rows, 2 * length))) / np.sqrt(1 + np.arange(length + 1))
    x = np.fft.irfft(spectra)[..., :length]
    x = x / x.std(-1).mean() + rng.normal(0, 5 * decoder.config.preprocess.removes_offset, (*rows, 1))
    unit = 2.0 ** math.floor(math.log2(amplitude / 256))  # Multiples of it are exact in float32, and short as text.
    return unit * np.round(x * amplitude / unit)


def session_of(model: Any) -> Any:
    return onnxruntime.InferenceSession(model.SerializeToString(), providers=["CPUExecutionProvider"])


def checked(found: Probabilities, decode: Decode, decoder: Decoder, x: Signals) -> tuple[float, int, Any]:
    """Refuses the file unless it has found what `decode(decoder, x)` gives.

    Returns the largest difference, and the place and the probabilities of the decision that best serves as a test.
    """
    expected = decode(decoder, x)
    errors = _errors(found, expected)
    if not (errors.max() <= TOLERANCE or errors.max() <= 5 * _rounding(decode, decoder, x, expected)):
        raise UserError(
            "The ONNX file would not match the decoder, so nothing was written. On simulated signals, probabilities "
            f"differ by up to {errors.max():.1e}. Use .jaxexport."
        )
    best = int(np.lexsort((expected.max(1), np.maximum(errors, TOLERANCE / 10)))[0])  # the least sure of the exact ones
    return float(abs(found - expected).max()), best, expected[best]


def _rounding(decode: Decode, decoder: Decoder, x: Signals, expected: Probabilities) -> float:
    """Returns how far the decoder moves if the last bits of its input change, or if what it has fitted is float64.

    On noise, a covariance can be so unlike the training's that float32 loses its small eigenvalues.
    """

    def widened(path: Any, leaf: Any) -> Any:
        return np.asarray(leaf, float) if path[0].key == "fitted" and leaf.dtype == np.float32 else leaf

    others = [decode(decoder, x * (1 + nudge)) for nudge in (-1e-6, 1e-6, 3e-6)]
    members = tuple(
        each._replace(variables=jax.tree.map_with_path(widened, each.variables)) for each in decoder.members
    )
    with jax.enable_x64(True):
        others.append(decode(replace(decoder, members=members), x))
    return max(_errors(other, expected).max() for other in others)


def _errors(found: Probabilities, expected: Probabilities) -> Float[np.ndarray, " decision"]:
    """Returns each decision's error. The logarithms show a fault that a decoder would hide by being sure."""
    one, other = np.log(np.maximum([found, expected], 1e-30))
    return np.maximum(abs(found - expected), 0.01 * abs(one - other) / (1 - other)).max(1)
