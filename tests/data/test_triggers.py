"""Trigger lines as amplifiers record them."""

import edfio
import mne
import numpy as np
import pytest

from eegjax.data.events.triggers import trigger_events
from eegjax.errors import UserError
from tests.data.common import load
from tests.data.standins import make_raw
from tests.data.takes import CODES, Take, write_mat, write_table


def line(*stretches):
    """Returns a line from (value, samples) pairs, with 20 samples of the first value between those in a list."""
    rest, *pulses = stretches
    pairs = [pair for pulse in pulses for pair in ((rest, 20), *pulse)]
    return np.repeat(*zip(*pairs, (rest, 20), strict=True)).astype(float)


def found(values, wanted, sfreq=500.0):
    events = trigger_events("Trigger", values, sfreq, wanted)
    return [(int(label), int(onset)) for label, onset in zip(events.labels, events.onsets, strict=True)]


ONE, TWO = [(1, 10)], [(2, 10)]
LINES = {
    "a bit rises late": (line(0, [(1, 1), (3, 9)], ONE), (1, 3), [(3, 20), (1, 50)]),
    "a bit falls late": (line(0, [(3, 9), (2, 1)], TWO), (2, 3), [(3, 20), (2, 50)]),
    "three bits in turn": (line(0, [(4, 1), (5, 1), (7, 8)], [(4, 10)]), (4, 7), [(7, 20), (4, 50)]),
    "from code to code": (line(0, [(1, 10), (3, 1), (2, 9)], [(3, 10)]), (1, 2, 3), [(1, 20), (2, 30), (3, 60)]),
    "a ramp": (line(0, [(1, 1), (2, 8), (1, 1)], ONE), (1, 2), [(2, 20), (1, 50)]),
    "single samples": (line(0, [(1, 1), (3, 1)], [(1, 1)]), (1, 3), [(1, 20), (3, 21), (1, 42)]),
    "a button": (line(0, [(1, 5), (257, 5), (1, 5)], TWO), (1, 2), [(1, 20), (256, 25), (2, 55)]),
    "a button, and no cues named": (line(0, [(1, 5), (257, 5), (1, 5)], TWO), (), [(1, 20), (256, 25), (2, 55)]),
    "a button in the first byte": (line(0, [(2, 5), (66, 5), (2, 5)], ONE), (1, 2), [(2, 20), (64, 25), (1, 55)]),
    "a cue during a press": (line(0, [(512, 5), (513, 5), (512, 5)], TWO), (1, 2), [(512, 20), (1, 25), (2, 55)]),
    "buttons as classes": (line(0, [(1, 5), (257, 5), (1, 5)], TWO), (256, 512), [(1, 20), (256, 25), (2, 55)]),
    "a button pulls down": (
        line(768, [(769, 5), (513, 5), (769, 5)], [(770, 5)]),
        (1, 2),
        [(1, 20), (256, 25), (2, 55)],
    ),
    "a code of two bytes": (line(0, [(257, 10)], ONE, TWO), (1, 2), [(257, 20), (1, 50), (2, 80)]),
    "wires left high": (line(0xF0, [(0xF1, 10)], [(0xF2, 10)]), (1, 2), [(1, 20), (2, 50)]),
    "a byte left high": (line(0xFF00, [(0xFF01, 10)], [(0xFF02, 10)]), (), [(1, 20), (2, 50)]),
    "codes named as stored": (line(768, [(769, 10)]), (769, 770), [(768, 0), (769, 20), (768, 30)]),
    "a label per sample": (line(5, ONE, ONE), (1, 2), [(5, 0), (1, 20), (5, 30), (1, 50), (5, 60)]),
    "negative codes": (line(0, [(-1, 10)], ONE), (-1, 1), [(-1, 20), (1, 50)]),
    "stored inexactly": (line(0.00002, [(1.99998, 10)], [(1.2, 10)]), (1, 2), [(2, 20), (1, 50)]),
}


@pytest.mark.parametrize("case", LINES)
def test_lines(case):
    values, wanted, events = LINES[case]
    assert found(values, wanted) == events


def test_a_clean_line_gives_the_events_of_mne():
    rng = np.random.default_rng(0)
    values = line(0, *([(code, rng.integers(2, 9))] for code in rng.integers(1, 1024, 300)))
    raw = mne.io.RawArray(values[None], mne.create_info(["STI 014"], 500, "stim"), verbose="error")
    events = [(code, sample) for sample, _, code in mne.find_events(raw, verbose="error").tolist()]
    assert found(values, (1, 2)) == found(values, ()) == events


@pytest.mark.parametrize(("codes", "up", "down"), [((1, 2), 4, 1), ((10, 200), 2, 1), ((1, 3), 5, 2), ((10, 20), 1, 2)])
def test_a_resampled_line_does_not_ring(codes, up, down):
    values = np.zeros(2000)
    values[np.add.outer([200, 600, 1000, 1400], np.arange(24))] = np.array(codes * 2)[:, None]
    labels, onsets = zip(*found(mne.filter.resample(values, up, down), codes, 200 * up / down), strict=True)
    assert labels == codes * 2
    np.testing.assert_allclose(onsets, np.array([200, 600, 1000, 1400]) * up / down, atol=1)


def test_codes_that_resampling_has_lost_are_refused(tmp_path):
    take = Take()
    blurred = np.convolve(take.pulses().astype(float), np.hanning(9), "same") * take.noise(0.77, 0.01)
    raw = make_raw(np.vstack([take.x, 1e6 * blurred]), [*take.names, "Marker"], take.rate, types=["eeg"] * 3 + ["misc"])
    raw.save(tmp_path / "s1_raw.fif")
    with pytest.raises(UserError, match="Marker"):
        load(tmp_path, **CODES)
    raw.set_annotations(mne.Annotations(take.cues / take.rate, 0, take.codes.astype(str)))
    raw.save(tmp_path / "s1_raw.fif", overwrite=True)
    take.read(tmp_path)


@pytest.mark.parametrize("ending", ["csv", "mat"])
def test_an_exported_trigger_line(tmp_path, ending):
    take, codes = Take(), np.full(2560, 0xFF00)
    codes[np.add.outer(take.cues, range(60))] += take.codes[:, None]
    codes[np.add.outer(take.cues, range(20, 30))] += 32
    if ending == "csv":
        write_table(tmp_path / "s1.csv", take.signals | {"Trigger": codes - 2e-5})
    else:
        write_mat(tmp_path / "s1.mat", eeg=take.x, trigger=codes)
    take.read(tmp_path, sfreq=128, label_key="trigger")


@pytest.mark.parametrize("ending", ["edf", "bdf"])
def test_a_trigger_whose_range_was_fitted_to_its_codes(tmp_path, ending):
    take = Take()
    codes = take.pulses().astype(float)
    codes[-9] = 9
    kind, signal = (edfio.Bdf, edfio.BdfSignal) if ending == "bdf" else (edfio.Edf, edfio.EdfSignal)
    signals = [signal(row, take.rate, label=name, physical_dimension="uV") for name, row in take.signals.items()]
    kind([*signals, signal(codes, take.rate, label="Trigger")]).write(tmp_path / f"s1.{ending}")
    take.read(tmp_path)
