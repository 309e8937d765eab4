"""Programs that follow the manual of a release. They change only by the upgrade steps in CHANGELOG.md."""

import json
import shutil
from pathlib import Path

import flax.linen as nn
import jax
import numpy as np
import pandas as pd
import pytest

import eegjax
from eegjax import analysis, layers
from tests import tiny
from tests.released.surface import surface

HERE = Path(__file__).parent
FIXTURES = HERE.parent / "fixtures"

#: Every key of release 1, away from its default as far as one run allows. `test_the_other_keys` has the rest.
KEYS = {
    "seeds": (3,),
    "data": {"name": "files", "subjects": (1,), "sessions": ("a", "b"), "part": "train", "sfreq": 250, "unit": "mV"}
    | {"pattern": "{subject}-{session}.npz", "events": (1, 0), "classes": ("right", "left"), "reject": 900}
    | {"window": (0, 0.128), "stride": 0.128, "channels": ("ch1", "ch3"), "axes": ("trial", "time", "channel")}
    | {"signal_key": "wave", "label_key": "cue"},
    "preprocess": {"band": (2, 50), "bank": ((4, 20), (20, 40)), "filter": "butterworth", "order": 2, "causal": True}
    | {"notch": (60,), "reference": ("ch2",), "sfreq": 125, "moving_standardize": 0.01, "align": "train"}
    | {"scale": "channel"},
    "split": {"name": "holdout", "test_sessions": ("b",), "group": "clip", "validation": 0.25, "seed": 1},
    "model": {"name": "released", "attention": "halving"},
    "train": {"epochs": 2, "warmup_epochs": 1, "batch_size": 8, "learning_rate": 0.01, "schedule": "plateau"}
    | {"plateau_epochs": 1, "plateau_factor": 0.5, "plateau_floor": 0.001, "optimizer": "adamw", "beta1": 0.8}
    | {"weight_decay": 0.01, "label_smoothing": 0.1, "keep": "best", "segments": 2, "mixup": 0.2}
    | {"time_shift": 0.1, "channel_dropout": 0.1, "noise": 0.1, "pretrain": 0.5, "pretrain_learning_rate": 0.02}
    | {"adapt_batch_norm": True, "precision": "bfloat16", "checkpoint_seconds": 5, "vmap_width": 1, "memory_gb": 1},
}


@pytest.fixture
def stored(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(FIXTURES / "format_1", tmp_path / "here"))


@pytest.mark.parametrize("release", sorted(HERE.glob("*.txt")), ids=lambda path: path.stem)
def test_no_name_argument_flag_or_key_has_gone(release):
    assert set(release.read_text().splitlines()) - set(surface()) == set()


def test_a_model_of_the_public_layers_trains_with_every_key(tmp_path):
    @eegjax.register_attention("halving")
    class Halving(nn.Module):
        def __call__(self, x, mode):
            return x / 2

    @eegjax.register_model("released")
    class Released(eegjax.Network):
        attention: nn.Module | None = None

        @nn.compact
        def classify(self, x, mode: layers.Mode):
            x = layers.elu(layers.BatchNorm()(layers.Conv(2)(x), mode))
            x = layers.max_pool(layers.average_pool(self.attention(x, mode), 2), 2)
            return layers.Dense(self.n_classes)(layers.Dropout(0.1)(x, mode).mean(-1))

    for seed, session in enumerate("ab"):
        X, y = tiny.trials(16, seed)
        np.savez(tmp_path / f"1-{session}.npz", wave=X.mT / 1000, cue=y)
    config = eegjax.default_config()
    config.update(KEYS)
    config.data.path = tmp_path
    folder = eegjax.train(config, workdir=tmp_path / "run", overwrite=True, quiet=True)
    run = eegjax.restore(folder)
    assert folder == run.folder == tmp_path / "run"
    assert {"released", "halving"} <= {*eegjax.list_models(), *eegjax.list_attention()}
    assert run.results[["n_train", "n_validation", "n_test"]].to_numpy().tolist() == [[24, 8, 32]]
    assert (run.trials().X.shape, run.trials().classes, len(run.history(seed=3))) == ((32, 4, 16), ("right", "left"), 3)
    assert run.config["train"].items() >= KEYS["train"].items()
    adapted = run.decoder(seed=3).adapted(run.trials().X, preprocessed=True)
    np.testing.assert_allclose(adapted.predict_proba(run.trials()), run.probabilities(seed=3), atol=1e-5)


