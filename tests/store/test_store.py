import csv
import dataclasses
import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from eegjax import serialization
from eegjax.errors import UserError
from eegjax.results.record import COLUMNS
from eegjax.store.results import mend_record, read_record
from tests.data.common import snapshot
from tests.helpers import failing_reads
from tests.results.synthetic import member, members_scoring, write_run


def test_members_come_back_as_they_were_written(tmp_path):
    members = [
        member("01", validation=0.75),
        member("NA", seed=3, fold=1, n_test=37, epochs=5, validation=0.5),
        member("01", seed=1, validation=np.nan, epochs=0, failed_epoch=0),
    ]
    for written, read in zip(members, read_record(write_run(tmp_path, members)).members, strict=True):
        history = {key: curve.astype(np.float32) for key, curve in written.history.items()}
        np.testing.assert_equal(dataclasses.asdict(read), dataclasses.asdict(written) | {"history": history})
    header = (tmp_path / "results.csv").read_text().splitlines()[0]
    assert header.split(",") == list(COLUMNS)


def test_subjects_stay_text_and_are_no_formulas(tmp_path):
    names = ["01", "1", "NA", "nan", "1e3", "=1+1", "-1", "@x", "'quoted", 'a,"b"\nc', "x\r=1", " pad ", "被试"]
    results = read_record(write_run(tmp_path, members_scoring(dict.fromkeys(names, 0.8))))
    assert list(results.table["subject"].unique()) == list(results.ensemble["subject"]) == names
    with (tmp_path / "results.csv").open(newline="", encoding="utf-8") as file:
        assert not [row for row in csv.reader(file) if row[0][0] in "=+-@"]


def test_summary_averages_folds_then_subjects_and_deviates_over_seeds(tmp_path):
    scores = {("a", 0): [0.6, 0.8], ("a", 1): [0.8, 1.0], ("b", 0): [0.5], ("b", 1): [0.7]}
    members = [member(*key, fold, value) for key, folds in scores.items() for fold, value in enumerate(folds)]
    results = read_record(write_run(tmp_path, members))
    assert results.summary["accuracy_mean"] == pytest.approx(0.7)
    assert results.summary["accuracy_std"] == pytest.approx(np.std([0.6, 0.8], ddof=1))
    assert results.summary["n_params"] == 3820
    # Subject a is tested on 200 trials over its folds, which count as 122 since they share training; b on 100.
    assert dict(zip(results.table["subject"], results.table["chance_threshold"], strict=True)) == pytest.approx(
        {"a": 71 / 122, "b": 0.59}
    )


def test_a_failed_member_enters_no_mean(tmp_path):
    members = [*members_scoring([0.9]), member("02", 0, accuracy=0.5), member("02", 1, accuracy=0, failed_epoch=7)]
    results = read_record(write_run(tmp_path, members))
    assert results.table.iloc[-1][["accuracy", "kappa", "precision", "recall", "f1"]].isna().all()
    assert results.table.iloc[-1]["failed_epoch"] == 7
    assert [results.summary[key] for key in ("accuracy_mean", "accuracy_std", "n_failed")] == pytest.approx([0.7, 0, 1])
    assert results.ensemble.iloc[-1]["accuracy"] == 0.5


def test_summary_is_strict_json_when_every_member_failed(tmp_path):
    members = [member(failed_epoch=2), member(seed=1, probabilities=np.full((100, 2), np.nan))]
    write_run(tmp_path, members, n_params=np.int64(5), train_seconds=np.nan)
    summary = json.loads((tmp_path / "summary.json").read_text(), parse_constant=pytest.fail)
    assert (summary["accuracy_mean"], summary["accuracy_std"], summary["n_failed"]) == (None, None, 2)


