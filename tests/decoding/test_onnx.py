"""ONNX exports in onnxruntime, against the decoder and its stream, on other signals than the export's own check."""

import json
import sys
from dataclasses import dataclass, replace

import flax.linen as nn
import jax
import jax.numpy as jnp
import mne
import numpy as np
import onnx
import onnxruntime
import pytest
from pyriemann.geometry.base import logm
from rich.console import Console

import eegjax
from eegjax.data.loading.load import read_trials
from eegjax.data.trials import Origin
from eegjax.decoding.onnx.graph import Graph
from eegjax.decoding.onnx.translate import translate
from eegjax.layers.covariance import matrix_log
from eegjax.preprocess import steps
from eegjax.preprocess.cleaning import Cleaning
from eegjax.preprocess.step import Step
from tests.analysis.planted import CHANNELS, CLASSES, OPTIONS, planted, planted_run, untrained
from tests.decoding.signals import SFREQ, amplified, as_raw, causal_decoder, probabilities
from tests.helpers import exported_onnx, noise, onnx_stream
from tests.runs import test_cleaning as cleaning
from tests.tiny import python

slow = pytest.mark.slow
WITHOUT_EEGJAX = """
import json, sys
sys.modules["eegjax"] = sys.modules["jax"] = sys.modules["onnx"] = sys.modules["scipy"] = None
import numpy, onnxruntime
session = onnxruntime.InferenceSession("decoder.onnx")
about = {key: json.loads(text) for key, text in session.get_modelmeta().custom_metadata_map.items()}
inputs = numpy.load("x.npy"), numpy.float32([about["test"]["x"]])
print(json.dumps([about, *(session.run(["probabilities"], {"x": x})[0].tolist() for x in inputs)]))
"""


@pytest.mark.slow
def test_a_process_without_eegjax_reproduces_the_ensemble(tmp_path_factory, tmp_path, cli, monkeypatch):
    monkeypatch.setattr("eegjax.cli.export.start_jax", Console)
    folder = planted_run(tmp_path_factory)
    cli.run("export", folder, "--output", tmp_path / "decoder.onnx")
    np.save(tmp_path / "x.npy", planted(64, seed=1)[0])
    about, found, (of_test,) = json.loads(python(WITHOUT_EEGJAX, cwd=tmp_path))
    stored = np.mean([eegjax.restore(folder).probabilities(seed=seed) for seed in (0, 1)], axis=0)
    np.testing.assert_allclose(found, stored, atol=1e-5)
    np.testing.assert_allclose(of_test, about["test"]["probabilities"], atol=1e-5)
    assert (about["classes"], about["channels"], about["sfreq"]) == (list(CLASSES), list(CHANNELS), 64)
    assert about == json.loads((tmp_path / "decoder.onnx.json").read_text())
    onnx.checker.check_model(tmp_path / "decoder.onnx", full_check=True)


def on_epochs(preprocess, rate=64.0):
    """Its epochs of 3 s begin half a second before the cue, and hold one more channel."""
    keys = OPTIONS | {f"preprocess.{key}": value for key, value in preprocess.items()} | {"data.window": (0.1, 2.1)}
    source = Origin(SFREQ, (*CHANNELS, "M1"), CHANNELS, n_samples=480, start=-0.5)
    return untrained(keys, round(2 * rate), rate, seeds=(0,), source=source)


def assert_equal_on_epochs(decoder, tmp_path):
    session, about = exported_onnx(decoder, tmp_path)
    x = np.float32(15 * noise(3, 9, 480) + 20_000 * noise(3, 9, 1, seed=1) * decoder.config.preprocess.removes_offset)
    rows = [decoder.layout.source.channels.index(name) for name in about["channels"]]
    np.testing.assert_allclose(session.run(None, {"x": x[:, rows]})[0], decoder.predict_proba(x), atol=1e-5)
    assert about["start"] == pytest.approx(-0.5)
    return session, x[:, rows]


