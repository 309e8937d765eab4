"""Time axes, toolboxes' structs, recordings in several files, and classes in names."""

import json
import re

import mne
import numpy as np
import pandas as pd
import pytest

from eegjax.data.loading.layout import Layout
from eegjax.data.loading.load import read_trials
from eegjax.data.loading.prepare import prepare
from eegjax.errors import UserError
from eegjax.notes import Kind
from tests.data import standins
from tests.data.common import chosen_labels, kinds, load, settings
from tests.data.takes import CODES, Take, cells, struct_array, write_mat, write_table

TAKE = Take()


def times(start, stop):
    return np.arange(round(128 * start), round(128 * stop)) / 128


@pytest.mark.parametrize("start", [-0.5, 0, 0.25])
@pytest.mark.parametrize("axis", [lambda t: t, lambda t: np.round(1e3 * t), lambda t: pd.to_timedelta(t, "s")])
def test_a_table_of_epochs_counts_from_its_own_zero(tmp_path, start, axis):
    x, t = TAKE.epochs(start, 2), times(start, 2)
    columns = {"time": axis(np.tile(t, 6)), "condition": np.repeat(TAKE.codes, len(t))}
    write_table(tmp_path / "s.csv", columns | dict(zip(TAKE.names, np.hstack(x), strict=True)))
    TAKE.read(tmp_path, window=(0.5, 1.5))
    assert TAKE.check(load(tmp_path), (start, 2)).start == start
    strided = load(tmp_path, window=(0.5, 1), stride=0.5)
    np.testing.assert_allclose(strided.X[2::3], TAKE.epochs(1.5, 2), atol=0.01)


@pytest.mark.parametrize(
    "variables",
    [
        {"times": times(-0.5, 1)},
        {"t": 1e3 * times(-0.5, 1)[:, None], "fs": 128},
        {"time_ms": 1e3 * times(-0.5, 1)},
        {"time": np.tile(times(-0.5, 1), (6, 1))},
        {"timepoints": np.arange(-64, 128), "srate": 128},
        {"xmin": -0.5, "srate": 128},
    ],
)
def test_an_arrays_time_vector_gives_zero_and_rate(tmp_path, variables):
    TAKE.read(write_mat(tmp_path / "s.mat", data=TAKE.epochs(-0.5, 1).T, y=TAKE.codes, **variables))


def test_a_time_vector_that_counts_from_one_starts_at_the_cue(tmp_path):
    np.savez(tmp_path / "s.npz", X=TAKE.epochs(), y=TAKE.codes, t=np.arange(1, 129) / 128)
    TAKE.read(tmp_path)


def fieldtrip(**fields):
    raw = {"trial": cells(TAKE.epochs(-0.5, 1)), "time": cells([times(-0.5, 1)] * 6), "fsample": 128.0}
    return raw | {"label": cells(TAKE.names)[:, None], "trialinfo": TAKE.codes[:, None] * 1.0} | fields


SPANS = [(-0.5, 1), (-0.25, 1.5), (0, 1), (-1, 1.25), (-0.5, 1), (-0.5, 2)]


@pytest.mark.parametrize(
    "fields",
    [
        {},
        {"trialinfo": np.c_[np.arange(6), TAKE.codes, TAKE.rng.random(6)]},
        {"trial": TAKE.epochs(-0.5, 1), "time": times(-0.5, 1), "dimord": "rpt_chan_time", "fsample": []},
        {"trial": TAKE.epochs(-0.5, 1).T, "time": times(-0.5, 1), "dimord": "time_chan_rpt"},
        {
            "trial": cells([TAKE.epochs(*span)[i] for i, span in enumerate(SPANS)]),
            "time": cells([times(*span) for span in SPANS]),
        },
        {"trial": cells(TAKE.epochs(-0.5, 1) / 1e6), "hdr": {"label": cells(TAKE.names), "chanunit": cells("VVV")}},
    ],
)
def test_fieldtrip_structs_load_as_they_are(tmp_path, fields):
    write_mat(tmp_path / "s.mat", cleaned=fieldtrip(**fields))
    assert TAKE.check(load(tmp_path, window=(0, 1))).channels == TAKE.names
    TAKE.read(tmp_path, label_key="trialinfo", signal_key="trial")


