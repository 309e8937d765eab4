"""No key or flag is accepted and then ignored in silence."""

import pytest

import eegjax
from eegjax.config.idle import idle_notes
from eegjax.config.loading import configure, shipped
from eegjax.runs.sweep import configs_of, index_of
from tests.data import standins
from tests.data.common import CUT, EVENTS, NAMES, SFREQ, load, noted, sine_and_spikes

NETWORK = ("params", "batch_stats")


@pytest.mark.parametrize(
    ("idle", "off", "on"),
    [
        ({"split.folds": 3}, {}, {"split.name": "kfold"}),
        ({"split.group": "run"}, {}, {"split.validation": 0.2}),
        ({"split.seed": 3}, {"split.name": "kfold", "split.shuffle": False}, {"split.shuffle": True}),
        ({"preprocess.filter": "butterworth"}, {}, {"preprocess.band": (4, 40)}),
        ({"preprocess.causal": True}, {}, {"preprocess.notch": (50,)}),
        ({"preprocess.settled": True}, {"preprocess.notch": (50,)}, {"preprocess.causal": True}),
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
    (note,) = idle_notes(configure(idle | off), NETWORK)
    assert f"{next(iter(idle))} needs" in note
    assert idle_notes(configure(idle | off | on), NETWORK) == []


def test_keys_that_the_model_has_no_use_for():
    (note,) = idle_notes(configure({"train.mixup": 0.2, "train.adapt_batch_norm": True}), ["fitted"])
    assert "train.mixup needs" in note and "train.adapt_batch_norm needs" in note


@pytest.mark.parametrize("name", shipped("config"))
def test_no_shipped_config_has_an_idle_key(name):
    assert idle_notes(configure(name), NETWORK) == []


def test_keys_that_the_format_has_no_use_for(tmp_path):
    standins.write_continuous(tmp_path / "1_raw.fif", sine_and_spikes(), NAMES, SFREQ, EVENTS)
    assert noted(load(tmp_path, signal_key="X", **CUT), "no use for data.signal_key")
    assert not noted(load(tmp_path, **CUT), "no use")


def test_a_sweeps_published_scores_hold_while_its_runs_are_as_it_defines_them():
    sweep = eegjax.Sweep("T", "own_data", {"a": {}}, published={"a": (75, 2)}, source="S")

    def published(settings):
        return index_of(sweep, configs_of(sweep, settings), {})["runs"][0].get("published")

    assert published({"seeds": 0}) == {"accuracy": 0.75, "std": 0.02, "source": "S"}
    assert published({"train.epochs": 5}) is published({"data.path": "other"}) is None
