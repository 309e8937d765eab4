"""The formats of further amplifiers, and layouts that laboratories save."""

import sys
from functools import partial

import mne
import numpy as np
import pytest

from eegjax.data.datasets.folder import find_files
from eegjax.data.datasets.listing import watched_files
from eegjax.data.settings import DEFAULT_PATTERN
from eegjax.errors import UserError
from eegjax.notes import Kind
from tests.data import amplifiers
from tests.data.common import kinds, load
from tests.data.standins import write_continuous
from tests.data.takes import CODES, Take, cells, struct_array, write_mat

needs_new_mne = pytest.mark.skipif(not mne.utils.check_version("mne", "1.13"), reason="it needs MNE 1.13")
WRITERS = {
    "Neuroscan": amplifiers.neuroscan,
    "EGI": amplifiers.egi,
    "EGI in counts": partial(amplifiers.egi, whole_numbers=True),
    "Persyst": amplifiers.persyst,
    "Nicolet": amplifiers.nicolet,
    "Nihon Kohden": amplifiers.nihon_kohden,
    "eXimia": amplifiers.eximia,
    "BCI2000": amplifiers.bci2000,
    "NEDF": amplifiers.nedf,
}


@pytest.mark.parametrize("maker", [pytest.param(m, marks=[needs_new_mne] * (m == "BCI2000")) for m in WRITERS])
def test_formats_of_makers(tmp_path, maker):
    if maker == "NEDF":
        pytest.importorskip("defusedxml")
    take = Take(range(60), 1450, (1, 2)) if maker == "eXimia" else Take()
    WRITERS[maker](tmp_path / "s1", take)
    assert Kind.SKIPPED_FILES not in kinds(take.check(load(tmp_path, **CODES), atol=0.06))


@pytest.mark.parametrize(("name", "package"), [("s1.cnt", "antio"), ("s1.nedf", "defusedxml")])
def test_a_missing_package_is_named(tmp_path, monkeypatch, name, package):
    monkeypatch.setitem(sys.modules, package, None)
    (tmp_path / name).write_bytes(b"RIFF")
    with pytest.raises(UserError, match=f"pip install {package}$"):
        load(tmp_path, **CODES)


def test_a_table_beside_a_foreign_dat_file_is_read(tmp_path):
    take = Take()
    write_continuous(tmp_path / "s1.csv", take.x, take.names, take.rate, take.events)
    (tmp_path / "s1.dat").write_text("other content")
    take.read(tmp_path)


def test_what_counts_as_a_recording(tmp_path):
    (tmp_path / "s1.mff").mkdir()
    for name in ("s1.mff/signal1.bin", "s1.mff/log.txt", "s2.dat", "s3.raw", "s4.data", "s5.eeg", "s5.vhdr"):
        (tmp_path / name).write_text("other content")
    assert [file.name for file in find_files(tmp_path, DEFAULT_PATTERN).tags] == ["s1.mff", "s5.vhdr"]
    assert list(find_files(tmp_path / "s1.mff", DEFAULT_PATTERN).tags) == [tmp_path / "s1.mff"]
    assert tmp_path / "s1.mff" / "signal1.bin" in watched_files(tmp_path)


@needs_new_mne
@pytest.mark.parametrize("old_files_stay", [False, True])
def test_renamed_brainvision_files(tmp_path, old_files_stay):
    take = Take()
    write_continuous(tmp_path / "pilot.vhdr", take.x, take.names, take.rate, take.events)
    for file in list(tmp_path.iterdir()):
        file.rename(file.with_stem("s1"))
    if old_files_stay:
        write_continuous(tmp_path / "pilot.vhdr", -take.x, take.names, take.rate, take.events[:2])
    take.read(tmp_path / "s1.vhdr")


@needs_new_mne
@pytest.mark.parametrize("by_channel", [True, False])
def test_brainvision_as_text(tmp_path, by_channel):
    take, header = Take(), tmp_path / "s1.vhdr"
    write_continuous(header, take.x, take.names, take.rate, take.events)
    text = (
        header.read_text("utf-8")
        .replace("=BINARY", "=ASCII")
        .replace("=MULTIPLEXED", "=VECTORIZED" * by_channel or "=MULTIPLEXED")
    )
    settings = "[ASCII Infos]\nDecimalSymbol=,\nSkipLines=1\nSkipColumns=1\n[Channel Infos]"
    header.write_text(text.replace("[Channel Infos]", settings), "utf-8")
    rows = ("first " + " ".join(f"{10 * value:.1f}" for value in row) for row in (take.x if by_channel else take.x.T))
    header.with_suffix(".eeg").write_text("\n".join(["title", *rows, ""]).replace(".", ","))
    take.read(tmp_path)