def test_a_stored_run_serves_prediction_analysis_and_export(stored):
    run = eegjax.restore(workdir="run", data_path="data", trust=False)
    assert (run.subjects, run.seeds, run.summary["n_members"]) == (("1",), (0, 1), 2)
    decoder, trials = run.decoder(subject=1, seed=1, fold=0), run.trials(subject=1, part="test", fold=0)
    X, expected = np.load("data/1_test.npz")["X"], run.probabilities(subject=1, seed=1, fold=0)
    assert decoder.preprocess(X, sfreq=250, channels=decoder.channels).X.shape == trials.X.shape
    assert list(decoder.predict(X)) == [decoder.classes[best] for best in expected.argmax(-1)]

    by_hand = eegjax.Trials(trials.X, trials.y, decoder.sfreq, decoder.channels, decoder.classes)
    assert by_hand.take([1, 2]).fingerprint() == trials.fingerprint([1, 2])
    np.testing.assert_allclose(decoder.predict_proba(by_hand), expected, atol=1e-5)
    (member,), options = decoder.members, {k: v for k, v in run.config["model"].items() if k != "name"}
    model = eegjax.create_model("basenet", n_classes=2, sfreq=250.0, **options)
    logits = jax.jit(model.apply)(member.variables, (trials.X - member.scaler["mean"]) * member.scaler["gain"])
    np.testing.assert_allclose(jax.nn.softmax(logits), expected, atol=1e-5)
    assert (model, member.subject, member.seed, member.fold) == (decoder.model, "1", 1, 0)

    assert analysis.parameters(decoder)["head/bias"].shape == (1, *analysis.activation_shapes(decoder)["head"])
    np.testing.assert_allclose(analysis.activations(decoder, trials, "head")["head"][0], logits, atol=1e-5)
    assert set(analysis.importance(decoder, trials, windows=1)["by"]) == {"electrode", "time", "band"}
    assert len(analysis.frequency_responses(decoder, [10])) == len(analysis.spatial_filters(decoder)) == 4
    assert len(analysis.transitions(decoder, trials, steps=3)) == 6
    assert list(analysis.band_power(trials).columns) == list(decoder.channels)
    assert analysis.scalp_map(analysis.spatial_patterns(decoder, trials).iloc[0], title="T").axes[0].get_title() == "T"
    for of_kam in (lambda d, _: analysis.alphas(d), analysis.alpha_accuracy, analysis.alpha_gradients):
        with pytest.raises(eegjax.UserError, match="KAM"):
            of_kam(decoder, trials)
    assert json.loads(eegjax.export_decoder(decoder, "out", overwrite=False).read_text())["classes"] == [
        "left",
        "right",
    ]


def test_the_estimator():
    X, y = tiny.trials(24)
    keys = {"sfreq": 250, "epochs": 1, "seeds": (0,), "batch_size": 8, "learning_rate": 0.1, "band": (None, 100)}
    fitted = eegjax.EEGClassifier("fbcsp", "none", config={"model.bands": ((4, 90),)}, **keys).fit(X, y)
    assert (list(fitted.classes_), fitted.decoder_.sfreq, len(fitted.history_)) == ([0, 1], 250, 0)
    assert list(fitted.predict(X)) == list(fitted.predict_proba(X).argmax(-1))
    assert fitted.score(X, y) > 0.8


def test_the_commands_that_read(stored, cli):
    member = "run", "--subject", "1", "--seed", "1", "--fold", "0", "--trust", "--overwrite", "--output"
    cli.run("predict", *member, "p.csv", "data/1_test.npz", "--sfreq", "250", "--channels", "C3,Cz,C4")
    np.testing.assert_allclose(pd.read_csv("p.csv").filter(like="p_"), eegjax.restore("run").probabilities(1, 1), 1e-4)
    assert "Exported 1 member" in cli.run("export", *member, "out")
    assert "Give 2 or more" in cli.refused("analyze", *member, "page", "--data-path", "data", "--trials", "1")
    assert "3 EEG channels" in cli.run("inspect", "data")
    assert "wimpff_table1" in cli.run("list", "sweeps")
    assert "baseline (se)" in " ".join(cli.run("report", "sweep", "--baseline", "se").split())


def test_the_commands_that_train(stored, cli):
    Path("mine.py").write_text(
        "import eegjax\n"
        "def get_sweep():\n"
        "    config = eegjax.load_config('demo')\n"
        "    config.model.name, config.model.attention, config.preprocess.band = 'fbcsp', 'none', None\n"
        "    runs = {'a': {'model.bands': ((4, 90),)}, 'b': {}}\n"
        "    return eegjax.Sweep('T', config, runs, baseline='a', choose=(), published={'a': (1, None)}, source='S')\n"
    )
    flags = "sweep", "mine.py", "--only", "a", "--data", "own_data", "--config.data.path=data", "--config.seeds", "0"
    flags += "--vary", "preprocess.scale=none,trial", "--choose", "preprocess.scale", "--baseline", "a scale=trial"
    flags += "--config.split.validation=0.25", "--workdir", "out", "--overwrite"
    assert "2 runs, 2 members" in cli.run(*flags, "--dry-run")
    assert "chosen by validation accuracy alone" in " ".join(cli.run(*flags).split())
    assert "HOST:PORT" in cli.refused(*flags, "--distributed", "2")


def test_the_other_keys(stored, cli):
    """A run that a release began goes on, and one that it finished is started from."""
    flags = "train", "--config", "sweep/none/code/name.py", "--config.data.path=data"
    flags += (
        "--config.preprocess.scale=channel_time",
        "--config.train.class_weight=none",
        "--config.train.time_shift=0",
        "--config.train.noise=0",
    )
    assert "Keeping the 3 members" in cli.run(*flags, "--config.seeds=0,1", "--workdir", "sweep/none")
    start = "--config.train.start_from=sweep/none", "--config.train.start_subject=1"
    assert "The weights start from the run none" in cli.run(*flags, *start, "--workdir", "next", "--overwrite")
