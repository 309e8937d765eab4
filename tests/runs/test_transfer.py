"""Runs that pretrain, start from another run, or adapt to their test sessions."""

import html
import json
import shutil

import jax
import numpy as np
import pandas as pd
import pytest

import eegjax
from eegjax.config.loading import configure
from eegjax.notes import CAVEATS, Kind, of_kind
from eegjax.runs.loader import make_loader
from eegjax.runs.plan import make_plan
from eegjax.splits.protocols import make_splits, with_pretraining
from eegjax.splits.settings import SplitSettings
from tests import tiny
from tests.helpers import assert_trees_equal, stored_states

FROZEN = "--config.train.learning_rate=1e-30"
ADAPTING = "--config.preprocess.align=train_and_test", "--config.train.adapt_batch_norm=true"


def rewrite(paths, **changes):
    for path in paths:
        file = dict(np.load(path))
        np.savez(path, **file | {key: change(file[key]) for key, change in changes.items()})


@pytest.fixture
def data(project, tmp_path):
    return shutil.copytree(project.parent / "data", tmp_path / "data")


@pytest.mark.parametrize("name", ["holdout", "kfold", "leave_session_out", "loso"])
def test_the_pool_is_what_trains_the_other_subjects(name):
    index = np.arange(120)
    trials = eegjax.Trials(
        *tiny.trials(120),
        tiny.SFREQ,
        tiny.CHANNELS,
        ("left", "right"),
        subject=(index // 40).astype(str),
        session=(index % 2).astype(str),
        part=np.where(index % 2, "test", "train"),
    )
    splits = with_pretraining(trials, make_splits(trials, SplitSettings(name, folds=2, validation=0.2)))
    for split in splits:
        assert set(trials.subject[split.pretrain]) == {"0", "1", "2"} - {split.subject}
        assert not set(split.pretrain) & set(split.validation)
        assert not any(set(split.pretrain) & set(other.test) for other in splits if other.fold == split.fold)


def test_no_test_trial_reaches_pretraining_or_alignment(cli, project, data, tmp_path):
    flags = "--config", project, f"--config.data.path={data}", "--config.train.pretrain=0.5"
    flags += ("--config.preprocess.align=train",)
    assert "30 epochs after 15 of pretraining" in cli.run(*flags, "--workdir", tmp_path / "a")
    rewrite(data.glob("*_test.npz"), X=lambda x: 3 * x[::-1], y=lambda y: np.roll(y, 1))
    cli.run(*flags, "--workdir", tmp_path / "b")
    assert_trees_equal(stored_states(tmp_path / "a"), stored_states(tmp_path / "b"))

    run = eegjax.restore(tmp_path / "b")
    trials = run.trials(1)
    assert not run.summary["reads_test_trials"]
    np.testing.assert_allclose(run.decoder(1).predict_proba(trials.take([3])), run.probabilities(1)[[3]], atol=1e-5)

    tiny.write_subject(data, "03", seed=3)
    assert "subject 01" in cli.refused(*flags, "--workdir", tmp_path / "b")


def test_adapting_undoes_a_change_of_gain_and_is_marked(cli, project, data, tmp_path):
    rewrite(data.glob("*_test.npz"), X=lambda x: x * np.float32([3, 1, 0.5])[:, None])
    flags, folder = ("--config", project, f"--config.data.path={data}"), tmp_path / "adapted"
    cli.run(*flags, "--workdir", tmp_path / "plain")
    output = cli.run(*flags, *ADAPTING, "--workdir", folder)
    run = eegjax.restore(folder)
    assert eegjax.restore(tmp_path / "plain").summary["accuracy_mean"] < 0.6 < 0.9 < run.summary["accuracy_mean"]

    assert run.summary["reads_test_trials"]
    assert all(pd.read_csv(folder / name)["reads_test_trials"].all() for name in ("results.csv", "ensemble.csv"))
    (note,) = of_kind(run.notes, Kind.READS_TEST_TRIALS)
    assert note in output and note in html.unescape((folder / "report.html").read_text("utf-8"))
    assert all(CAVEATS[note.kind].text in path.read_text("utf-8") for path in folder.glob("tables/*"))
    cli.run("predict", folder, data / "01_test.npz", "--subject=1", "--output", tmp_path / "p.csv")
    assert pd.read_csv(tmp_path / "p.csv")["reads_test_trials"].all()

    decoder, trials, stored = run.decoder(1), run.trials(1), run.probabilities(1)
    np.testing.assert_allclose(decoder.predict_proba(trials), stored, atol=1e-5)
    with pytest.warns(UserWarning, match="too few to adapt"):
        decoder.predict_proba(trials.take([0]))
    fixed = decoder.adapted(trials)
    np.testing.assert_allclose(fixed.predict_proba(trials.take([0])), stored[:1], atol=1e-5)
    assert not json.loads(eegjax.export_decoder(fixed, tmp_path / "fixed").read_text())["lacks_adaptation"]
    exported = jax.export.deserialize(bytearray((tmp_path / "fixed").read_bytes()))
    np.testing.assert_allclose(exported.call(trials.X), stored, atol=1e-5)


def test_a_new_subject_starts_from_a_stored_one(cli, project, finished, tmp_path):
    tiny.write_subject(tmp_path / "new", "09", n_train=6, seed=9)
    flags = "--config", project, f"--config.data.path={tmp_path / 'new'}", f"--config.train.start_from={finished}"
    flags += (FROZEN, "--workdir", tmp_path / "a")
    assert "train.start_subject" in cli.refused(*flags)
    output = cli.run(*flags, "--config.train.start_subject=2")
    (note,) = of_kind(notes := eegjax.restore(tmp_path / "a").notes, Kind.PRETRAINED)
    assert note in output and not of_kind(notes, Kind.PRETRAINED_ON_OTHER_INPUT, Kind.UNRECORDED_TRIALS)
    for seed in (0, 1):
        new, old = stored_states(tmp_path / "a")["09", seed, 0], stored_states(finished)["02", seed, 0]
        assert_trees_equal(new["variables"]["params"], old["variables"]["params"])


def test_other_classes_get_a_new_head(cli, project, finished, data, tmp_path):
    rewrite(data.glob("*"), y=lambda y: np.where(y == "left", "feet", "tongue"))
    flags = f"--config.data.path={data}", f"--config.train.start_from={finished}", FROZEN
    cli.run("--config", project, *flags, "--workdir", tmp_path / "a")
    assert of_kind(eegjax.restore(tmp_path / "a").notes, Kind.PRETRAINED)[0].facts == {"layers": "Dense_0"}
    new, old = (stored_states(folder)["01", 0, 0]["variables"]["params"] for folder in (tmp_path / "a", finished))
    assert_trees_equal(new["Conv_0"], old["Conv_0"])
    assert not np.allclose(new["Dense_0"]["kernel"], old["Dense_0"]["kernel"])


def test_test_trials_that_an_earlier_run_has_seen_are_refused(cli, project, finished, tmp_path):
    tiny.write_subject(tmp_path / "new", "01", seed=9)
    flags = "--config", project, f"--config.data.path={tmp_path / 'new'}"
    cli.run(*flags, f"--config.train.start_from={finished}", "--workdir", tmp_path / "a")
    shutil.copy(project.parent / "data/01_train.npz", tmp_path / "new/01_test.npz")
    output = cli.refused(*flags, f"--config.train.start_from={tmp_path / 'a'}", "--workdir", tmp_path / "b")
    assert "40 test trials" in output


def test_mistakes_in_starting_from_a_run(cli, project, run, tmp_path):
    flags = "--config", project, f"--config.train.start_from={run}"
    assert str(run) in cli.refused(*flags, "--workdir", run, "--overwrite")
    assert (run / "summary.json").exists()
    assert "preprocess.sfreq=250" in cli.refused(*flags, "--config.preprocess.sfreq=100")
    assert "model.attention=none" in cli.refused(*flags, "--config.model.attention=se")
    assert str(tmp_path) in cli.refused("--config", project, f"--config.train.start_from={tmp_path}")

    cli.run(*flags, "--workdir", tmp_path / "a")
    cli.run("--config", project, FROZEN, "--workdir", run, "--overwrite")
    assert "has changed since" in cli.refused(*flags, "--workdir", tmp_path / "a")


def test_weights_that_were_trained_on_other_input_get_a_note(project, finished):
    keys = {"train.start_from": finished, "preprocess.band": (4, 40), "preprocess.scale": "trial", "model.dropout": 0.1}
    (note,) = of_kind(make_plan(configure(project, keys), make_loader(None)).notes, Kind.PRETRAINED_ON_OTHER_INPUT)
    assert note.facts == {"keys": ["preprocess.band", "preprocess.scale"]}
