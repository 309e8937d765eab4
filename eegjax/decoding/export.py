"""A decoder as a `jax.export` file, and beside it all that must be done to a recording before it."""

import importlib.metadata
import json
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import jax
import numpy as np
from jaxtyping import Array, Float

from eegjax.data.datasets.sources import with_defaults
from eegjax.data.settings import PreprocessSettings
from eegjax.decoding.decoder import Decoder
from eegjax.errors import UserError
from eegjax.files import atomic
from eegjax.ops.forms import on_every_platform
from eegjax.preprocess import filters
from eegjax.storage import FORMAT_VERSION, write_json
from eegjax.training.batches import logits
from eegjax.training.placement import stack

PLATFORMS = ("cpu", "cuda", "tpu")

_HOW = (
    "x is a float64 array (channel, time) in microvolts, with the rows of recording.channels, at recording.sfreq: "
    "a whole epoch, or a whole stretch of a recording between gaps. cue is the seconds from its first sample to the "
    "cue. Apply each step's code in turn, with numpy, scipy.signal and mne imported and step bound to that entry. "
    "Then stack such trials as float32, and pass them to jax.export.deserialize(the file's bytes).call."
)
_MOVING = """a = [1, step['weight'] - 1]
total = scipy.signal.lfilter([1], a, numpy.ones(x.shape[-1]))
x = x - scipy.signal.lfilter([1], a, x) / total
x = x / numpy.maximum(numpy.sqrt(scipy.signal.lfilter([1], a, x**2) / total), step['floor'])"""
_WINDOW = """first = int((cue + step['start']) * step['sfreq'] + 0.500001)
x = numpy.pad(x, [(0, 0), (0, max(step['samples'] - x.shape[-1], 0))], mode='edge')
x = x[:, min(first, x.shape[-1] - step['samples']):][:, :step['samples']]"""


def export_decoder(decoder: Decoder, path: str | Path, *, overwrite: bool = False) -> Path:
    """Writes the function from preprocessed trials to mean probabilities. Returns the path of its description.

    The file holds the model's own transform, each member's scaler and weights, and as its `fun_name` the class names.
    """
    path = Path(path).expanduser()
    sidecar = sidecar_of(path)
    for file in (path, sidecar):
        if file.is_dir():
            raise UserError(f"{file} is a folder. Give the name of a file.")
        if file.exists() and not overwrite:
            raise UserError(f"{file} exists. Choose another name, or allow replacing it (--overwrite, overwrite=True).")
    content, description = _exported(decoder).serialize(), _describe(decoder)
    with atomic(path) as unfinished:
        unfinished.write_bytes(content)
        write_json(sidecar, description)
    return sidecar


def sidecar_of(path: Path) -> Path:
    return path.parent / f"{path.name}.json"


def _exported(decoder: Decoder) -> jax.export.Exported:
    weights = stack([(member.variables, member.scaler) for member in decoder.members])

    def predict_proba(x: Float[Array, "batch channel time"]) -> Float[Array, "batch class"]:
        def member(own: Any) -> Float[Array, "batch class"]:
            variables, scaler = own
            scores = partial(logits, decoder.model, decoder._config.preprocess.scale, variables, scaler)
            # Layers see a batch of one, so none of them has to cope with a symbolic size.
            return jax.nn.softmax(jax.vmap(scores)(x[:, None])[:, 0])

        return on_every_platform(lambda: jax.lax.map(member, weights).mean(0))

    shape = (*jax.export.symbolic_shape("batch"), len(decoder.channels), decoder._layout.n_samples)
    exported = jax.export.export(jax.jit(predict_proba), platforms=PLATFORMS)(jax.ShapeDtypeStruct(shape, np.float32))
    return replace(exported, fun_name=json.dumps(decoder.classes))