def test_the_steps_are_inside_and_a_bad_trial_spoils_only_itself(tmp_path):
    session, x = assert_equal_on_epochs(on_epochs({"reference": ("M1",), "notch": (50,), "band": (4, 24)}), tmp_path)
    x = x[[0, 0, 0, 0]]
    x[1, 2, 3], x[2, 0, -1], x[3] = np.nan, np.inf, 1e-6 * x[3]
    assert np.isnan(session.run(None, {"x": x})[0]).tolist() == [[False] * 2, *[[True] * 2] * 3]


@slow
@pytest.mark.parametrize(
    ("preprocess", "rate"),
    [
        ({}, SFREQ),
        ({"reference": ("average",), "scale": "trial", "detrend": True}, SFREQ),
        ({"bank": ((4, 8), (8, None), (1, 20)), "filter": "butterworth"}, 250.0),
        ({"band": (8, 30), "filter": "chebyshev2", "causal": True, "notch": (50, 60)}, 100.0),
        ({"band": (None, 30), "causal": True, "moving_standardize": 0.01}, 125.0),
        ({"moving_standardize": 0.001}, SFREQ),
    ],
)
def test_other_steps(tmp_path, preprocess, rate):
    assert_equal_on_epochs(on_epochs(preprocess, rate), tmp_path)


@slow
def test_a_new_step_needs_no_code_for_the_export_or_is_refused(tmp_path, monkeypatch):
    @dataclass(frozen=True)
    class Own(Step):
        function: object = None
        mixes_channels: bool = False

        def advance(self, state, x):
            return None, self.function(x)

        def describe(self):
            return {"name": "own", "offline_only": False}

    def with_step(function, mixes=False):
        monkeypatch.setattr(steps, "STEPS", (*known, lambda *_: [Own(function=function, mixes_channels=mixes)]))
        return on_epochs({"band": (4, 24)})

    known = steps.STEPS
    assert_equal_on_epochs(with_step(lambda x: x.clip(-5, 5)), tmp_path)
    assert_equal_on_epochs(with_step(lambda x: np.cumsum(x, axis=-2), True), tmp_path)
    with pytest.raises(eegjax.UserError, match="own"):
        exported_onnx(with_step(np.tanh), tmp_path)
    with pytest.raises(eegjax.UserError, match="would not match"):
        eegjax.export_decoder(with_step(np.abs, True), tmp_path / "wrong" / "decoder.onnx")
    assert not (tmp_path / "wrong").exists()


def test_a_file_that_differs_from_the_decoder_is_not_written(tmp_path, monkeypatch):
    monkeypatch.setattr("eegjax.decoding.onnx.model.nearest_sample", lambda place: round(place) + 1)
    with pytest.raises(eegjax.UserError, match="would not match"):
        eegjax.export_decoder(on_epochs({"band": (4, 24)}), tmp_path / "decoder.onnx")
    assert not list(tmp_path.iterdir())


@slow
@pytest.mark.parametrize("causal", [False, True])
def test_a_margin_gives_what_the_whole_recording_gives(tmp_path, causal):
    decoder, x = causal_decoder(rate=SFREQ, band=(1, 3), causal=causal), amplified(40)
    if causal:
        with pytest.raises(eegjax.UserError, match="--stream"), pytest.warns(UserWarning):
            exported_onnx(decoder, tmp_path)
    else:
        with pytest.warns(UserWarning, match="--margin"):
            exported_onnx(decoder, tmp_path)
    session, about = exported_onnx(decoder, tmp_path, margin=12)
    assert (about["start"], about["samples"]) == (-12, (14 if causal else 26) * SFREQ)
    found = session.run(None, {"x": np.float32(x[None, :, round(8 * SFREQ) :][..., : about["samples"]])})[0]
    np.testing.assert_allclose(found, decoder.predict_proba(as_raw(x, [20])), atol=1e-4)


