import json
import re
import subprocess
import sys

import jax
import mne
import numpy as np
import pytest
import scipy.signal
from rich.console import Console

import eegjax
from eegjax.data.trials import Origin
from eegjax.decoding.export import _describe
from eegjax.main import main
from tests.analysis.planted import CHANNELS, CLASSES, OPTIONS, planted, planted_run, untrained
from tests.helpers import noise

SETTLED = {"causal": True, "settled": True}
WITHOUT_EEGJAX = """
import json, sys
sys.modules["eegjax"] = sys.modules["flax"] = None
import jax, numpy
exported = jax.export.deserialize(bytearray(open(sys.argv[1], "rb").read()))
x = numpy.load(sys.argv[2])
print(json.dumps([json.loads(exported.fun_name), exported.platforms, *(exported.call(b).tolist() for b in (x, x[:1]))]))
"""


@pytest.fixture(autouse=True)
def no_process_settings(monkeypatch):
    monkeypatch.setattr("eegjax.cli.export.start_jax", Console)


def test_a_process_without_eegjax_reproduces_the_ensemble(tmp_path_factory, tmp_path):
    folder, file = planted_run(tmp_path_factory), tmp_path / "decoder.jaxexport"
    assert main(["export", str(folder), "--output", str(file)]) == 0
    np.save(tmp_path / "x.npy", planted(64, seed=1)[0])
    command = [sys.executable, "-c", WITHOUT_EEGJAX, file, tmp_path / "x.npy"]
    classes, platforms, batch, one = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)
    stored = np.mean([eegjax.restore(folder).probabilities(seed=seed) for seed in (0, 1)], axis=0)
    np.testing.assert_allclose(batch, stored, atol=1e-5)
    np.testing.assert_allclose(one, stored[:1], atol=1e-5)
    assert platforms == ["cpu", "cuda", "tpu"]
    assert classes == json.loads((tmp_path / "decoder.jaxexport.json").read_text())["classes"] == list(CLASSES)


@pytest.mark.parametrize("name", ["decoder", "decoder.json"])
def test_neither_file_is_replaced_unasked(tmp_path, name):
    (tmp_path / name).write_text("mine")
    with pytest.raises(eegjax.UserError, match=re.escape(str(tmp_path / name))):
        eegjax.export_decoder(untrained(OPTIONS), tmp_path / "decoder")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


@pytest.mark.parametrize(
    ("preprocess", "offline"),
    [
        ({}, []),
        ({"band": (4, 30), "sfreq": 100, "reference": ("average",), "notch": (50,)}, ["notch", "resample", "band"]),
        ({"band": (None, 30), "causal": True, "reference": ("M1", "Cz"), "moving_standardize": 0.01}, []),
        ({"bank": ((4, 8), (8, None), (None, None)), "filter": "butterworth"}, ["bank"]),
        ({"bank": ((4, 8), (None, None)), "band": (1, 40)}, ["band", "bank"]),
        ({"band": (8, 30), "filter": "chebyshev2", "causal": True, "notch": (50, 60)}, []),
        ({"band": (4, None), "filter": "butterworth", "notch": (50,), "sfreq": 125} | SETTLED, []),
        ({"bank": ((None, 30), (None, None)), "sfreq": 200} | SETTLED, []),
    ],
)
def test_the_stated_steps_redo_the_preprocessing_with_mne_and_scipy_alone(preprocess, offline):
    config = OPTIONS | {f"preprocess.{key}": value for key, value in preprocess.items()} | {"data.window": (0.5, 2.5)}
    names, rate, cues = ("M1", *CHANNELS[::-1]), preprocess.get("sfreq", 160), [3.0, 7.01875, 12.5]
    decoder = untrained(config, 2 * rate, float(rate), seeds=(0,), source=Origin(160.0, names, CHANNELS))
    microvolts = 10 * noise(9, 3200) + 30
    raw = mne.io.RawArray(1e-6 * microvolts, mne.create_info(list(names), 160, "eeg"), verbose="error")
    expected = decoder.preprocess(raw.set_annotations(mne.Annotations(cues, 0, CLASSES[1]))).X

    stated = json.loads(json.dumps(_describe(decoder)))
    for cue, trial in zip(cues, expected, strict=True):
        rows = [names.index(name) for name in stated["recording"]["channels"]]
        scope = {"numpy": np, "scipy": scipy, "mne": mne, "cue": cue, "x": microvolts[rows]}
        for step in stated["steps"]:
            exec(step["code"], scope := scope | {"step": step})
        np.testing.assert_allclose(scope["x"], trial, atol=1e-4)
    assert [step["name"] for step in stated["steps"] if step["offline_only"]] == offline
    assert stated["offline_only"] == bool(offline)


NETWORKS = [*eegjax.list_models(), *(f"basenet+{name}" for name in eegjax.list_attention())]


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=() if name == "ifnet" else pytest.mark.slow) for name in NETWORKS]
)
def test_every_network_exports(tmp_path, name):
    model, _, attention = name.partition("+")
    config = {"model.name": model, "model.attention": attention or "none"} | (OPTIONS if attention else {})
    n_samples = 128 if attention else 750
    decoder, x = untrained(config, n_samples, 250.0, seeds=(0,)), np.float32(10 * noise(3, 8, n_samples))
    eegjax.export_decoder(decoder, tmp_path / "decoder")
    exported = jax.export.deserialize(bytearray((tmp_path / "decoder").read_bytes()))
    np.testing.assert_allclose(exported.call(x)[2:], decoder.predict_proba(x[2:], preprocessed=True), atol=1e-4)
