import os
import subprocess
import sys
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
import scipy.linalg

from eegjax.data.positions import electrode_positions
from eegjax.errors import UserError
from tests.data import standins
from tests.data.common import load


def test_the_cache_gives_the_same_trials_without_reading(tmp_path, monkeypatch):
    (standins.write_npz(tmp_path) / "stray.doc").touch()
    first = load(tmp_path)
    monkeypatch.setattr("eegjax.data.loading.load.open_source", None)
    second = load(tmp_path, scale="trial")
    for name, value in vars(first).items():
        np.testing.assert_equal(getattr(second, name), value)
    assert second.notes


def test_the_cache_notices_changes(tmp_path):
    first = load(standins.write_npz(tmp_path))
    assert load(tmp_path, band=(4, 30)).fingerprint() != first.fingerprint()
    file = tmp_path / "1_test.npz"
    status = file.stat()
    file.write_bytes((tmp_path / "2_test.npz").read_bytes())
    os.utime(file, ns=(status.st_atime_ns, status.st_mtime_ns))
    assert load(tmp_path).fingerprint() != first.fingerprint()
    assert load(standins.write_npz(tmp_path, subjects=("3",))).subjects == ("1", "2", "3")


def test_a_damaged_or_unwritable_cache_is_no_error(tmp_path, monkeypatch):
    first = load(standins.write_npz(tmp_path))
    (file,) = Path(os.environ["EEGJAX_CACHE"]).rglob("*.npz")
    content = file.read_bytes()
    for damaged in (content[:999], content[:9000] + bytes(8) + content[9008:], b""):
        file.write_bytes(damaged)
        assert load(tmp_path).fingerprint() == first.fingerprint()
    monkeypatch.setenv("EEGJAX_CACHE", str(file))
    assert load(tmp_path).fingerprint() == first.fingerprint()


def test_processes_share_a_cache_and_a_warm_load_imports_little(tmp_path):
    standins.write_npz(tmp_path)
    script = """
import sys
from eegjax.data.loading.load import *
print(read_trials(DataSettings(path=sys.argv[1]), PreprocessSettings(band=eval(sys.argv[2]))).fingerprint())
print([name for name in ("jax", "mne", "moabb", "pandas", "scipy.signal", "sklearn") if name in sys.modules])
"""
    expected = load(tmp_path, band=(4, 30)).fingerprint()
    commands = [[sys.executable, "-c", script, tmp_path, band] for band in ("None", "None", "4,30")]
    processes = [subprocess.Popen(command, stdout=subprocess.PIPE, text=True) for command in commands]
    first, second, warm = (process.communicate()[0].split("\n") for process in processes)
    assert first[0] == second[0] == load(tmp_path).fingerprint()
    assert warm[:2] == [expected, "[]"]


def test_data_beyond_memory_is_refused_after_one_file(tmp_path, monkeypatch):
    standins.write_npz(tmp_path, subjects=range(20), trials=40)
    (tmp_path / "0_train.npz").write_bytes(bytes((tmp_path / "0_test.npz").stat().st_size))
    monkeypatch.setattr("eegjax.memory.available_bytes", lambda: 1_000_000)
    with pytest.raises(UserError, match=r"7\.7 MB.*data\.subjects"):
        load(tmp_path)
    monkeypatch.setattr("eegjax.memory.available_bytes", lambda: 1000)
    with pytest.raises(UserError, match=r"0_test\.npz.*0\.2 MB"):
        load(tmp_path)


def test_peak_memory_stays_below_three_times_the_trials(tmp_path):
    standins.write_npz(tmp_path, subjects=range(12), seconds=20)
    # The first load of a process imports libraries, whose memory is not that of loading.
    load(tmp_path, subjects=("0",))
    tracemalloc.start()
    trials = load(tmp_path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 3 * trials.X.nbytes


def test_simulated_subjects_are_independent_and_decodable_but_not_perfectly():
    trials = load(name="simulated", band=(8, 30))
    alone = load(name="simulated", band=(8, 30), subjects=("03",))
    assert trials.simulated and trials.X.shape == (640, 12, 384)
    assert alone.subjects == ("3",) and alone.fingerprint() == trials.fingerprint(trials.subject == "3")
    from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

    scores = []
    for subject in trials.subjects:
        own = trials.take(trials.subject == subject)
        train, covariances = own.part == "train", own.X @ own.X.transpose(0, 2, 1)
        left, right = (covariances[train & (own.y == label)].mean(axis=0) for label in (0, 1))
        assert left[8, 8] / left[4, 4] < right[8, 8] / right[4, 4]  # The left hand weakens C4 against C3.
        filters = scipy.linalg.eigh(left, left + right)[1][:, [0, 1, -2, -1]]
        features = np.log((filters.T @ own.X).var(axis=-1))
        lda = LinearDiscriminantAnalysis().fit(features[train], own.y[train])
        scores.append(lda.score(features[~train], own.y[~train]))
    assert 0.7 < np.mean(scores) < 0.99


def test_positions_ignore_case_and_unknown_names():
    info = electrode_positions(["c3", "CB1", "FCZ", "C4"])
    assert info.ch_names == ["c3", "FCZ", "C4"]
    assert info["chs"][0]["loc"][0] < -0.05 < 0.05 < info["chs"][2]["loc"][0]
    assert electrode_positions(["ch1", "ch2"]) is None