def test_fieldtrip_with_a_choice_to_make(tmp_path):
    info = np.c_[[5, 5, 5, 6, 6, 6], TAKE.codes]
    write_mat(tmp_path / "s.mat", early=fieldtrip(trialinfo=[]), late=fieldtrip(trialinfo=info))
    with pytest.raises(UserError, match=r"data\.signal_key.*early, late"):
        load(tmp_path)
    with pytest.raises(UserError, match=r"trialinfo.*data\.label_key"):
        load(tmp_path, signal_key="early")
    assert chosen_labels(load(tmp_path, signal_key="late")) == [
        {"used": ["trialinfo.1"], "passed_over": ["trialinfo.2"]}
    ]
    TAKE.check(load(tmp_path, signal_key="late", label_key="trialinfo.2"), (-0.5, 1))


def test_continuous_fieldtrip_with_its_events(tmp_path):
    data = fieldtrip(trial=cells([TAKE.x]), time=cells([TAKE.t]), trialinfo=[], sampleinfo=[101, 100 + len(TAKE.t)])
    event = struct_array(type=["STATUS"] * 6, sample=TAKE.cues + 101.0, value=TAKE.codes * 1.0)
    TAKE.read(write_mat(tmp_path / "s.mat", data=data, event=event))


@pytest.mark.parametrize(
    ("signal", "header", "subject"),
    [
        ("s1", "s1", "s1"),
        ("s1", "h1", "s1"),
        ("k3_s", "k3_h", "k3"),
        ("anna", "anna_HDR", "anna"),
        ("s_07", "h_07", "s_07"),
    ],
)
def test_a_biosig_header_in_the_file_or_beside_it(tmp_path, signal, header, subject):
    s = TAKE.x.T / 1e3
    s[TAKE.cues[1] + 9, 0] = s[100:200] = np.nan
    event = {"TYP": 768 + TAKE.codes[:, None], "POS": TAKE.cues[:, None] + 1}
    h = {"SampleRate": 128, "Label": np.array(["C3 ", "Cz ", "C4 "]), "PhysDim": cells(["mV"] * 3), "EVENT": event}
    write_mat(tmp_path / f"{header}.mat", h=h)
    write_mat(tmp_path / f"{signal}.mat", s=s, **({"h": h} if signal == header else {}))
    for path in (tmp_path, tmp_path / f"{signal}.mat"):
        trials = TAKE.read(path, [0, 2, 3, 4, 5], events=(769, 770))
        assert trials.channels == TAKE.names and Kind.SKIPPED_FILES not in kinds(trials)
    assert load(tmp_path, events=(769, 770), window=(0, 1)).subjects == (subject,)
    write_mat(
        tmp_path / f"{header}.mat",
        h=h | {"EVENT": event | {"TYP": 771 - TAKE.codes}},
        **({"s": s} if signal == header else {}),
    )
    assert load(tmp_path / f"{signal}.mat", events=(769, 770), window=(0, 1)).y[0] == 1  # not from the cache


def test_a_recording_named_like_a_header_is_a_subject(tmp_path):
    for name in ("s1", "h1"):
        write_mat(tmp_path / f"{name}.mat", X=TAKE.epochs(), y=TAKE.codes, fs=128)
    assert load(tmp_path).subjects == ("h1", "s1")


@pytest.mark.parametrize(
    "own", [{}, {"events": np.c_[TAKE.cues, [0] * 6, TAKE.codes]}, {"mrk": {"pos": TAKE.cues, "y": TAKE.codes}}]
)
def test_a_continuous_array_takes_the_advised_table_of_events(tmp_path, own):
    write_mat(tmp_path / "s.mat", data=TAKE.x.T, fs=128, **own)
    with pytest.raises(UserError, match=r"s_events\.csv.*'sample'.*'label'"):
        load(tmp_path, **CODES)
    TAKE.read(write_table(tmp_path / "s_events.csv", {"sample": TAKE.cues, "label": TAKE.codes}))


