"""Annotations and tables of events: their names, their time zero, and the stretches that they mark."""

import json
from datetime import UTC, datetime

import mne
import numpy as np
import pytest

from eegjax.data.events.classes import meant
from eegjax.data.formats.mne_objects import from_mne
from eegjax.data.settings import DataSettings
from eegjax.errors import UserError
from tests.data.common import load
from tests.data.standins import make_raw, write_edf, write_xdf
from tests.data.takes import CODES, Take, write_table

DAY = datetime(2024, 5, 6, 7, 8, 9, 250_000, UTC)
HANDS = {"events": ("left", "right"), "window": (0, 1)}


def with_marks(take, marks, labels=None):
    """Returns the columns of a table with the cues, and with each mark in one of the first trials."""
    return {
        "onset": [*(take.cues / take.rate), *(take.cues[: len(marks)] / take.rate + 0.3)],
        "duration": [0] * len(take.cues) + [0.2] * len(marks),
        "trial_type": [*(take.codes if labels is None else labels), *marks],
    }


def in_bids(root, take, columns, run=1):
    name = root / "sub-1" / "eeg" / f"sub-1_task-a_run-{run}"
    write_edf(f"{name}_eeg.edf", take.x, take.names, take.rate)
    write_table(name.with_name(f"{name.name}_events.tsv"), columns, sep="\t")
    (root / "dataset_description.json").write_text(json.dumps({"Name": "a", "BIDSVersion": "1.9.0"}))


def test_every_annotation_that_mne_rejects_by_is_bad(tmp_path):
    take = Take()
    onset, duration, names = with_marks(take, ["BadBlink", "badmuscle", "not bad"]).values()
    raw = make_raw(take.x, take.names, take.rate).set_annotations(mne.Annotations(onset, duration, [*map(str, names)]))
    raw.save(tmp_path / "s1_raw.fif")
    kept = mne.Epochs(raw, np.c_[take.cues, 0 * take.cues, take.codes], None, 0, 1, None).drop_bad().selection
    assert kept.tolist() == [2, 3, 4, 5]
    take.read(tmp_path, kept)


def test_a_class_may_begin_with_bad(tmp_path):
    take = Take()
    events = [(cue, ("bad_word", "good_word")[code - 1]) for cue, code in zip(take.cues, take.codes, strict=True)]
    write_edf(tmp_path / "s1.edf", take.x, take.names, take.rate, events)
    take.read(tmp_path, events=("bad word", "good word"))


@pytest.mark.parametrize("place", ["table", "other column", "value", "BIDS", "marker stream"])
def test_bad_rows_and_boundaries_drop_their_trials(tmp_path, place):
    take, keys = Take(), {}
    columns = with_marks(take, ["Bad movement", "boundary", "-99"])
    if place == "marker stream":
        events = sorted((round(at * take.rate), str(name)) for at, _, name in zip(*columns.values(), strict=True))
        write_xdf(tmp_path / "s1.xdf", take.x, take.names, take.rate, events)
    elif place == "BIDS":
        in_bids(tmp_path, take, columns)
    else:
        if place == "other column":
            columns["hand"], keys = [*take.codes, "", "", ""], {"label_key": "hand"}
        if place == "value":
            columns |= {"value": columns["trial_type"], "trial_type": [*take.codes, "n/a", "STATUS", "n/a"]}
        write_edf(tmp_path / "s1.edf", take.x, take.names, take.rate)
        write_table(tmp_path / "s1_events.csv", columns)
    take.read(tmp_path, slice(3, None), **keys)


def test_a_boundary_of_eeglab_lies_before_the_next_sample():
    take = Take()
    raw = make_raw(take.x, take.names, take.rate, [(100.5, "-99.0"), (201.5, "boundary"), (300, "1")])
    recording = from_mne(raw, DataSettings())
    assert (recording.gaps, recording.labels) == (((101, 101), (202, 202)), ("1",))


