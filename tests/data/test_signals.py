"""The signals of MNE's formats: projectors, mixed rates, pauses, and long files."""

import edfio
import mne
import numpy as np
import pandas as pd
import pytest

from eegjax.data import scratch
from eegjax.data.formats import mne_objects
from eegjax.data.formats.readers import read_file
from eegjax.data.recording import Request
from eegjax.data.settings import DataSettings
from eegjax.data.trials import Trials
from eegjax.errors import UserError
from eegjax.notes import Kind
from tests.data.common import kinds, load
from tests.data.standins import make_raw, write_continuous, write_edf, write_gdf
from tests.data.takes import CODES, UNIX, Take, write_table


def test_pending_projectors_are_applied_as_mne_does(tmp_path):
    take = Take()
    raw = make_raw(take.x + take.noise(0, 100), take.names, take.rate, take.events).set_eeg_reference(projection=True)
    cut = {"events": np.c_[take.cues, 0 * take.cues, take.codes], "tmin": 0, "tmax": 127 / 128, "baseline": None}
    expected, pending = 1e6 * mne.Epochs(raw, **cut).get_data(), mne.Epochs(raw, **cut, proj=False)
    raw.save(tmp_path / "a_raw.fif")
    pending.save(tmp_path / "b-epo.fif")
    files = [load(tmp_path / name, **CODES) for name in ("a_raw.fif", "b-epo.fif")]
    for trials in (*files, Trials.from_epochs(pending)):
        np.testing.assert_allclose(trials.X, expected, atol=1e-3)
        assert Kind.APPLIED_PROJECTORS in kinds(trials)
    assert mne_objects.from_mne(raw, DataSettings()).signal.std() < 12e-6
    assert not raw.proj and not pending.proj


def write_mixed(path, take, **others):
    """Writes the take's EEG, and other signals at the rates that their lengths give."""
    rows, seconds = take.signals | others, len(take.n) // take.rate
    signals = [edfio.EdfSignal(row, len(row) / seconds, label=n, physical_dimension="uV") for n, row in rows.items()]
    edfio.Edf(signals).write(path)