@pytest.mark.parametrize(("signals", "markers"), [("s1_ExG.csv", "s1_Marker.csv"), ("s1.csv", "s1-markers.txt")])
def test_a_table_of_markers_beside_is_a_last_resort(tmp_path, signals, markers):
    columns = {"TimeStamp": 512.25 + TAKE.t, **TAKE.signals}
    write_table(tmp_path / signals, columns)
    TAKE.read(write_table(tmp_path / markers, {"TimeStamp": 512.25 + TAKE.t[TAKE.cues], "Code": TAKE.codes}))
    write_table(tmp_path / markers, {"TimeStamp": 512.25 + TAKE.t[TAKE.cues + 40], "Code": TAKE.codes})
    trials = TAKE.read(write_table(tmp_path / signals, columns | {"marker": TAKE.pulses()}))
    assert chosen_labels(trials) == [{"used": ["marker"], "passed_over": ["Code"]}]
    (tmp_path / markers).write_text("The subject sneezed.")
    TAKE.read(tmp_path)


@pytest.mark.parametrize("name", ["s[1]-eve.fif", "s[1]_raw-eve.fif", "s[1]_eve.fif.gz", "s[1]-eve.txt"])
def test_mnes_events_beside_a_raw(tmp_path, name):
    info = mne.create_info(list(TAKE.names), 128, "eeg")
    mne.io.RawArray(TAKE.x / 1e6, info, 700, verbose="error").save(tmp_path / "s[1]_raw.fif", verbose="error")
    with pytest.raises(UserError, match=r"raw\.fif.*events"):
        load(tmp_path / "s[1]_raw.fif", **CODES)
    mne.write_events(tmp_path / name, np.c_[TAKE.cues + 700, [0] * 6, TAKE.codes], verbose="error")
    assert Kind.SKIPPED_FILES not in kinds(TAKE.read(tmp_path))
    TAKE.read(tmp_path / "s[1]_raw.fif")


@pytest.mark.parametrize(("name", "naming"), [("s_raw.fif", "neuromag"), ("sub-1_task-a_eeg.fif", "bids")])
def test_the_parts_of_a_split_file_are_one_recording(tmp_path, name, naming):
    raw = standins.make_raw(TAKE.x, TAKE.names, 128, TAKE.events)
    raw.save(tmp_path / name, split_size=2**20 + 12_000, split_naming=naming, verbose="error")
    assert len(list(tmp_path.iterdir())) > 2
    assert Kind.SKIPPED_FILES not in kinds(TAKE.read(tmp_path))


def test_a_file_named_like_a_part_is_a_recording(tmp_path):
    for name in ("s.fif", "s-1.fif"):
        standins.write_continuous(tmp_path / name, TAKE.x, TAKE.names, 128, TAKE.events)
    assert load(tmp_path, **CODES).subjects == ("s", "s-1")


def by_number(trials):
    return trials.take(np.argsort(trials.run))


WRITE_TRIAL = {
    "timed": lambda path, x: write_table(path, {"time": times(-0.5, 1.5), **dict(zip(TAKE.names, x, strict=True))}),
    "headerless": lambda path, x: write_table(path, x[:, 64:].T, header=False),
    "a row per channel": lambda path, x: write_table(path, x[:, 64:], header=False),
    "indexed": lambda path, x: write_table(path, np.c_[np.arange(192), x[:, 64:].T], header=False),
    "mat": lambda path, x: write_mat(path.with_suffix(".mat"), trial=x, t=times(-0.5, 1.5)),
}


