"""What counts as EEG, and the names and units of channels."""

import numpy as np
import pytest

from eegjax.errors import UserError
from eegjax.notes import Kind
from tests.data import standins
from tests.data.common import facts, kinds, load
from tests.data.takes import CODES, UNIX, Take, cells, write_mat, write_table

DEVICE_NAMES = [
    "AUX_L",
    "Left AUX",
    "Gyroscope Z",
    "AccX",
    "acc_y",
    "MOT.Q1",
    "Magnetometer1",
    "CQ.C3",
    "EQ_Overall",
    "HSI_Cz",
    "Impedance C4",
    "POW.C3.Alpha",
    "Beta_C4",
    "lowGamma",
    "Attention",
    "Battery Level",
    "Validation",
    "RSSI",
    "PPG2",
    "Packet No",
    "TIME_STAMP_ms",
    "x_dir",
    "Erg1",
    "Plet",
    "DC01",
    "Analog 2",
    "DRL",
]


def device_values(take):
    return {
        "u": take.t * 3 + 17,
        "v": take.n % 100,
        "w": take.held(0, 5, 200),
        "j": take.held(0, 900, 16) / 9,
        "k": take.noise(0.98, 0.01),
        "l": np.full(len(take.n), 1),
        "m": 90 - take.n // 700,
        "o": take.rng.integers(0, 2, len(take.n)),
    }


def write(folder, ending, take, others):
    names, x = (*take.names, *others), np.vstack([take.x, *others.values()])
    if ending == "npz":
        epochs = np.stack([x[:, cue : cue + 128] for cue in take.cues])
        np.savez(folder / "s.npz", X=epochs, y=take.codes, fs=128, channels=names)
    else:
        standins.write_continuous(folder / f"s.{ending}", x, names, 128, take.events)


@pytest.mark.parametrize("ending", ["csv", "edf", "fif", "xdf", "npz"])
@pytest.mark.parametrize("by", ["name", "content"])
def test_other_channels_are_left_out_listed_and_can_be_picked(tmp_path, ending, by):
    take = Take()
    others = {name: take.noise(0, 10) for name in DEVICE_NAMES} if by == "name" else device_values(take)
    write(tmp_path, ending, take, others)
    trials = take.read(tmp_path)
    assert trials.channels == take.names and list(others) in facts(trials, Kind.LEFT_OUT_CHANNELS, "channels")
    picked = list(others)[2]
    np.testing.assert_allclose(
        load(tmp_path, channels=("C3", picked), **CODES).X[0, 1], others[picked][256:384], atol=0.01
    )


@pytest.mark.parametrize("ending", ["csv", "edf", "npz"])
@pytest.mark.parametrize(
    "names",
    [
        ("A1", "M2", "T3", "Iz", "Nz", "FFC1h", "Fp1-F7", "CB1"),
        ("E1", "E65", "B12", "EEG 7", "Ch 5", "Channel_2", "EXG Channel 0", "9"),
        ("Temporal left", "Frontal", "Ear R", "L4", "Stirn", "左", "in-ear", "RAW_TP9"),
    ],
)
def test_electrodes_stay_whatever_their_name_and_state(tmp_path, ending, names):
    take = Take([name for name in names if ending != "edf" or name.isascii()])
    take.x[1] += 4000 + 150 * take.t  # drifting
    take.x[2, 300:2000] = 200  # at the end of its range for most of the time
    take.x[3] = (take.x[3] / 8).round() * 8  # coarse
    take.x[4] *= 30  # loose
    write(tmp_path, ending, take, {})
    assert load(tmp_path, **CODES).channels == take.names


def test_a_dead_electrode_is_kept_and_noted(tmp_path):
    take = Take(("ch1", "ch2", "ch3"))
    take.x[2] = 0
    write(tmp_path, "csv", take, {"Battery": np.full(len(take.n), 80)})
    assert facts(take.read(tmp_path), Kind.FLAT_CHANNELS, "channels") == [["ch3"]]


def test_a_file_without_a_name_like_eeg_is_read_with_a_note(tmp_path):
    take = Take(("Analog 1", "Analog 2"))
    write(tmp_path, "edf", take, {})
    assert Kind.GUESSED_CHANNELS in kinds(take.read(tmp_path))


