"""This module writes a decoder as an ONNX or a `jax.export` file, with a JSON file that describes it."""

import json
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import jax
import numpy as np
from jaxtyping import Array

from eegjax.data.datasets.sources import window_start
from eegjax.data.loading.layout import steps_from
from eegjax.decoding.decoder import Decoder
from eegjax.errors import UserError
from eegjax.files import atomic, versions
from eegjax.ops.forms import on_every_platform
from eegjax.serialization import write_json

#: The format version of the JSON file beside an export.
_DESCRIPTION_VERSION = 2
PLATFORMS = ("cpu", "cuda", "tpu")

_HOW = (
    "x is a float64 array (channel, time) in microvolts, with the rows of recording.channels, at recording.sfreq: "
    "a whole epoch, or a whole stretch of a recording between gaps. cue is the seconds from its first sample to the "
    "cue. Apply each step's code in turn, with numpy, scipy.signal and mne imported and step bound to that entry. "
    "Then stack such trials as float32, and pass them to jax.export.deserialize(the file's bytes).call."
)
_WINDOW = """first = int((cue + step['start']) * step['sfreq'] + 0.500001)
x = numpy.pad(x, [(0, 0), (0, max(step['samples'] - x.shape[-1], 0))], mode='edge')
x = x[:, min(first, x.shape[-1] - step['samples']):][:, :step['samples']]"""


def export_decoder(
    decoder: Decoder,
    path: str | Path,
    *,
    overwrite: bool = False,
    margin: float | None = None,
    stream: bool = False,
    step: float | None = None,
) -> Path:
    """Writes a file that gives the members' mean probabilities without eegjax. Returns the path of its description.

    `NAME.onnx` takes unfiltered trials, with `margin` seconds beside the window if that is given. With `stream`, it
    takes chunks of `step` seconds instead, by default 0.1. It is checked against the decoder before it is written.
    `NAME.jaxexport`, or a name without an ending, takes preprocessed trials.
    """
    path = Path(path).expanduser()
    is_onnx = path.suffix.lower() == ".onnx"
    if not is_onnx and path.suffix.lower() not in ("", ".jaxexport"):
        raise UserError(f"eegjax writes no {path.suffix} files. End the name {path.name} in .onnx or .jaxexport.")
    if not is_onnx and (stream or margin is not None):
        raise UserError(f"Only an ONNX file can be a stream or have a margin. End the name {path.name} in .onnx.")
    if (margin if stream else step) is not None:
        raise UserError("A step is for a stream (--stream, stream=True), and a margin for trials. Leave one out.")
    sidecar = path.parent / f"{path.name}.json"
    for file in (path, sidecar):
        if file.is_dir():
            raise UserError(f"{file} is a folder. Give the name of a file.")
        if file.exists() and not overwrite:
            raise UserError(f"{file} exists. Choose another name, or allow replacing it (--overwrite, overwrite=True).")
    if is_onnx:
        from eegjax.decoding.onnx.export import onnx_export

        content, description = onnx_export(decoder, _about(decoder), margin, 0.1 if stream and step is None else step)
    else:
        content, description = bytes(_exported(decoder).serialize()), _describe(decoder)
    with atomic(path) as unfinished:
        unfinished.write_bytes(content)
        write_json(sidecar, description)
    return sidecar


def _exported(decoder: Decoder) -> jax.export.Exported:
    def predict_proba(x: Array) -> Array:
        # Under `vmap` the layers see one trial, so none of them has to cope with a symbolic batch size.
        return on_every_platform(lambda: jax.nn.softmax(jax.vmap(partial(decoder.apply, decoder.variables))(x)))

    shape = (*jax.export.symbolic_shape("batch"), len(decoder.channels), decoder.layout.n_samples)
    exported = jax.export.export(jax.jit(predict_proba), platforms=PLATFORMS)(jax.ShapeDtypeStruct(shape, np.float32))
    return replace(exported, fun_name=json.dumps(decoder.classes))


def _about(decoder: Decoder) -> dict[str, Any]:
    return {
        "format_version": _DESCRIPTION_VERSION,
        "model": str(decoder.config.model),
        "members": [{"subject": m.subject, "seed": m.seed, "fold": m.fold} for m in decoder.members],
        "trained_on_simulated_data": decoder.simulated,
        "classes": decoder.classes,
    }


def _describe(decoder: Decoder) -> dict[str, Any]:
    config, source = decoder.config, decoder.layout.source
    names, planned = steps_from(decoder.layout, config.preprocess, source.sfreq)
    window = {"start": window_start(config.data, source), "samples": decoder.layout.n_samples, "sfreq": decoder.sfreq}
    steps = [
        *(step.describe() for step in planned),
        {"name": "window", "offline_only": False, "code": _WINDOW, **window},
    ]
    return _about(decoder) | {
        "lacks_adaptation": bool(decoder.adaptation),
        "platforms": PLATFORMS,
        "input": {
            "shape": ["batch", len(decoder.channels), decoder.layout.n_samples],
            "dtype": "float32",
            "channels": decoder.channels,
            "sfreq": decoder.sfreq,
        },
        "output": "(batch, class): the members' mean probabilities, in the order of classes",
        "inside": f"any detrending, the model's own transform, any alignment, the scaler ({config.preprocess.scale}), "
        "and the network",
        "offline_only": any(step["offline_only"] for step in steps),
        "recording": {"channels": names, "sfreq": source.sfreq, "unit": "uV"},
        "how": _HOW,
        "steps": steps,
        "versions": versions("eegjax", "jax", "mne", "numpy", "scipy"),
    }
