"""Where the class comes from, and what happens where a file has several places for it."""

import mne
import numpy as np
import pandas as pd
import pytest

from eegjax.errors import UserError
from eegjax.notes import Kind
from tests.data import standins
from tests.data.common import chosen_labels, facts, kinds, load
from tests.data.takes import CODES, Take, cells, struct_array, write_mat, write_table

TAKE = Take()
PRESSES = TAKE.cues + 90, 3 - TAKE.codes
HANDS = {"events": ("left", "right"), "window": (0, 1)}


def write_two_sources(folder, ending, second=PRESSES):
    """Cues in Stim1, and `second` in Stim2."""
    lines = {"Stim1": TAKE.pulses(), "Stim2": TAKE.pulses(second[1], second[0])}
    if ending == "csv":
        write_table(folder / "s.csv", {"time": TAKE.t, **TAKE.signals, **lines})
    elif ending == "xdf":
        streams = {name: [(1000 + at / 128, str(x[at])) for at in np.flatnonzero(x)] for name, x in lines.items()}
        standins.write_xdf(folder / "s.xdf", TAKE.x, TAKE.names, 128, [], streams=streams)
    else:
        x = np.vstack([TAKE.x, *lines.values()]).astype(float) * [[1], [1], [1], [1e6], [1e6]]
        raw = standins.make_raw(x, (*TAKE.names, *lines), 128, types=["eeg"] * 3 + ["stim"] * 2)
        raw.save(folder / "s_raw.fif", verbose="error")


@pytest.mark.parametrize("ending", ["csv", "xdf", "fif"])
def test_rival_sources_are_refused_and_the_advice_works(tmp_path, ending):
    write_two_sources(tmp_path, ending)
    with pytest.raises(UserError, match=r"Stim1.*Stim2.*data\.label_key"):
        load(tmp_path, **CODES)
    with pytest.raises(UserError, match=r"label_key.*'Cues'.*Stim1, Stim2"):
        load(tmp_path, label_key="Cues", **CODES)
    assert not chosen_labels(TAKE.read(tmp_path, label_key="stim1"))


@pytest.mark.parametrize("ending", ["csv", "xdf", "fif"])
@pytest.mark.parametrize(
    ("second", "choices"),
    [((TAKE.cues, TAKE.codes), []), ((PRESSES[0], TAKE.codes + 10), [{"used": ["Stim1"], "passed_over": ["Stim2"]}])],
)
def test_a_second_source_is_noted_unless_it_agrees(tmp_path, ending, second, choices):
    write_two_sources(tmp_path, ending, second)
    trials = TAKE.read(tmp_path)
    assert chosen_labels(trials) == choices


def test_classes_from_two_sources_are_merged_with_a_note(tmp_path):
    write_two_sources(tmp_path, "xdf", (TAKE.cues + 190, [9] * 6))
    trials = load(tmp_path, events=(1, 9), window=(0, 1))
    assert np.bincount(trials.y).tolist() == [3, 6]
    assert chosen_labels(trials) == [{"used": ["Stim1", "Stim2"], "passed_over": []}]


def test_a_table_beside_overrules_the_annotations_with_a_note(tmp_path):
    late = [(at + 40, code) for at, code in TAKE.events]
    standins.write_edf(tmp_path / "s.edf", TAKE.x, TAKE.names, 128, late)
    write_table(tmp_path / "s_events.csv", {"sample": TAKE.cues, "label": TAKE.codes})
    assert chosen_labels(TAKE.read(tmp_path)) == [{"used": ["label"], "passed_over": ["annotations"]}]
    TAKE.check(load(tmp_path, label_key="annotations", **CODES), (40 / 128, 168 / 128))


@pytest.mark.parametrize("ending", ["edf", "vhdr", "set", "xdf", "csv", "npz", "epo"])
def test_a_label_key_that_matches_nothing_is_an_error(tmp_path, ending):
    if ending == "npz":
        np.savez(tmp_path / "s.npz", X=TAKE.epochs(), y=TAKE.codes, fs=128)
    elif ending == "epo":
        write_epochs(tmp_path)
    else:
        standins.write_continuous(tmp_path / f"s.{ending}", TAKE.x, TAKE.names, 128, TAKE.events)
    held = {"xdf": "Markers", "csv": "marker", "npz": r"y \(6,\)", "epo": "hand"}.get(ending, "annotations")
    with pytest.raises(UserError, match=f"label_key.*'side'.*{held}"):
        load(tmp_path, label_key="side", **CODES)


def write_epochs(folder, **metadata):
    info, events = mne.create_info(list(TAKE.names), 128, "eeg"), np.c_[TAKE.cues, [0] * 6, [7] * 6]
    metadata = pd.DataFrame({"hand": TAKE.words} | metadata)
    epochs = mne.EpochsArray(
        TAKE.epochs(-0.5, 1) / 1e6, info, events, -0.5, {"go": 7}, metadata=metadata, verbose="error"
    )
    epochs.save(folder / "s-epo.fif", verbose="error")


def test_a_metadata_column(tmp_path):
    write_epochs(tmp_path, code=[1.0, 2.0, np.nan, 1.0, 2.0, 1.0])
    with pytest.raises(UserError, match=r"data\.label_key.*hand \('left' × 3"):
        load(tmp_path, **HANDS)
    assert TAKE.check(load(tmp_path, label_key="hand", window=(0, 1))).classes == ("left", "right")
    trials = TAKE.check(load(tmp_path, label_key="code", window=(0, 1)), kept=[0, 1, 3, 4, 5])
    assert facts(trials, Kind.SKIPPED_EVENTS, "n") == [1]