def test_the_ensemble_averages_probabilities_beside_the_members(tmp_path):
    first, second = np.array([[0.9, 0.1], [0.6, 0.4]]), np.array([[0.4, 0.6], [0.1, 0.9]])
    members = [member(seed=0, n_test=2, probabilities=first), member(seed=1, n_test=2, probabilities=second)]
    summary = read_record(write_run(tmp_path, members)).summary
    assert (summary["accuracy_mean"], summary["ensemble_accuracy_mean"]) == (0.5, 1)

    members[1] = dataclasses.replace(members[1], test=np.array([8, 9]))
    assert read_record(write_run(tmp_path, members)).summary["ensemble_accuracy_mean"] is None


def test_an_interrupted_write_leaves_the_earlier_results(tmp_path, monkeypatch):
    def full_disk(*_):
        raise OSError("No space left on device")

    before = snapshot(write_run(tmp_path, [member()]))
    monkeypatch.setattr(serialization, "write_ragged", full_disk)
    with pytest.raises(OSError, match="No space"):
        write_run(tmp_path, members_scoring([0.6]))
    assert snapshot(tmp_path) == before


@pytest.mark.parametrize("name", ["config.json", "splits.npz", "predictions.npz", "history.npz"])
def test_a_damaged_or_missing_file_is_named(tmp_path, name):
    path = write_run(tmp_path, members_scoring([0.8, 0.7])) / name
    for content in (path.read_bytes()[:40], b"", b"[]"):
        path.write_bytes(content)
        with pytest.raises(UserError, match=name):
            read_record(tmp_path)
    path.unlink()
    with pytest.raises(UserError, match=name):
        read_record(tmp_path)


@pytest.mark.parametrize("name", ["results.csv", "ensemble.csv", "summary.json"])
def test_a_table_that_is_cut_anywhere_is_named_and_derived_again(tmp_path, name):
    members = [*members_scoring([0.8], validation=0.7), member("a/b", 0), member("a/b", 1, failed_epoch=3)]
    whole, path = read_record(write_run(tmp_path, members)), tmp_path / name
    content = path.read_bytes()
    for length in (0, 40, content.index(b"\n") + 1, content[:-2].rindex(b"\n") + 1, len(content) - 4):
        path.write_bytes(content[:length])
        with pytest.warns(UserWarning, match=name):
            derived = read_record(tmp_path)
        pd.testing.assert_frame_equal(derived.table, whole.table)
        pd.testing.assert_frame_equal(derived.ensemble, whole.ensemble)
        assert derived.summary["accuracy_mean"] == whole.summary["accuracy_mean"]
        assert path.read_bytes() == content[:length]
    mend_record(tmp_path, print)
    assert (tmp_path / f"damaged-{name}").read_bytes() == content[:-4]
    assert read_record(tmp_path, pytest.fail).table.equals(whole.table)


@pytest.mark.parametrize("name", ["config.json", "summary.json", "results.csv"])
def test_a_failure_to_read_is_no_damage(tmp_path, monkeypatch, name):
    before = snapshot(write_run(tmp_path, [member()]))
    with failing_reads(monkeypatch, name), pytest.raises(UserError, match=f"{name}.*Input/output"):
        mend_record(tmp_path, pytest.fail)
    assert snapshot(tmp_path) == before


def test_a_newer_format_is_refused(tmp_path):
    (tmp_path / "config.json").write_text('{"format_version": 4}')
    with pytest.raises(UserError, match=r"version 4"):
        read_record(tmp_path)


def test_results_load_without_the_slow_imports():
    code = "import sys, eegjax.cli.report; print(*sys.modules)"
    modules = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert not {"jax", "eegjax.data.trials", "mne", "scipy.stats", "sklearn", "matplotlib.pyplot"} & set(modules)


def test_array_files_hold_only_what_was_given_and_never_a_pickle(tmp_path):
    serialization.write_ragged(tmp_path / "a.npz", {"x": [np.arange(2)]})
    with np.load(tmp_path / "a.npz") as file:
        assert file.files == ["x", "x_offsets"]
    with pytest.raises(ValueError, match="objects"):
        serialization.write_ragged(tmp_path / "b.npz", {"x": [np.array([None])]})
    assert not (tmp_path / "b.npz").exists()