@pytest.mark.parametrize("kind", WRITE_TRIAL)
def test_one_file_per_trial(tmp_path, kind):
    for number, (x, word) in enumerate(zip(TAKE.epochs(-0.5, 1.5), TAKE.words, strict=True)):
        WRITE_TRIAL[kind](tmp_path / "anna" / word / f"{number}.csv", x)
    keys = {"pattern": "{subject}/{label}/{run}.*", "sfreq": 128, "channels": TAKE.names}
    trials = TAKE.check(by_number(load(tmp_path, window=(0.25, 1), **keys)), (0.25, 1))
    assert (trials.classes, trials.channels, trials.subjects) == (("left", "right"), TAKE.names, ("anna",))
    TAKE.check(by_number(load(tmp_path, **keys)), (-0.5 if kind in ("timed", "mat") else 0, 1.5))

    data, preprocess = settings(tmp_path, window=(0.25, 1), **keys)
    layout = Layout.from_dict(json.loads(json.dumps(Layout.of(read_trials(data, preprocess)).to_dict())))
    file = next(tmp_path.rglob("1.*"))
    TAKE.check(prepare(file, layout, data, preprocess), (0.25, 1), [1])
    unknown = prepare(file.rename(tmp_path / f"new{file.suffix}"), layout, data, preprocess)
    assert unknown.y.tolist() == [-1] and np.allclose(unknown.X, TAKE.epochs(0.25, 1)[1], atol=0.01)


def test_one_channel_without_a_header(tmp_path):
    for number, (x, word) in enumerate(zip(TAKE.epochs(), TAKE.words, strict=True)):
        write_table(tmp_path / word / f"{number}.txt", x[0], header=False)
    TAKE.check(by_number(load(tmp_path, pattern="{label}/{run}.txt", sfreq=128)), rows=[0])


def test_names_give_whole_classes_which_events_choose_and_rename(tmp_path):
    for number, name in enumerate(["left_hand", "left_foot", "rest_trial", "left_hand"]):
        write_table(tmp_path / f"s1_{name}_{number}.csv", TAKE.epochs(0, 1 + number / 4)[number].T, header=False)
    keys = {"pattern": "{subject}_{label}_*.csv", "sfreq": 128}
    with pytest.raises(UserError, match=r"data\.window"):
        load(tmp_path, **keys)
    assert load(tmp_path, window=(0, 1), **keys).classes == ("left_foot", "left_hand", "rest")
    trials = load(tmp_path, window=(0, 1), events=("rest", "left_hand"), classes=("idle", "move"), **keys)
    assert (trials.classes, sorted(trials.y)) == (("idle", "move"), [0, 1, 1])


def test_a_file_per_class_with_cues_inside(tmp_path):
    for code, word in enumerate(("left", "right"), 1):
        events = [(cue, "go") for cue in TAKE.cues[TAKE.codes == code]]
        standins.write_edf(tmp_path / f"s1_{word}.edf", TAKE.x, TAKE.names, 128, [(3, "start"), *events])
    keys = {"pattern": "{subject}_{label}.edf", "window": (0, 1)}
    assert Kind.TIME_ZERO in kinds(load(tmp_path, **keys))
    TAKE.check(load(tmp_path, events=("go",), **keys), kept=np.argsort(TAKE.codes, kind="stable"))


@pytest.mark.parametrize(
    ("name", "subjects"),
    [
        ("sub-{}_ses-{}_task-mi_run-1_eeg.edf", ("1", "2")),
        ("sub-{0}/ses-{1}/eeg/sub-{0}_ses-{1}_task-mi_eeg.edf", ("1", "2")),
        ("sub-{0}/sub-{0}_ses-{1}.edf", ("sub-1", "sub-2")),
        ("Subject {}/Day {}/raw/rec.edf", ("1", "2")),
        ("p{}_session{}.edf", ("1", "2")),
    ],
)
def test_one_persons_files_are_one_subject(tmp_path, name, subjects):
    for subject, session in np.ndindex(2, 2):
        standins.write_edf(tmp_path / name.format(subject + 1, session + 1), TAKE.x, TAKE.names, 128, TAKE.events)
    trials = load(tmp_path, **CODES)
    assert (trials.subjects, set(trials.session)) == (subjects, {"1", "2"}) and Kind.GUESSED_PATTERN in kinds(trials)


