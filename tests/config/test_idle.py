"""No key or flag is accepted and then ignored in silence."""

import pytest

import eegjax
from eegjax.config.idle import idle_notes
from eegjax.config.loading import configure, shipped
from eegjax.config.sweep import configs_of
from eegjax.notes import Kind, of_kind
from eegjax.runs.learner import make_learner
from eegjax.sweeps.index import index_of
from tests import tiny
from tests.data import standins
from tests.data.common import CUT, EVENTS, NAMES, SFREQ, load, sine_and_spikes

HARMLESS = ("split.group", "split.seed", "preprocess.causal", "train.pretrain_learning_rate", "data.accept_licence")


@pytest.mark.parametrize(
    ("idle", "off", "on"),
    [
        ({"split.folds": 3}, {}, {"split.name": "kfold"}),
        ({"split.group": "run"}, {}, {"split.validation": 0.2}),
        ({"split.seed": 3}, {"split.name": "kfold", "split.shuffle": False}, {"split.shuffle": True}),
        ({"preprocess.filter": "butterworth"}, {}, {"preprocess.band": (4, 40)}),
        ({"preprocess.causal": True}, {}, {"preprocess.notch": (50,)}),
        ({"train.adapt_online": True}, {"preprocess.align": "train"}, {"preprocess.align": "train_and_test"}),
        ({"train.plateau_factor": 0.5}, {"split.validation": 0.2}, {"train.schedule": "plateau"}),
        ({"train.average_share": 0.5}, {}, {"train.keep": "average"}),
        ({"train.pretrain_learning_rate": 0.5}, {}, {"train.pretrain": 1}),
        ({"data.unit": "V"}, {"data.name": "simulated"}, {"data.name": "files"}),
        ({"data.pattern": "{subject}.*"}, {"data.name": "bcic2a"}, {"data.name": "files"}),
        ({"data.accept_licence": True}, {"data.name": "bcic2a"}, {"data.name": "Shin2017A"}),
        ({"data.accept_licence": True}, {"data.name": "Cho2017"}, {"data.name": "Shin2017B"}),
        ({"model.crop_steps": 5}, {"model.name": "shallownet"}, {"model.cropped": True}),
    ],
    ids=lambda keys: next(iter(keys), ""),
)
def test_a_key_without_effect_is_named_until_it_has_one(idle, off, on):
    (key,) = idle
    if key in HARMLESS:
        (note,) = idle_notes(configure(idle | off), {})
        assert note.facts["keys"] == [key]
    else:
        for config, settings in ((idle | off, {}), (off, idle)):
            with pytest.raises(eegjax.UserError, match=key):
                configure(config, settings)
    assert idle_notes(configure(idle | off | on), {}) == []


def test_a_flag_may_turn_off_what_a_config_file_has_set_up():
    (note,) = idle_notes(configure({"split.name": "kfold", "split.folds": 3}, {"split.name": "loso"}), {})
    assert note.facts["keys"] == ["split.folds"]


def test_a_sweep_refuses_a_key_that_none_of_its_runs_uses():
    sweep = eegjax.Sweep("T", "own_data", {"a": {}, "b": {"split.name": "kfold"}})
    assert configs_of(sweep, {"split.folds": 3})["b"].split.folds == 3
    with pytest.raises(eegjax.UserError, match=r"train\.average_share"):
        configs_of(sweep, {"train.average_share": 0.5})


@pytest.mark.parametrize(
    ("model", "keys", "idle"),
    [
        ("tslr", {"train.epochs": 3, "train.plateau_epochs": 2}, {"train.epochs", "train.plateau_epochs"}),
        ("mdm", {"train.mixup": 0.2, "train.adapt_batch_norm": True}, {"train.mixup", "train.adapt_batch_norm"}),
        (
            "auto",
            {"split.name": "loso", "split.calibration": 2, "train.calibration_epochs": 3},
            {"train.calibration_epochs"},
        ),
    ],
)
def test_keys_that_the_learner_has_no_use_for_are_noted(model, keys, idle):
    config = configure({"model.name": model} | ({"model.candidates": "tslr"} if model == "auto" else {}), keys)
    learner = make_learner(config, eegjax.Trials.from_arrays(*tiny.trials(8), tiny.SFREQ))
    (note,) = idle_notes(config, learner.unused_keys())
    assert set(note.facts["keys"]) - {"train.warmup_epochs"} == idle


def test_a_rate_that_contradicts_the_files_is_refused(tmp_path):
    standins.write_npz(tmp_path, ("1",))
    rate = eegjax.load_trials({"data.path": tmp_path}).sfreq
    assert eegjax.load_trials({"data.path": tmp_path, "data.sfreq": rate}).sfreq == rate
    for call in (eegjax.load_trials, eegjax.fit):
        with pytest.raises(eegjax.UserError, match=r"data\.sfreq"):
            call({"data.path": tmp_path, "data.sfreq": 2 * rate})


@pytest.mark.parametrize("name", shipped("config"))
def test_no_shipped_config_has_an_idle_key(name):
    assert idle_notes(configure(name), {}) == []


def test_keys_that_the_format_has_no_use_for(tmp_path):
    standins.write_continuous(tmp_path / "1_raw.fif", sine_and_spikes(), NAMES, SFREQ, EVENTS)
    (note,) = of_kind(load(tmp_path, signal_key="X", **CUT).notes, Kind.UNUSED_KEYS)
    assert note.facts["keys"] == ["data.signal_key"]
    assert not of_kind(load(tmp_path, **CUT).notes, Kind.UNUSED_KEYS)


def test_a_sweeps_published_scores_hold_while_its_runs_are_as_it_defines_them():
    sweep = eegjax.Sweep("T", "own_data", {"a": {}}, published={"a": (75, 2)}, source="S")

    def published(settings):
        return index_of(sweep, configs_of(sweep, settings), {})["runs"][0].get("published")

    assert published({"seeds": 0}) == {"accuracy": 0.75, "std": 0.02, "source": "S"}
    assert published({"train.epochs": 5}) is published({"data.path": "other"}) is None
