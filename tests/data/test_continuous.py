import mne
import numpy as np
import pytest

from eegjax.errors import UserError
from eegjax.notes import Kind
from tests.data import standins
from tests.data.common import (
    CUES,
    CUT,
    EVENTS,
    NAMES,
    SFREQ,
    facts,
    kinds,
    load,
    sine_and_spikes,
    snapshot,
    windows,
)

ENDINGS = ["edf", "bdf", "gdf", "vhdr", "set", "fif", "xdf", "csv", "tsv"]
X = sine_and_spikes()


def write(folder, name="s1_train.edf", x=X, names=NAMES, events=EVENTS, sfreq=SFREQ):
    folder.mkdir(exist_ok=True)
    return standins.write_continuous(folder / name, x, names, sfreq, events)


@pytest.mark.parametrize("upper", [False, True])
@pytest.mark.parametrize("ending", ENDINGS)
def test_every_format_gives_microvolts_from_the_cue(tmp_path, ending, upper):
    folder = tmp_path / "mes données [1]"
    write(folder, f"Zoé B_train.{ending}", np.vstack([X, X[:2]]), (*NAMES, "EOG1", "EMG"))
    if upper:
        for file in list(folder.iterdir()):
            file.rename(file.with_suffix(file.suffix.upper()))
    before = snapshot(folder)
    trials = load(folder, **CUT)
    np.testing.assert_allclose(trials.X, windows(X), atol=0.01)
    assert (trials.channels, trials.sfreq, trials.subjects) == (NAMES, SFREQ, ("Zoé B",))
    assert trials.y.tolist() == [0, 1, 1, 0]
    assert ["EOG1", "EMG"] in facts(trials, Kind.LEFT_OUT_CHANNELS, "channels")
    assert not kinds(trials) & {Kind.SKIPPED_FILES, Kind.IMPLAUSIBLE_AMPLITUDE}
    assert snapshot(folder) == before


@pytest.mark.parametrize("ending", ["edf", "bdf", "gdf", "vhdr", "set", "xdf", "csv"])
def test_stating_the_true_unit_does_not_scale_twice(tmp_path, ending):
    write(tmp_path, f"s1_train.{ending}")
    np.testing.assert_allclose(load(tmp_path, unit="uV", **CUT).X, windows(X), atol=0.01)


@pytest.mark.parametrize("per_microvolt", [1, 1e-6])
def test_an_unknown_header_unit_warns_and_can_be_set(tmp_path, per_microvolt):
    standins.write_edf(tmp_path / "s1_train.edf", X * per_microvolt, NAMES, SFREQ, EVENTS, unit="counts")
    trials = load(tmp_path, **CUT)
    assert facts(trials, Kind.GUESSED_UNIT, "unit") == ["µV" if per_microvolt == 1 else "V"]
    np.testing.assert_allclose(trials.X, windows(X), atol=0.01)
    np.testing.assert_allclose(load(tmp_path, unit=2 / per_microvolt, **CUT).X, 2 * windows(X), atol=0.02)


