"""Folders and notes as the releases of format versions 1 and 2 wrote them."""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest

import eegjax
from eegjax.notes import Kind
from eegjax.report.caveats import caveats
from eegjax.results.record import COLUMNS
from eegjax.store.folders import read_manifest
from eegjax.store.migrations import caveats_in, migrate, with_note_details
from eegjax.store.results import read_record
from tests.data.common import snapshot
from tests.helpers import kinds

FIXTURES = Path(__file__).parents[1] / "fixtures"
RUNS = sorted(path.parent for path in FIXTURES.rglob("config.json"))
#: These are sentences of those releases, so they stay as they are when today's are reworded.
OLD_NOTES = {
    "The unit 'a.u.' is no voltage, and was taken as µV; data.unit sets it (a.edf).": (
        Kind.GUESSED_UNIT,
        {"unit": "µV"},
    ),
    "In test_data: Amplitudes of the order of 1e+06 µV are implausible for EEG. Check the units (input).": (
        Kind.IMPLAUSIBLE_AMPLITUDE,
        {"microvolts": 1e6, "in_test_data": True},
    ),
    "Dropped 2 trials that reach beyond their recording: 2 of subject 1.": (
        Kind.DROPPED_TRIALS,
        {"n": 2, "reason": "reach beyond their recording"},
    ),
    "4 test trials are identical to training trials (subject 1), so the scores are too high.": (
        Kind.COPIED_TRIALS,
        {"n": 4},
    ),
    "7 test windows come from a trial or clip that also gives training windows.": (Kind.SHARED_CLIPS, {"n": 7}),
    "split.calibration is 9, but subject 2 has as few as 3.": (
        Kind.FEWER_TRIALS,
        {"key": "split.calibration", "asked": 9},
    ),
    "Without effect here: split.folds and split.seed need split.name=kfold; train.mixup needs a model.": (
        Kind.IDLE_KEYS,
        {"keys": ["split.folds", "split.seed", "train.mixup"]},
    ),
    "The weights start from the run v1.2. These layers start anew: head.": (Kind.PRETRAINED, {"layers": "head"}),
    "The weights start from the run a, trained on simulated data.": (Kind.PRETRAINED_ON_SIMULATION, {}),
    "Passed over 1 other files: leak.txt.": (Kind.OTHER, {}),
}


def stored(name, **changes):
    return json.loads((FIXTURES / name / "config.json").read_text("utf-8")) | changes


@pytest.mark.parametrize("folder", RUNS, ids=lambda path: str(path.relative_to(FIXTURES)))
def test_a_stored_run_keeps_all_that_it_stored_and_is_left_alone(folder):
    before, content, record = snapshot(folder), stored(folder), read_record(folder)
    table = pd.read_csv(folder / "results.csv", dtype={"subject": str, "failed_epoch": "Int64"})
    pd.testing.assert_frame_equal(record.table[list(table)], table, check_dtype=False, rtol=1e-14)
    assert (tuple(record.table), record.summary) == (COLUMNS, json.loads((folder / "summary.json").read_bytes()))
    assert list(record.manifest.notes) == content["notes"]
    for section in ("data", "preprocess", "split", "model", "train"):
        assert record.manifest.config[section].items() >= content["config"][section].items()
    assert migrate(record.manifest.to_json()) == record.manifest
    assert snapshot(folder) == before


@pytest.mark.parametrize("sentence", OLD_NOTES)
def test_a_stored_sentence_gets_its_kind_and_facts(sentence):
    (note,) = migrate(stored("format_1/run", notes=[sentence])).notes
    assert (note, note.kind, note.facts) == (sentence, *OLD_NOTES[sentence])


def test_the_notes_of_a_stored_run_reach_its_methods():
    run = eegjax.restore(FIXTURES / "format_2/auto")
    assert kinds(run.notes) == [Kind.LEFT_OUT_CHANNELS, Kind.DROPPED_TRIALS, Kind.SHARED_TRAINING]
    assert "reach beyond their recording (2)" in run.methods


def test_the_notes_that_an_old_table_joined_give_their_caveats():
    notes = migrate(stored("format_1/run", notes=list(OLD_NOTES)[2:4])).notes
    cell = f"{notes[0]} se: {notes[1]} Look for copies."
    assert caveats_in(cell) == caveats(notes)[0]
    (details,) = with_note_details({"notes": [f"a.csv notes: {cell}"]})["note_details"]
    assert details == {"kind": Kind.EXTERNAL_CAVEATS, "source": "a.csv", "caveats": caveats_in(cell)}


def test_later_keys_say_what_the_run_did():
    first, second = (read_manifest(FIXTURES / f"format_{n}/run") for n in (1, 2))
    assert (first.setting("train.class_weight"), first.setting("preprocess.bad_channels")) == ("none", "keep")
    assert (first.metric, first.weighs_classes, second.metric, second.weighs_classes) == (
        "accuracy",
        False,
        "roc_auc",
        True,
    )
    assert not first.pooled_fold_variance and not second.pooled_fold_variance

    content = stored("format_2/run", notes=["Without effect here: train.class_weight needs a model."])
    content["config"]["preprocess"]["causal"] = True
    causal = migrate(content)
    assert (causal.setting("preprocess.resampler"), causal.setting("preprocess.settled")) == ("fft", False)
    assert not causal.weighs_classes


def test_an_old_run_is_saved_in_todays_format_with_its_scores(tmp_path):
    old = eegjax.restore(shutil.copytree(FIXTURES / "format_1/run", tmp_path / "old"))
    new = eegjax.restore(old.save(tmp_path / "new"))
    assert (stored(tmp_path / "new")["format_version"], new.summary, new.methods) == (3, old.summary, old.methods)
    pd.testing.assert_frame_equal(new.results, old.results)