@pytest.mark.parametrize("motion", ["g", "still", "with a gyroscope"])
def test_a_boards_channels_count_from_one_without_a_header(tmp_path, motion):
    take = Take([f"ch{i}" for i in range(1, 5)], rate=200)
    after = {axis: take.noise(0.5, 0.02) * (motion != "still") for axis in "xyz"}
    after |= {f"g{axis}": take.noise(0, 4) for axis in "xyz" if motion == "with a gyroscope"}
    columns = {"n": take.n % 201, **take.signals, **after, "t": UNIX + take.n // 10 / 20, "m": take.pulses()}
    write_table(tmp_path / "s.txt", columns, sep="\t", header=False)
    with pytest.raises(UserError, match=rf"data\.label_key.*{len(columns)} \("):
        load(tmp_path, **CODES)
    keys = CODES | {"label_key": str(len(columns))}
    assert take.read(tmp_path, **keys).channels == take.names
    take.check(load(tmp_path, channels=("ch3", "ch1"), **keys), rows=[2, 0])
    assert take.read(tmp_path, channels=("Fp1", "Fp2", "O1", "O2"), **keys).channels == ("Fp1", "Fp2", "O1", "O2")


@pytest.mark.parametrize(
    ("names", "asked"),
    [
        (("EXG Channel 0", "EXG Channel 1", "EXG Channel 2"), "ch3"),
        (("Channel 01", "Channel 02", "Channel 03"), "ch3"),
        (("RAW_TP9", "RAW_AF7", "RAW_AF8"), "af8"),
        (("C3-A2", "Cz-A2", "C4-A1"), "C4"),
    ],
)
def test_channels_are_found_under_their_decorations(tmp_path, names, asked):
    take = Take(names)
    write(tmp_path, "csv", take, {})
    take.check(load(tmp_path, channels=(asked,), **CODES), rows=[2])


def test_boards_that_count_from_zero_and_from_one_are_aligned(tmp_path):
    take = Take(("ch1", "ch2", "ch3"))
    standins.write_continuous(tmp_path / "a.csv", take.x, take.names, 128, take.events)
    standins.write_continuous(tmp_path / "b.csv", take.x, ("ch0", "ch1", "ch2"), 128, take.events)
    trials = load(tmp_path, **CODES)
    take.check(trials.take(trials.subject == "b"))


MICRO = [b"uv", b"UV", b"\xb5V", "µV".encode(), "μV".encode(), b"\x83\xcaV", b"\xe6V", b"microV", b"uVolt", b"uV\0\0"]


@pytest.mark.parametrize("ending", ["edf", "gdf", "vhdr"])
def test_units_in_any_spelling_and_encoding(tmp_path, ending):
    take = Take()
    path = standins.write_continuous(tmp_path / f"s.{ending}", take.x, take.names, 128, take.events)
    content = path.read_bytes()
    for unit, factor in {**dict.fromkeys(MICRO, 1), b"mv": 1e3, b"MV": 1e3, b"nV": 1e-3, b"Volt": 1e6}.items():
        if ending == "vhdr":
            path.write_bytes(content.replace(",µV".encode(), b"," + unit.strip(b"\0")))
        else:
            path.write_bytes(content.replace(b"uV      ", unit.ljust(8)))
        trials = load(tmp_path, **CODES)
        np.testing.assert_allclose(trials.X / factor, take.epochs(), atol=0.01, err_msg=str(unit))


@pytest.mark.parametrize("heading", ["{} (mv)", "{} [millivolts]", "{}_mV", "{} in mV", "{}, mV", "{} / mV"])
def test_units_in_headings(tmp_path, heading):
    take = Take()
    columns = {heading.format(name): row / 1e3 for name, row in take.signals.items()}
    assert (
        take.read(write_table(tmp_path / "s.csv", {"t": take.t, **columns, "y": take.pulses()})).channels == take.names
    )


def test_units_in_titles_streams_and_variables(tmp_path):
    take = Take()
    columns = {**{name: row / 1e6 for name, row in take.signals.items()}, "y": take.pulses()}
    take.read(write_table(tmp_path / "a/s.csv", columns, title="# fs = 128\n# Unit: Volts\n"))
    standins.write_xdf(tmp_path / "s.xdf", take.x / 1e3, take.names, 128, take.events, "MilliVolts")
    take.read(tmp_path / "s.xdf")
    X = take.epochs() / [[1e3], [1], [1e6]]
    units = {"channels": cells(take.names), "units": cells(["mV", "μV", "volt"])}
    take.read(write_mat(tmp_path / "b/s.mat", X=X, y=take.codes, fs=128, **units))


def test_names_in_utf_8_or_padded_with_zeros(tmp_path):
    take = Take(("Schlaefe", "C3", "C4"))
    path = standins.write_continuous(tmp_path / "s.edf", take.x, take.names, 128, take.events)
    path.write_bytes(path.read_bytes().replace(b"Schlaefe", "Schläfe".encode()).replace(b"C3    ", b"C3\0\0\0\0"))
    assert take.read(tmp_path).channels == ("Schläfe", "C3", "C4")
