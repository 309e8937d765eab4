"""Makes the checked ONNX file of a decoder, and its description."""

import json
import math
import warnings
from numbers import Real
from typing import Any

import numpy as np
from onnx.helper import set_model_props

from eegjax.data.datasets.sources import window_start, with_defaults
from eegjax.data.loading.layout import steps_from
from eegjax.data.loading.restarts import memory_of
from eegjax.data.loading.windows import nearest_sample
from eegjax.data.trials import Trials
from eegjax.decoding.decoder import Decoder
from eegjax.decoding.onnx.check import N_CHECKED, Probabilities, Signals, checked, session_of, simulated
from eegjax.decoding.onnx.model import stream_model, trial_model
from eegjax.errors import UserError
from eegjax.files import versions
from eegjax.preprocess.step import Step
from eegjax.serialization import plain

Facts = dict[str, Any]
#: In seconds. The time to find the matrices grows with the square of a trial's length.
_MOST_MARGIN = 60


def onnx_export(decoder: Decoder, about: Facts, margin: Any, step: Any) -> tuple[bytes, Facts]:
    """Returns the file and its description, which adds to `about`. With a `step`, the file is a stream."""
    if decoder.adaptation:
        raise UserError(
            "This decoder adapts to each session, which an ONNX file cannot. In Python, export "
            "decoder.adapted(calibration_trials) instead."
        )
    rate = decoder.layout.source.sfreq
    names, steps = steps_from(decoder.layout, decoder.config.preprocess, rate)
    model, facts = _of_trials(decoder, names, steps, margin) if step is None else _of_stream(decoder, names, step)
    about = about | {"versions": versions("eegjax", "jax", "onnx", "onnxruntime"), "channels": names, "sfreq": rate}
    description = plain(about | {"unit": "uV", "steps": [each.describe()["name"] for each in steps]} | facts)
    set_model_props(model, {key: json.dumps(value) for key, value in description.items()})
    return model.SerializeToString(), description


def _of_trials(decoder: Decoder, names: tuple[str, ...], steps: list[Step], margin: Any) -> tuple[Any, Facts]:
    source, start = decoder.layout.source, window_start(decoder.config.data, decoder.layout.source)
    length, lead = _extent(decoder, steps, start, margin)

    def decode(decoder: Decoder, x: Signals) -> Probabilities:
        trials = Trials.from_arrays(x, [decoder.classes[0]] * len(x), source.sfreq, channels=names, tmin=start - lead)
        try:
            return decoder.predict_proba(decoder.preprocess(trials))
        except UserError as error:
            if not (memory := memory_of(steps)):
                raise
            raise UserError(
                "The causal preprocessing of this decoder needs the signal before each window. Export it as a stream "
                f"(--stream), or for longer trials (--margin {min(math.ceil(memory), _MOST_MARGIN)})."
            ) from error

    model, x = trial_model(decoder, length, lead), simulated(decoder, N_CHECKED, len(names), length)
    difference, best, expected = checked(
        session_of(model).run(None, {"x": x.astype(np.float32)})[0], decode, decoder, x
    )
    facts = {"samples": length, "start": start - lead, "baseline_corrected": source.baseline_corrected}
    return model, facts | {"largest_difference": difference, "test": {"x": x[best], "probabilities": expected}}


def _extent(decoder: Decoder, steps: list[Step], start: float, margin: Any) -> tuple[int, float]:
    """Returns the samples in a trial, and its seconds before the window. By default it is an epoch of the training."""
    if margin is not None and not (isinstance(margin, Real) and 0 <= float(margin) <= _MOST_MARGIN):
        raise UserError(f"margin is {margin!r}. Give the seconds beside the window, from 0 to {_MOST_MARGIN}.")
    layout, source = decoder.layout, decoder.layout.source
    if margin is None and source.n_samples and not with_defaults(decoder.config.data).stride:
        return source.n_samples, start - source.start
    if margin is None and (memory := sum(step.memory for step in steps)):
        warnings.warn(
            "In training, the filters had the signal around each window. This file takes bare windows, which can "
            f"change its decisions. Export it for longer trials (--margin {min(math.ceil(memory / 2), _MOST_MARGIN)}).",
            stacklevel=5,
        )
    extra, sides = round((margin or 0) * source.sfreq), 1 + any(step.looks_ahead for step in steps)
    return round(layout.n_samples / layout.sfreq * source.sfreq) + sides * extra, extra / source.sfreq


def _of_stream(decoder: Decoder, names: tuple[str, ...], step: Any) -> tuple[Any, Facts]:
    stream = decoder.stream(step)  # which refuses a bad step, and a decoder that cannot stream
    length = nearest_sample(step * stream.sfreq)
    n_early = (stream.window - 1) // length

    def decode(decoder: Decoder, x: Signals) -> Probabilities:
        decisions = decoder.stream(length / stream.sfreq, channels=names, unit="uV").push(x)
        return np.array([decision.probabilities for decision in decisions])

    model, x = stream_model(decoder, length), simulated(decoder, len(names), (n_early + N_CHECKED) * length)
    session, found = session_of(model), []
    state = np.zeros(session.get_inputs()[1].shape)
    for chunk in np.split(x.astype(np.float32), n_early + N_CHECKED, axis=1):
        probabilities, state = session.run(None, {"chunk": chunk, "state": state})
        found.append(probabilities)
    difference, best, expected = checked(np.array(found[n_early:]), decode, decoder, x)
    test = {"x": x[:, : (n_early + best + 1) * length], "probabilities": expected}
    return model, {"samples": length, "state_size": len(state), "largest_difference": difference, "test": test}