@pytest.mark.parametrize(
    ("step", "keys"),
    [
        (0.1, {"notch": (50,), "reference": ("average",)}),
        *(
            pytest.param(*case, marks=slow)
            for case in [
                (1 / SFREQ, {"moving_standardize": 0.01}),
                (0.13, {"rate": 250.0, "filter": "fir", "bank": ((4, 8), (None, None)), "seeds": (0, 1)}),
                (0.05, {"rate": SFREQ, "settled": False, "moving_standardize": 0.001}),
                (2.5, {"rate": 125.0, "band": (0.5, None), "source": Origin(160.03, CHANNELS, CHANNELS)}),
                (0.1, {"rate": SFREQ, "band": None, "detrend": True}),
            ]
        ),
    ],
)
def test_the_stream_equals_the_decoders(tmp_path, step, keys):
    decoder, x = causal_decoder(**keys), np.float32(amplified(12))
    session, about = exported_onnx(decoder, tmp_path, stream=True, step=step)
    length, found = about["samples"], onnx_stream(session, x)
    decisions = decoder.stream(length / about["sfreq"]).push(x)
    n_early = decisions[0].sample // length - 1
    assert np.isnan(found[:n_early]).all() and np.isfinite(found[n_early:]).all()
    np.testing.assert_allclose(found[n_early:], probabilities(decisions), atol=1e-5)
    test = about["test"]
    np.testing.assert_allclose(onnx_stream(session, np.float32(test["x"]))[-1], test["probabilities"], atol=1e-5)

    x[3, length] = np.nan
    again = onnx_stream(session, x)
    assert np.isnan(again[1]).all() and np.isfinite(again[-1]).all()
    np.testing.assert_array_equal(again[2:], onnx_stream(session, x[:, 2 * length :]))


@slow
@pytest.mark.parametrize("junk", [np.nan, 1e7])
def test_a_repaired_channel_may_hold_anything(tmp_path, junk):
    decoder = on_epochs({"band": (4, 24), "reference": ("average",)})
    repair = Cleaning((2,), (), ((0.5, 0, 0, 0.5, 0, 0, 0, 0),), (1 / 8,))
    session, x = assert_equal_on_epochs(replace(decoder, layout=replace(decoder.layout, cleaning=repair)), tmp_path)
    expected = session.run(None, {"x": x})[0]
    x[:, 2] = junk * noise(3, 480)
    np.testing.assert_allclose(session.run(None, {"x": x})[0], expected, atol=1e-6)


@slow
def test_an_ica_the_eye_regression_a_repair_and_an_adapted_alignment_are_inside(tmp_path):
    X = cleaning.with_eyes(cleaning.spoiled(cleaning.eeg(), size=3e3))
    cleaning.as_raw(X, tmp_path / "1_raw.fif")
    ica = mne.preprocessing.ICA(3, method="infomax", random_state=0, max_iter=20)
    ica.fit(cleaning.as_epochs(X), picks=["Fz", "C3", "C4"], verbose="error").exclude = [0]
    keys = {"data.path": tmp_path / "1_raw.fif", "data.events": (1, 2), "data.window": (0, 1), "split.name": "all"}
    asked = {"eog": "above", "ica": ica, "reference": "average", "causal": True, "align": "train_and_test"}
    asked |= {"bank": ((4, 12), (12, 24)), "filter": "butterworth"}
    run = cleaning.fit(**keys, **{f"preprocess.{key}": value for key, value in asked.items()})
    decoder = run.decoder().adapted(trials := run.trials(part="train").take(np.arange(12)))
    assert decoder.layout.cleaning.bad == (2,)
    x, expected = np.hstack(X), decoder.predict_proba(trials)
    x[2, 100:] = np.nan
    np.testing.assert_allclose(
        onnx_stream(exported_onnx(decoder, tmp_path, stream=True, step=1)[0], x)[:12], expected, atol=1e-4
    )
    (found,) = exported_onnx(decoder, tmp_path, margin=10)[0].run(
        None, {"x": np.float32(x[None, :, : 11 * cleaning.RATE])}
    )
    np.testing.assert_allclose(found[0], expected[10], atol=1e-4)