def test_a_trial_type_with_several_values_is_one_class(tmp_path):
    take = Take()
    for run, values in ((1, (10, 20, 20, 10, 20, 10)), (2, (10, 21, 20, "n/a", 22, 10))):
        in_bids(tmp_path, take, with_marks(take, [], take.words) | {"value": values}, run)
    trials = load(tmp_path, **HANDS)
    assert trials.y.tolist() == 2 * (take.codes - 1).tolist()
    assert len(load(tmp_path, events=("left", "right/21"), window=(0, 1))) == 7


@pytest.mark.parametrize(
    ("event", "present", "epoched", "labels"),
    [
        ("left", {"left/fast", "slow/Left", "leftover/x", "right/fast"}, False, {"left/fast", "slow/Left"}),
        ("fast/left", {"left/fast/a", "left/slow"}, True, {"left/fast/a"}),
        ("left", {"left", "left/slow"}, True, {"left", "left/slow"}),
        ("left", {"left", "feedback/left"}, False, {"left"}),
        ("1", {"Response/R  1", "Stimulus/S  2"}, False, set()),
        ("a", {"n/a"}, True, set()),
    ],
)
def test_tags(event, present, epoched, labels):
    assert set(meant(event, present, {}, [event], epoched)) == labels


def cropped(take, folder, name, date):
    """Saves a recording whose first 4 s are gone, and its annotations apart from it."""
    info = mne.create_info(list(take.names), take.rate, "eeg")
    raw = mne.io.RawArray(take.x * 1e-6, info, first_samp=4 * take.rate, verbose="error").set_meas_date(date)
    onset, duration, names = with_marks(take, ["BAD_blink"]).values()
    raw.set_annotations(mne.Annotations(onset, duration, [*map(str, names)])).annotations.save(folder / name)
    raw.set_annotations(None).save(folder / "s1_raw.fif")
    return raw


@pytest.mark.parametrize("date", [DAY, DAY.replace(microsecond=0), None])
@pytest.mark.parametrize("name", ["s1_events.txt", "s1_annotations.csv", "s1-annot.fif"])
def test_annotations_saved_apart(tmp_path, name, date):
    cropped(take := Take(), tmp_path, name, date)
    take.read(tmp_path, slice(1, None))


def test_an_orig_time_other_than_the_date_of_the_recording(tmp_path):
    raw = cropped(take := Take(), tmp_path, "s1_events.txt", DAY)
    annotations = mne.Annotations(take.cues / take.rate + 4 + 68.5, 0, take.codes.astype(str), "2024-05-06 07:07:00.75")
    annotations.save(tmp_path / "s1_events.txt", overwrite=True)
    events, _ = mne.events_from_annotations(raw.set_annotations(annotations), verbose="error")
    assert (events[:, 0] - raw.first_samp).tolist() == take.cues.tolist()
    take.read(tmp_path)


def test_onsets_that_cannot_be_placed_are_refused(tmp_path):
    raw = cropped(Take(), tmp_path, "s1_events.txt", DAY)
    raw.set_meas_date(None).save(tmp_path / "s1_raw.fif", overwrite=True)
    with pytest.raises(UserError, match=r"s1_events\.txt"):
        load(tmp_path, **CODES)
    mne.Annotations([6, 9], 0, ["1", "2"]).save(tmp_path / "s1_events.txt", overwrite=True)
    with pytest.raises(UserError, match="orig_time"):
        load(tmp_path, **CODES)


@pytest.mark.parametrize(("signals", "events"), [("s1/data.bdf", "s1/evt.bdf"), ("s1.bdf", "s1_EVT.bdf")])
def test_events_in_a_second_bdf(tmp_path, signals, events):
    take = Take()
    write_edf(tmp_path / signals, take.x, take.names, take.rate)
    write_edf(
        tmp_path / events, np.zeros((1, 1)), ["Empty Event Data"], 1, [(at / take.rate, c) for at, c in take.events]
    )
    assert take.read(tmp_path).subjects == ("s1",)
