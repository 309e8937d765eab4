"""Channels as laboratories and clinics name them."""

import numpy as np
import pytest

from eegjax.data.channels import eeg_channels, eye_channels, find_channels
from eegjax.data.formats.mne_objects import from_mne
from eegjax.data.settings import DataSettings
from tests.data.standins import make_raw, write_xdf
from tests.data.takes import Take


def test_eye_leads_are_no_eeg():
    eyes = ("LOC", "ROC-A1", "LOCA2", "EOG ROC", "hEOG", "VEO", "E1-M2", "LO1", "IO2", "Left eye", "LUC", "POL ROC")
    scalp = ("C3", "E1", "E2", "Oz", "PO1", "O1-A2", "Iz", "OI1", "Block3", "Proc1")
    assert eye_channels((*scalp, *eyes, "ECG", "EyeTracker")) == eyes
    assert eeg_channels((*eyes, *scalp, "ECG")) == scalp


def test_a_channel_of_the_type_eog_stays_in_the_recording():
    x = np.random.default_rng(0).normal(0, 10, (3, 100))
    recording = from_mne(make_raw(x, ["C3", "X1", "LOC"], 100, types=["eeg", "eog", "eeg"]), DataSettings())
    assert eye_channels(recording.channel_names, recording.eog) == ("X1", "LOC")
    np.testing.assert_allclose(recording.signal * recording.gain, x)


@pytest.mark.parametrize(
    ("wanted", "names", "rows"),
    [
        (("T7", "P8", "Cz"), ("CZ", "EEG T6-REF", "T3"), (2, 1, 0)),
        (("T5", "T4"), ("T8", "P7"), (1, 0)),
        (("F7-T7", "T7-P7"), ("T3-T5", "F7-T3"), (1, 0)),
        (("T7", "T3"), ("T3", "T7"), (1, 0)),
    ],
)
def test_old_and_new_names_are_one_site(wanted, names, rows):
    assert find_channels(wanted, names, "") == rows


@pytest.mark.parametrize(("unit", "microvolts"), [("0", 1e6), ("-3", 1e3), ("-6", 1)])
def test_xdf_unit_as_a_power_of_ten(tmp_path, unit, microvolts):
    take = Take()
    write_xdf(tmp_path / "s1.xdf", take.x / microvolts, take.names, take.rate, take.events, unit=unit)
    take.read(tmp_path)