def test_the_pattern_that_an_error_proposes_works(tmp_path):
    for name in ("a/subject1_run1", "a/subject1_run2", "a/subject2_run1"):
        standins.write_edf(tmp_path / f"{name}.edf", TAKE.x, TAKE.names, 128, TAKE.events)
    with pytest.raises(UserError, match=r"data\.pattern") as refusal:
        load(tmp_path, pattern="{subject}.edf", **CODES)
    trials = load(tmp_path, pattern=re.findall("'([^']*)'", str(refusal.value))[-1], **CODES)
    assert (trials.subjects, trials.run[::6].tolist()) == (("1", "2"), ["1", "2", "1"])


@pytest.mark.parametrize("names", [("all_train", "all_test"), ("1_train", "2_train")])
def test_subjects_from_a_variable_in_a_folders_files(tmp_path, names):
    for name, subjects in zip(names, ([2] * 6, [1, 1, 2, 2, 3, 3]), strict=True):
        np.savez(tmp_path / name, X=TAKE.epochs(), y=TAKE.codes, fs=128, subject=subjects)
    everyone = load(tmp_path)
    assert everyone.subjects == ("1", "2", "3")
    for wanted in (("2",), ("3",), ("1", "2", "3")):
        assert load(tmp_path, subjects=wanted).fingerprint() == everyone.fingerprint(np.isin(everyone.subject, wanted))
    with pytest.raises(UserError, match=r"data\.subjects.* 4.*1, 2, 3"):
        load(tmp_path, subjects=(4,))


def test_subjects_from_a_column_or_from_metadata(tmp_path):
    subject = np.where(TAKE.n < TAKE.cues[3] - 5, "anna", "ben")
    write_table(tmp_path / "all.csv", {"subject": subject, "time": TAKE.t, **TAKE.signals, "marker": TAKE.pulses()})
    assert TAKE.read(tmp_path).subject.tolist() == ["anna"] * 3 + ["ben"] * 3
    TAKE.read(tmp_path, slice(3, None), subjects=("ben",))
    info, metadata = mne.create_info(3, 128, "eeg"), pd.DataFrame({"subject": [7, 7, 7, 8, 8, 8]})
    events = np.c_[TAKE.cues, [0] * 6, TAKE.codes]
    epochs = mne.EpochsArray(TAKE.epochs() / 1e6, info, events, metadata=metadata, verbose="error")
    epochs.save(tmp_path / "all-epo.fif", verbose="error")
    TAKE.read(tmp_path / "all-epo.fif", slice(3, None), subjects=(8,))


def test_tables_in_long_form(tmp_path):
    info, events = mne.create_info(list(TAKE.names), 128, "eeg"), np.c_[TAKE.cues, [0] * 6, TAKE.codes]
    epochs = mne.EpochsArray(TAKE.epochs(-0.5, 1) / 1e6, info, events, tmin=-0.5, verbose="error")
    long = epochs.to_data_frame(long_format=True, verbose="error")
    assert TAKE.read(write_table(tmp_path / "s.csv", long)).channels == TAKE.names
    wide = pd.DataFrame({"time": TAKE.t, "marker": TAKE.pulses(), **TAKE.signals})
    melted = wide.melt(["time", "marker"], var_name="Electrode", value_name="Voltage (mV)")
    TAKE.read(write_table(tmp_path / "s.csv", melted.assign(**{"Voltage (mV)": melted["Voltage (mV)"] / 1000})))
    with pytest.raises(UserError, match=r"Cz.*2560.*C4.*2559"):
        load(write_table(tmp_path / "s.csv", melted, slice(-1)), **CODES)


def test_files_of_one_name_in_two_folders_are_two_clips(tmp_path):
    for i, (label, trial) in enumerate(zip(TAKE.words[:4], TAKE.epochs(), strict=False)):
        write_table(tmp_path / f"anna/{label}/{i // 2}.csv", trial.T, header=False)
    assert len(set(load(tmp_path, pattern="{subject}/{label}/*.csv", sfreq=128).clip)) == 4