PHYSIONET = {"data.pattern": "**/S00{subject}R{run}.edf", "data.events": ("T1", "T2"), "data.window": (0, 4)}
REAL = {
    "bcic2b": {"data.pattern": "B0{subject}0{session}{split}.mat", "data.sfreq": 250},
    "mne_data": PHYSIONET | {"preprocess.reference": "average", "preprocess.notch": 60},
    "ssvep_exo": {},
    "muse_p300": {"data.events": ("1", "2"), "data.window": (0, 0.8)},
}


@pytest.mark.recordings
@pytest.mark.parametrize(
    ("folder", "config", "keys"),
    [
        *(("bcic2b", config, {}) for config in ("recommended", "auto", "live")),
        ("bcic2b", "own_data", {"model.attention": "se"}),
        *(("mne_data", config, {}) for config in ("auto", "live")),
        *(("mne_data", "own_data", {"model.name": name, "preprocess.band": (8, 30)}) for name in ("tslr", "mdm")),
        ("mne_data", "own_data", {"model.name": "mdm", "preprocess.band": (8, 30), "preprocess.causal": True}),
        *(("ssvep_exo", "kalunga_tslr", {"model.name": name}) for name in ("tslr", "mdm")),
        ("muse_p300", "auto", {}),
    ],
)
def test_real_recordings(recordings_folder, tmp_path, folder, config, keys):
    data = REAL[folder] | {"data.path": recordings_folder / folder, "data.subjects": None if "muse" in folder else 1}
    keys = data | {"split.name": "all", "split.allow_leaks": False} | keys
    keys |= {"seeds": 0} if "model.name" in keys else {"seeds": (0, 1), "train.epochs": 10}
    decoder = eegjax.fit(config, settings=keys, quiet=True).decoder(seed=None)
    session, about = exported_onnx(decoder, tmp_path, margin=None if folder == "bcic2b" else 2)
    window = about["start"], about["start"] + about["samples"] / about["sfreq"]
    raw = read_trials(replace(decoder.config.data, window=window), None)
    trials = eegjax.Trials.from_arrays(
        raw.X, [decoder.classes[0]] * len(raw), raw.sfreq, channels=raw.channels, tmin=raw.start
    )
    differences = [abs(session.run(None, {"x": raw.X})[0] - decoder.predict_proba(decoder.preprocess(trials))).max()]
    if decoder.config.preprocess.causal:
        x, session = np.hstack(raw.X[:20]), exported_onnx(decoder, tmp_path, stream=True)[0]
        expected = probabilities(decoder.stream(0.1).push(x))
        differences.append(abs(onnx_stream(session, x)[-len(expected) :] - expected).max())
    print(folder, config, decoder.config.model, raw.X.shape, differences)
    assert np.max(differences) < 1e-4


NETWORKS = [*eegjax.list_models(), *(f"basenet+{name}" for name in eegjax.list_attention())]


@slow
@pytest.mark.parametrize("name", NETWORKS)
def test_every_model_exports(tmp_path, name, quick_compilation):
    model, _, attention = name.partition("+")
    config = {"model.name": model, "model.attention": attention or "none"} | (OPTIONS if attention else {})
    n_samples = 128 if attention else 750
    decoder, x = untrained(config, n_samples, 250.0, seeds=(0,)), np.float32(10 * noise(3, 8, n_samples))
    found = exported_onnx(decoder, tmp_path)[0].run(None, {"x": x})[0]
    np.testing.assert_allclose(found, decoder.predict_proba(x), atol=1e-4)


def translated(function, x):
    graph = Graph()
    model = graph.model({"y": translate(graph, function, graph.input("x", x.shape[1:], x.dtype))}, trials=True)
    return onnxruntime.InferenceSession(model.SerializeToString()).run(None, {"x": x})[0]