@pytest.mark.parametrize("ending", ["edf", "bdf", "gdf", "vhdr", "set", "fif", "xdf"])
def test_a_truncated_file_is_named(tmp_path, ending):
    path = write(tmp_path, f"s1_train.{ending}")
    victim = path.with_suffix(".eeg") if ending == "vhdr" else path
    victim.write_bytes(victim.read_bytes()[: victim.stat().st_size * 2 // 3])
    with pytest.raises(UserError, match=rf"s1_train\.{ending}.*truncated"):
        load(tmp_path, **CUT)


@pytest.mark.parametrize("events", [(769, 770), ("769", "770"), ("S769", "S770"), ("Stimulus/S769", "Stimulus/S770")])
@pytest.mark.parametrize("ending", ["vhdr", "edf"])
def test_codes_match_in_any_spelling(tmp_path, events, ending):
    write(tmp_path, f"s1_train.{ending}")
    assert load(tmp_path, events=events, window=(0, 2)).y.tolist() == [0, 1, 1, 0]


def test_a_response_is_not_the_stimulus_of_the_same_number(tmp_path):
    texts = ["Stimulus/S  1", "Response/R  1", "Stimulus/S  2", "Stimulus/S 11"]
    write(tmp_path, events=list(zip(CUES, texts, strict=True)))
    np.testing.assert_allclose(load(tmp_path, events=(1, 2), window=(0, 2)).X, windows(X)[[0, 2]], atol=0.01)


def test_events_form_classes_by_name_across_files(tmp_path):
    write(tmp_path, events=list(zip(CUES, ["a", "l1", "l2", "r"], strict=True)))
    write(tmp_path, "s1_test.edf", events=[(100, "r"), (400, "l2")])
    trials = load(tmp_path, events=("r", ("l1", "l2")), classes=("right", "left"), window=(0, 2))
    assert trials.classes == ("right", "left")
    assert trials.y[trials.part == "train"].tolist() == [1, 1, 0]
    assert trials.y[trials.part == "test"].tolist() == [0, 1]


@pytest.mark.parametrize("events", [None, ("left", "right"), (769, 771)])
def test_unmatched_events_list_what_the_file_holds(tmp_path, events):
    write(tmp_path)
    with pytest.raises(UserError, match=r"data\.events.*'769' × 2, '770' × 2"):
        load(tmp_path, events=events, window=(0, 2))


def test_events_from_a_stim_channel_after_cropping(tmp_path):
    stim = np.zeros((1, 1300))
    for cue, code in EVENTS:
        stim[0, cue : cue + 5] = int(code) * 1e6
    raw = standins.make_raw(np.vstack([X, stim]), (*NAMES, "STI 014"), SFREQ, EVENTS[:0], ["eeg"] * 3 + ["stim"])
    raw.crop(0.5).save(tmp_path / "s1_train_raw.fif", verbose="error")
    np.testing.assert_allclose(load(tmp_path, **CUT).X, windows(X), atol=0.01)


def test_annotations_after_cropping(tmp_path):
    standins.make_raw(X, NAMES, SFREQ, EVENTS).crop(0.5).save(tmp_path / "s1_train_raw.fif", verbose="error")
    np.testing.assert_allclose(load(tmp_path, **CUT).X, windows(X), atol=0.01)


def test_biosemi_status_bits_are_not_part_of_the_code(tmp_path):
    import edfio

    status = np.full(1300, 2.0**20 + 2**16)
    status[CUES] += [int(code) for _, code in EVENTS]
    channels = [edfio.BdfSignal(x, SFREQ, label=n, physical_dimension="uV") for x, n in zip(X, NAMES, strict=True)]
    channels.append(edfio.BdfSignal(status, SFREQ, label="Status", physical_range=(-(2**23), 2**23 - 1)))
    edfio.Bdf(channels).write(tmp_path / "s1_train.bdf")
    np.testing.assert_allclose(load(tmp_path, **CUT).X, windows(X), atol=0.01)


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("s1_train_events.tsv", "onset\tduration\ttrial_type\tvalue\n1.0\tn/a\tl\t769\n4\tn/a\tr\t770\n"),
        ("s1_train.csv", "sample;label\n100;769\n400;770\n"),
    ],
)
def test_events_from_a_table(tmp_path, name, text):
    write(tmp_path, events=[])
    (tmp_path / name).write_text(text)
    np.testing.assert_allclose(load(tmp_path, **CUT).X, windows(X)[:2], atol=0.01)


def test_bids(tmp_path):
    import mne_bids

    raw = standins.make_raw(X, NAMES, SFREQ, [(at, {"769": "left", "770": "right"}[code]) for at, code in EVENTS])
    for session in ("a", "b"):
        path = mne_bids.BIDSPath("01", session, "mi", root=tmp_path, datatype="eeg")
        options = {"format": "BrainVision", "allow_preload": True, "verbose": "error"}
        mne_bids.write_raw_bids(raw, path, event_id={"left": 769, "right": 770}, **options)
    before = snapshot(tmp_path)
    for events in (("left", "right"), (769, 770)):
        trials = load(tmp_path, events=events, window=(0, 2), subjects=(1,))
        np.testing.assert_allclose(trials.X, np.tile(windows(X), (2, 1, 1)), atol=0.01)
        assert trials.session.tolist() == ["a"] * 4 + ["b"] * 4
        assert trials.y.tolist() == [0, 1, 1, 0] * 2
    assert snapshot(tmp_path) == before


@pytest.mark.parametrize("name", ["s1_train-epo.fif", "s1_train.set"])
def test_epochs_keep_their_time_axis(tmp_path, name):
    raw = standins.make_raw(X, NAMES, SFREQ)
    events = np.array([(cue, 0, int(code)) for cue, code in EVENTS])
    epochs = mne.Epochs(raw, events, {"right": 770, "left": 769}, -0.5, 2, baseline=None, preload=True, verbose="error")
    (epochs.save if name.endswith("fif") else epochs.export)(tmp_path / name, verbose="error")
    trials = load(tmp_path, window=(0, 2))
    np.testing.assert_allclose(trials.X, windows(X), atol=0.01)
    assert (trials.classes, trials.y.tolist()) == (("left", "right"), [0, 1, 1, 0])