@pytest.mark.parametrize("form", ["III", "IV", "toolbox"])
def test_the_berlin_layout(tmp_path, form):
    take, sides = Take(rate=100), cells(["left", "foot"])
    nfo, cnt = {"fs": 100, "clab": cells(take.names)}, np.round(10 * take.x.T).astype("i2")
    variables = {
        "III": {"mrk": {"pos": [*take.cues + 1, 50], "y": [*take.codes, np.nan], "className": sides}, "nfo": nfo},
        "IV": {"mrk": {"pos": take.cues + 1, "y": 2 * take.codes - 3}, "nfo": nfo | {"classes": sides}},
        "toolbox": {
            "cnt": nfo | {"x": take.x.T},
            "mrk": {"time": 10.0 * (take.cues + 1), "y": np.eye(2)[take.codes - 1].T, "className": sides},
        },
    }[form]
    write_mat(tmp_path / "s1.mat", **{"cnt": cnt} | variables)
    for events in (("left", "foot"), (-1, 1) if form == "IV" else (1, 2)):
        assert take.check(load(tmp_path, events=events, window=(0, 1)), atol=0.06).channels == take.names


@pytest.mark.parametrize("epoched", [False, True])
def test_the_struct_of_eeglab_in_a_mat_file(tmp_path, epoched):
    take = Take(("C3", "Cz", "X1"))
    eeg = {"srate": 128.0, "chanlocs": struct_array(labels=take.names, type=["EEG", "", "EOG"])}
    if epoched:
        events = struct_array(type=take.codes, latency=65.0 + 192 * np.arange(6), epoch=np.arange(1, 7))
        eeg |= {"data": take.epochs(-0.5).transpose(1, 2, 0), "xmin": -0.5, "event": events}
    else:
        events = struct_array(type=[*take.codes, -99], latency=[*take.cues + 1.0, take.cues[0] + 9.5])
        eeg |= {"data": take.x, "xmin": 0, "event": events}
    write_mat(tmp_path / "s1.mat", cleaned=eeg)
    take.check(load(tmp_path, **CODES), kept=slice(0 if epoched else 1, None), rows=slice(2))


@pytest.mark.parametrize("time_first", [False, True])
def test_trials_of_different_lengths(tmp_path, time_first):
    take = Take()
    trials = [take.x[:, cue : cue + length] for cue, length in zip(take.cues, range(110, 230, 20), strict=True)]
    write_mat(tmp_path / "s1.mat", set={"eeg": cells([x.T if time_first else x for x in trials]), "y": take.codes})
    take.read(tmp_path, slice(1, None), sfreq=128)
    take.check(load(tmp_path, sfreq=128), (0, 110 / 128))


@pytest.mark.parametrize(
    ("signals", "labels", "subjects"),
    [
        ("s1_{}_X", "s1_{}_y", ("s1",)),
        ("s1_data_{}", "s1_Labels_{}", ("s1",)),
        ("s1_{}", "s1_{}_label", ("s1",)),
        ("s1/X_{}", "s1/y_{}", ("s1",)),
        ("{}/s1-epochs", "{}/s1-targets", ("s1",)),
        ("X_{}", "y_{}", ("1",)),
    ],
)
def test_pairs_of_npy_files(tmp_path, signals, labels, subjects):
    take = Take()
    for part, rows in (("train", slice(4)), ("test", slice(4, None))):
        (file := tmp_path / signals.format(part)).parent.mkdir(exist_ok=True)
        np.save(file, take.epochs()[rows])
        np.save(tmp_path / labels.format(part), take.codes[rows])
        np.save(file.with_name("sfreq"), 128)
    trials = load(tmp_path)
    order = np.argsort(trials.part == "test", kind="stable")
    np.testing.assert_allclose(trials.X[order], take.epochs(), atol=1e-4)
    assert trials.y[order].tolist() == (take.codes - 1).tolist()
    assert (trials.subjects, trials.sfreq, trials.part[order].tolist()) == (subjects, 128, ["train"] * 4 + ["test"] * 2)
    assert Kind.SKIPPED_FILES not in kinds(trials)


def test_pickled_labels_are_refused(tmp_path):
    np.save(tmp_path / "s1.npy", Take().epochs())
    np.save(tmp_path / "s1_y.npy", np.array([1, 2] * 3, object))
    with pytest.raises(UserError, match="unpickling"):
        load(tmp_path, sfreq=128)