@pytest.mark.parametrize("names", [("C3", "Cz", "C4"), ("EEG 1", "EEG 2", "EEG 3")])
@pytest.mark.parametrize(("marker", "rate"), [("Marker", 32), ("Trigger", 32), ("Status", 512), ("Event", 200)])
def test_the_eeg_keeps_its_rate(tmp_path, names, marker, rate):
    take = Take(names)
    codes = np.zeros(20 * rate)
    codes[take.cues // take.rate * rate] = take.codes
    others = {name: take.rng.normal(0, 50, 20 * own) for name, own in (("ECG", 512), ("Flow", 256), ("Chest", 16))}
    write_mixed(tmp_path / "s1.edf", take, **others, **{marker: codes})
    take.read(tmp_path)


def test_the_eeg_of_a_gdf_file_keeps_its_rate(tmp_path):
    take, path = Take(), tmp_path / "s1.gdf"
    ecg = take.rng.normal(0, 10, (2, len(take.n)))
    write_gdf(path, np.vstack([ecg[:1], take.x]), ["ECG", *take.names], 128, np.c_[2 * take.cues, take.codes].tolist())
    content = bytearray(path.read_bytes())
    content[256 + 4 * 216] = 2  # The ECG gets two samples in each record.
    table = content[1280 + 8 * len(take.n) :]
    table[1:4] = (256).to_bytes(3, "little")
    path.write_bytes(content[:1280] + np.round(327.67 * np.vstack([ecg, take.x]).T).astype("<i2").tobytes() + table)
    take.check(load(tmp_path, **CODES), atol=0.2)


def test_a_channel_of_another_rate_is_resampled(tmp_path):
    take = Take()
    sine = 50 * np.sin(2 * np.pi * 3.1 * np.arange(20 * 512) / 512)
    write_mixed(tmp_path / "s1.edf", take, EOG=sine[::8], ECG=sine, Marker=take.pulses().astype(float))
    (recording,) = read_file(tmp_path / "s1.edf", Request(DataSettings()))
    np.testing.assert_allclose(1e6 * recording.signal[3:5, 200:-200], np.tile(sine[::4][200:-200], (2, 1)), atol=0.5)
    assert load(tmp_path, **CODES, channels=("C3", "ECG")).sfreq == 512


@pytest.mark.parametrize("table", [False, True])
@pytest.mark.parametrize("ending", ["edf", "bdf"])
def test_pauses_become_gaps(tmp_path, ending, table):
    take, path = Take(), tmp_path / f"s1.{ending}"
    # It is paused for 30 s before the third trial, and for 20 s in the window of the fifth, which lasts 2 s.
    late = {second: second + 30 * (second >= 7) + 20 * (second >= 15) for second in range(20)}
    events = [*((late[at // take.rate], code) for at, code in take.events), (25, "1")]
    write_edf(path, take.x, take.names, take.rate, [(0, "x" * 30)])
    content = path.read_bytes().replace(b"DF+C", b"DF+D")
    size, room = (len(content) - 1280) // 20, int(content[1144:1152]) * (3 if ending == "bdf" else 2)
    records = []
    for second, start in late.items():
        own = [] if table else events[second : second + 1]
        text = f"+{start + 0.25}\x14\x14\0" + "".join(f"+{at + 0.25}\x14{code}\x14\0" for at, code in own)
        records.append(content[1280 + second * size :][: size - room] + text.encode().ljust(room, b"\0"))
    path.write_bytes(content[:1280] + b"".join(records))
    if table:
        write_table(tmp_path / "s1_events.csv", pd.DataFrame(events, columns=["onset", "label"]))
    assert Kind.SKIPPED_EVENTS not in kinds(take.read(tmp_path, [0, 1, 2, 3, 5], window=(0, 2)))


def test_records_that_overlap_are_refused(tmp_path):
    take, path = Take(), tmp_path / "s1.edf"
    write_edf(path, take.x, take.names, take.rate, take.events)
    path.write_bytes(path.read_bytes().replace(b"EDF+C", b"EDF+D"))
    take.read(tmp_path)
    path.write_bytes(path.read_bytes().replace(b"+12\x14\x14", b"+10\x14\x14"))
    with pytest.raises(UserError, match=r"EDF\+D"):
        load(tmp_path, **CODES)


@pytest.mark.parametrize("name", ["s1.edf", "s1.vhdr", "s1_raw.fif"])
def test_a_long_file_gives_the_same_trials_from_a_temporary_file(tmp_path, monkeypatch, name):
    take, keys = Take(), CODES | {"reference": ("average",), "band": (4, 20)}
    write_continuous(tmp_path / name, take.x, take.names, take.rate, take.events)
    whole = load(tmp_path, **keys)
    monkeypatch.setenv("EEGJAX_CACHE", str(tmp_path / ".cache"))
    monkeypatch.setattr(scratch, "MOST_IN_MEMORY", 0)
    monkeypatch.setattr(scratch, "PIECE", 1000)
    assert not next(read_file(tmp_path / name, Request(DataSettings()))).signal.flags.owndata
    pieced = load(tmp_path, **keys)
    assert (pieced.fingerprint(), pieced.checksum.tolist()) == (whole.fingerprint(), whole.checksum.tolist())
    assert not list((tmp_path / ".cache/scratch").iterdir())


@pytest.mark.parametrize(
    ("heading", "written"),
    [
        ("TimeStamp", lambda t: pd.to_datetime(UNIX + t, unit="s").strftime("%Y-%m-%d %H:%M:%S.%f")),
        ("Time", lambda t: pd.to_datetime(np.arange(len(t)), unit="s").strftime("%H:%M:%S")),
        ("timestamps", lambda t: UNIX + t),
        ("timestamps", lambda t: np.round(1000 * (UNIX + t))),
        ("seconds", lambda t: t),
    ],
)
def test_a_row_per_second_is_no_eeg(tmp_path, heading, written):
    take = Take(rate=16)
    seconds = np.cumsum(take.rng.uniform(1.0, 1.03, len(take.n)))
    write_table(tmp_path / "s1.csv", {heading: written(seconds), **take.signals, "marker": take.pulses()})
    with pytest.raises(UserError, match=r"\b(0\.9\d|1) "):
        load(tmp_path, events=(1, 2), window=(0, 10))