@pytest.mark.parametrize("epoched", [False, True])
def test_a_field_of_eeglabs_events(tmp_path, epoched):
    x = TAKE.epochs(-0.5, 1).transpose(1, 2, 0) if epoched else TAKE.x
    cues = 1.0 + (64 + 192 * np.arange(6) if epoched else TAKE.cues)
    fields = {"type": ["cue", "press"] * 6, "latency": np.c_[cues, cues + 50].ravel()}
    fields["hand"] = [value for word in TAKE.words for value in (word, np.empty(0))]
    eeg = {"data": x, "nbchan": 3.0, "pnts": float(x.shape[1]), "trials": 6.0 if epoched else 1.0, "srate": 128.0}
    eeg |= {"xmin": -0.5 * epoched, "xmax": (x.shape[1] - 1) / 128 - 0.5 * epoched}
    if epoched:
        fields["epoch"] = np.repeat(np.arange(1.0, 7), 2)
        both = {"eventtype": [cells(["cue", "press"])] * 6, "eventlatency": [cells([0.0, 390.0])] * 6}
        eeg["epoch"] = struct_array(event=np.arange(1.0, 13).reshape(6, 2), **both)
    write_mat(
        tmp_path / "s.set", EEG=eeg | {"chanlocs": struct_array(labels=TAKE.names), "event": struct_array(**fields)}
    )
    with pytest.raises(UserError, match=r"data\.label_key.*hand"):
        load(tmp_path, **HANDS)
    TAKE.read(tmp_path, label_key="hand", **HANDS)


def test_other_columns_of_an_events_table(tmp_path):
    standins.write_edf(tmp_path / "s.edf", TAKE.x, TAKE.names, 128)
    times = {"onset": TAKE.cues / 128}
    TAKE.read(write_table(tmp_path / "s_events.csv", times | {"trial_type": "n/a", "value": TAKE.codes}))
    write_table(tmp_path / "s_events.csv", times | {"trial_type": "cue", "event_id": TAKE.codes, "Hand": TAKE.words})
    assert chosen_labels(TAKE.read(tmp_path)) == [{"used": ["event_id"], "passed_over": ["trial_type"]}]
    with pytest.raises(UserError, match=r"data\.label_key.*Hand \('left' × 3"):
        load(tmp_path, **HANDS)
    TAKE.read(tmp_path, label_key="hand", **HANDS)


def test_another_column_of_a_bids_table(tmp_path):
    (tmp_path / "dataset_description.json").write_text('{"Name": "x", "BIDSVersion": "1.9.0"}')
    standins.write_edf(tmp_path / "sub-1/eeg/sub-1_task-mi_eeg.edf", TAKE.x, TAKE.names, 128)
    table = {"onset": TAKE.cues / 128, "duration": 0, "trial_type": "cue", "value": TAKE.codes, "hand": TAKE.words}
    write_table(tmp_path / "sub-1/eeg/sub-1_task-mi_events.tsv", table, sep="\t")
    TAKE.read(tmp_path)
    TAKE.read(tmp_path, label_key="hand", **HANDS)


@pytest.mark.parametrize("cell", ["33282:{code}", "{code};800", "7 {code}", "beep|{word}", "{word}, go", "cue:{word}"])
def test_several_events_in_one_cell(tmp_path, cell):
    keys = CODES if "code" in cell else HANDS
    texts = [cell.format(code=code, word=word) for code, word in zip(TAKE.codes, TAKE.words, strict=True)]
    texts[0] = keys["events"][0]
    write_table(tmp_path / "a/s.csv", {"time": TAKE.t, **TAKE.signals, "event": TAKE.pulses(texts, idle="")})
    assert Kind.CHOSEN_LABELS in kinds(TAKE.read(tmp_path / "a", **keys))
    write_table(tmp_path / "b/s.csv", {"time": TAKE.t, **TAKE.signals})
    TAKE.read(write_table(tmp_path / "b/s_events.csv", {"sample": TAKE.cues, "event": texts}), **keys)


def test_a_name_with_a_colon_stays_one_event(tmp_path):
    column = TAKE.pulses([*TAKE.words, *(f"feedback:{word}" for word in TAKE.words)], [*TAKE.cues, *PRESSES[0]], "")
    write_table(tmp_path / "s.csv", {"time": TAKE.t, **TAKE.signals, "event": column})
    TAKE.read(tmp_path, **HANDS)
    TAKE.check(load(tmp_path, events=("feedback:left", "feedback:right"), window=(0, 1)), (90 / 128, 218 / 128))


def test_openvibe_dates_an_event_within_its_block(tmp_path):
    ids = TAKE.pulses([f"786:{code}" for code in TAKE.codes], TAKE.cues - 12, "")
    dates = TAKE.pulses([f"{(cue - 12) / 128}:{cue / 128}" for cue in TAKE.cues], TAKE.cues - 12, "")
    columns = {"Time:128Hz": TAKE.t, "Epoch": (TAKE.n + 12) // 32, **TAKE.signals, "Event Id": ids, "Event Date": dates}
    TAKE.read(write_table(tmp_path / "s.csv", columns))


def test_a_marker_channel_inside_the_signals(tmp_path):
    x, names = np.vstack([TAKE.x, TAKE.pulses().astype(float)]), (*TAKE.names, "SoftwareMarker")
    standins.write_xdf(tmp_path / "s.xdf", x, names, 128, [])
    TAKE.read(tmp_path / "s.xdf")
    np.savez(tmp_path / "t.npz", data=x.T, channels=(*TAKE.names, "Trigger"), fs=128)
    TAKE.read(tmp_path / "t.npz")