def test_the_logarithm_by_products():
    vectors = np.linalg.qr(noise(12, 12))[0]
    spectra = np.array([np.ones(12), np.geomspace(1e-9, 1e-4, 12), np.geomspace(1, 1e6, 12), np.arange(-1e-7, 12 - 1)])
    matrices = np.float32(vectors * spectra[:, None] @ vectors.T)
    matrices = (matrices + matrices.mT) / 2
    found = translated(matrix_log, matrices)
    for logarithm, matrix, tolerance in zip(found, np.float64(matrices), (2e-6, 1e-5, 1e-3), strict=False):
        np.testing.assert_allclose(logarithm, logm(matrix), atol=tolerance)
    assert np.isfinite(found[3]).all()


CONVOLUTION = nn.Conv(3, (2, 3), (1, 2), kernel_dilation=(2, 1))
FUNCTIONS = {
    "flax": lambda x: CONVOLUTION.apply({"params": {"kernel": noise(2, 3, 8, 3), "bias": noise(3)}}, x[None]),
    "pools": lambda x: nn.max_pool(x, (3,), (2,), "SAME") + nn.avg_pool(x, (2,), (2,)),
    "power": lambda x: abs(jnp.fft.rfft(x, 12)) ** 2 + jnp.fft.fft(x).conj().imag[..., :7],
    "dct": lambda x: jax.scipy.fft.dct(x, norm="ortho"),
    "places": lambda x: jnp.take_along_axis(x, (x > 0).astype(int) * 3, 1) + x[:, ::-1, [7, 0, 1, 1, 2, 3, 4, 5]],
    "joined": lambda x: jnp.tile(jnp.concatenate([jnp.ones((1, 6, 8)), x * x.sum()]), (1, 2, 1)),
    "activations": lambda x: nn.elu(x) + nn.gelu(x) + nn.softplus(x) + x**-2 * (x < -1).all(0),
}


@slow
@pytest.mark.parametrize("name", FUNCTIONS)
def test_what_a_users_own_model_may_call(name):
    x = np.float32(noise(3, 2, 6, 8))
    np.testing.assert_allclose(translated(FUNCTIONS[name], x), jax.vmap(FUNCTIONS[name])(x), 1e-5, 1e-4)


def test_a_primitive_without_a_translation_is_named():
    with pytest.raises(eegjax.UserError, match="sort"):
        translated(jnp.sort, np.float32(noise(1, 4)))


@pytest.mark.parametrize(
    ("name", "options", "keys", "remedy"),
    [
        ("decoder.pt", {}, {}, r"\.onnx or \.jaxexport"),
        ("decoder.jaxexport", {"stream": True}, {}, r"\.onnx"),
        ("decoder.onnx", {"step": 0.2}, {}, "--stream"),
        ("decoder.onnx", {"stream": True, "margin": 1}, {}, "margin"),
        ("decoder.onnx", {"stream": True, "step": 0}, {}, "step"),
        ("decoder.onnx", {"margin": np.nan}, {}, "margin"),
        ("decoder.onnx", {"stream": True}, {"preprocess.band": (4, 24)}, "preprocess.causal"),
        ("decoder.onnx", {}, {"train.adapt_batch_norm": True}, "decoder.adapted"),
    ],
)
def test_refusals(tmp_path, name, options, keys, remedy):
    with pytest.raises(eegjax.UserError, match=remedy):
        eegjax.export_decoder(untrained(OPTIONS | keys, seeds=(0,)), tmp_path / name, **options)
    assert not list(tmp_path.iterdir())


def test_matrices_that_no_file_holds_are_refused_before_they_are_made(tmp_path):
    with pytest.raises(eegjax.UserError, match="2 GB"):
        exported_onnx(untrained(OPTIONS | {"preprocess.band": (4, 24)}, 30_000, seeds=(0,)), tmp_path)


def test_a_missing_extra_is_named(tmp_path, monkeypatch):
    for name in [name for name in sys.modules if name.startswith("eegjax.decoding.onnx")]:
        monkeypatch.delitem(sys.modules, name)
    monkeypatch.setitem(sys.modules, "onnxruntime", None)
    with pytest.raises(eegjax.UserError, match=r"\[onnx\]"):
        eegjax.export_decoder(untrained(OPTIONS, seeds=(0,)), tmp_path / "decoder.onnx")