def _describe(decoder: Decoder) -> dict[str, Any]:
    config, source = decoder._config, decoder._layout.source
    named = () if config.preprocess.reference == ("average",) else config.preprocess.reference or ()
    channels = list(dict.fromkeys([*source.electrodes, *named]))
    steps = _steps(decoder, channels)
    return {
        "format_version": FORMAT_VERSION,
        "model": str(config.model),
        "members": [{"subject": m.subject, "seed": m.seed, "fold": m.fold} for m in decoder.members],
        "trained_on_simulated_data": config.data.name == "simulated",
        "lacks_adaptation": any(decoder._adaptation),
        "classes": decoder.classes,
        "platforms": PLATFORMS,
        "input": {
            "shape": ["batch", len(decoder.channels), decoder._layout.n_samples],
            "dtype": "float32",
            "channels": decoder.channels,
            "sfreq": decoder.sfreq,
        },
        "output": "(batch, class): the members' mean probabilities, in the order of classes",
        "inside": f"the model's own transform, any alignment, the scaler ({config.preprocess.scale}), and the network",
        "offline_only": any(step["offline_only"] for step in steps),
        "recording": {"channels": channels, "sfreq": source.sfreq, "unit": "uV"},
        "how": _HOW,
        "steps": steps,
        "versions": {name: importlib.metadata.version(name) for name in ("eegjax", "jax", "mne", "numpy", "scipy")},
    }


def _steps(decoder: Decoder, channels: list[str]) -> list[dict[str, Any]]:
    """What `data.pipeline.cut` does to a recording, in its order."""
    settings, source, rate = decoder._config.preprocess, decoder._layout.source, decoder.sfreq
    steps, kept = [], len(source.electrodes)
    if settings.reference:
        rows = range(kept) if settings.reference == ("average",) else map(channels.index, settings.reference)
        steps.append(_step("reference", "x = x[:step['kept']] - x[step['rows']].mean(0)", rows=list(rows), kept=kept))
    for hertz in settings.notch or ():
        code, sections = (
            f"x = {_iir_call(settings)}(step['sos'], x)",
            filters.design_notch(hertz, source.sfreq).tolist(),
        )
        steps.append(_step("notch", code, not settings.causal, frequency=hertz, sos=sections))
    if rate != source.sfreq:
        code = "x = mne.filter.resample(x, up=step['to'], down=step['from'], npad='auto')"
        steps.append(_step("resample", code, True, **{"from": source.sfreq, "to": rate}))
    if settings.band:
        steps.append(_filter_step("band", (settings.band,), rate, settings))
    if settings.bank:
        steps.append(_filter_step("bank", settings.bank, rate, settings))
    if weight := settings.moving_standardize:
        steps.append(_step("moving_standardize", _MOVING, weight=weight, floor=filters.SMALLEST_DEVIATION))
    data = with_defaults(decoder._config.data)
    start = data.window[0] if data.window else 0.0 if data.name == "simulated" else source.start
    return [*steps, _step("window", _WINDOW, start=start, samples=decoder._layout.n_samples, sfreq=rate)]


def _filter_step(
    name: str, bands: tuple[filters.Band, ...], rate: float, settings: PreprocessSettings
) -> dict[str, Any]:
    values: dict[str, Any] = {"design": settings.filter, "bands": bands, "sfreq": rate}
    if settings.filter != "fir":
        passing = np.array([[1.0, 0, 0, 1, 0, 0]])
        designs = [filters.design_iir(b, rate, settings.filter, settings.order) if any(b) else passing for b in bands]
        values["sos"] = [sections.tolist() for sections in designs]
        copies = f"{_iir_call(settings)}(sos, x) for sos in step['sos']"
    elif settings.causal:
        taps = "mne.filter.create_filter(None, step['sfreq'], *band, phase='minimum')"
        copies = f"scipy.signal.lfilter({taps}, 1, x) if any(band) else x for band in step['bands']"
    else:
        copies = "mne.filter.filter_data(x, step['sfreq'], *band) if any(band) else x for band in step['bands']"
    return _step(name, f"x = numpy.concatenate([{copies}])", not settings.causal, **values)


def _iir_call(settings: PreprocessSettings) -> str:
    return "scipy.signal.sosfilt" if settings.causal else "scipy.signal.sosfiltfilt"


def _step(name: str, code: str, offline_only: bool = False, **values: Any) -> dict[str, Any]:
    """`offline_only` marks a step that looks at later samples."""
    return {"name": name, "offline_only": offline_only, "code": code, **values}