def test_the_class_of_an_eeglab_epoch_is_its_event_at_time_zero(tmp_path):
    import scipy.io

    labels = ["left", "right", "right", "left"]
    epoch = np.empty(4, [("event", object), ("eventtype", object), ("eventlatency", object)])
    event = np.empty(8, [("type", object), ("latency", float), ("epoch", float)])
    for i, label in enumerate(labels):
        epoch[i] = (np.array([1, 2]) + 2 * i, np.array([label, "press"], object), np.array([0.0, 500.0], object))
        event[2 * i : 2 * i + 2] = [(label, 200 * i + 1, i + 1), ("press", 200 * i + 51, i + 1)]
    sizes = {"nbchan": 3, "trials": 4, "pnts": 200, "srate": 100.0, "xmin": 0.0, "xmax": 1.99}
    places = np.array([(name,) for name in NAMES], [("labels", object)])
    content = {"data": windows(X).transpose(1, 2, 0), "chanlocs": places, "epoch": epoch, "event": event, **sizes}
    scipy.io.savemat(tmp_path / "s1_train.set", {"EEG": content})
    trials = load(tmp_path)
    assert (trials.classes, trials.y.tolist()) == (("left", "right"), [0, 1, 1, 0])


@pytest.mark.parametrize(("encoding", "blank"), [("latin-1", b"zurXck"), ("utf-8", b"zurXXck")])
def test_annotations_with_accents(tmp_path, encoding, blank):
    path = write(tmp_path, events=[(100, blank.decode()), (400, "vor")])
    path.write_bytes(path.read_bytes().replace(blank, "zurück".encode(encoding)))
    assert load(tmp_path, events=("vor", "zurück"), window=(0, 2)).y.tolist() == [1, 0]


def test_dropped_trials_are_counted(tmp_path):
    raw = standins.make_raw(X, NAMES, SFREQ, [*EVENTS, (1250, "769"), (20, "770")])
    raw.annotations.append([4.5, 10.5], [0.1, 0], ["BAD_blink", "boundary"])
    raw.save(tmp_path / "s1_train_raw.fif", verbose="error")
    trials = load(tmp_path, events=(769, 770), window=(-0.5, 2))
    assert len(trials) == 2
    assert facts(trials, Kind.DROPPED_TRIALS, "n") == [2, 1, 1]  # beyond the recording, across a gap, and marked as bad


def test_overlapping_trials_are_reported(tmp_path):
    write(tmp_path)
    assert Kind.OVERLAPPING_WINDOWS not in kinds(load(tmp_path, events=(769, 770), window=(0, 3)))
    assert Kind.OVERLAPPING_WINDOWS in kinds(load(tmp_path, events=(769, 770), window=(-1, 3)))


def test_a_pause_in_an_xdf_stream_does_not_shift_events(tmp_path):
    times = 1000 + np.arange(1300) / SFREQ + 30 * (np.arange(1300) >= 650)
    standins.write_xdf(tmp_path / "s1_train.xdf", X / 1e6, NAMES, SFREQ, EVENTS, "volts", times)
    np.testing.assert_allclose(load(tmp_path, **CUT).X, windows(X), atol=0.01)


def test_channels_are_aligned_by_name(tmp_path):
    write(tmp_path)
    write(tmp_path, "s2_train.edf", X[::-1], ["EEG C4-REF", "CZ", "c3."])
    trials = load(tmp_path, **CUT)
    np.testing.assert_allclose(trials.X[4:], windows(X), atol=0.01)
    write(tmp_path, "s3_train.edf", X[:2], NAMES[:2])
    with pytest.raises(UserError, match=r"s3_train\.edf.*C4.*data\.channels"):
        load(tmp_path, **CUT)
    np.testing.assert_allclose(load(tmp_path, channels=("cz", "C3"), **CUT).X[8:], windows(X[[1, 0]]), atol=0.01)


def test_another_rate_is_refused_by_subject_or_resampled(tmp_path):
    write(tmp_path)
    fast = np.tile(10 * np.sin(2 * np.pi * 5 * np.arange(2600) / 200), (3, 1))
    write(tmp_path, "s2_train.edf", fast, events=[(2 * at, code) for at, code in EVENTS], sfreq=200)
    with pytest.raises(UserError, match=r"subject s2 .* 200 Hz.*preprocess\.sfreq"):
        load(tmp_path, **CUT)
    np.testing.assert_allclose(load(tmp_path, rate=100, **CUT).X[4:, 1], windows(X)[:, 1], atol=0.05)


def test_flat_channels_are_reported_and_stay_finite(tmp_path):
    write(tmp_path, "s1_train.fif", np.vstack([X[:2], np.full(1300, 7.3)]))
    trials = load(tmp_path, band=(4, 30), moving_standardize=0.001, **CUT)
    assert facts(trials, Kind.FLAT_CHANNELS, "channels") == [["C4"]] and np.isfinite(trials.X).all()
