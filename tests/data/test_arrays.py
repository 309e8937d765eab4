import itertools
import shutil

import numpy as np
import pytest
import scipy.io

from eegjax.errors import UserError
from eegjax.notes import Kind
from tests.data import standins
from tests.data.common import NAMES, facts, load

X = np.random.default_rng(0).normal(0, 10, (8, 3, 100)).astype(np.float32)
Y = np.array([0, 1, 1, 0, 1, 0, 0, 1])
WRITERS = {
    "npz": lambda path, **variables: np.savez(path.with_suffix(".npz"), **variables),
    "v5": lambda path, **variables: scipy.io.savemat(path.with_suffix(".mat"), variables),
    "v7.3": lambda path, **variables: standins.write_mat73(path.with_suffix(".mat"), **variables),
}


def save(folder, name="s1_train", **changes):
    variables = {"X": X, "y": Y, "sfreq": 100} | changes
    (folder / name).parent.mkdir(exist_ok=True, parents=True)
    np.savez(folder / name, **{key: value for key, value in variables.items() if value is not None})


@pytest.mark.parametrize("order", [(0, 1, 2), (0, 2, 1), (2, 1, 0), (1, 2, 0)])
@pytest.mark.parametrize("writer", WRITERS)
def test_usual_names_and_axis_orders(tmp_path, writer, order):
    WRITERS[writer](tmp_path / "s1_train", data=X.transpose(order), label=Y[:, None] + 1.0, fs=100)
    trials = load(tmp_path)
    np.testing.assert_array_equal(trials.X, X)
    assert (trials.y.tolist(), trials.classes, trials.sfreq) == (Y.tolist(), ("1", "2"), 100)
    assert (trials.X.dtype, trials.y.dtype) == (np.float32, np.int32)


@pytest.mark.parametrize("order", list(itertools.permutations(range(3))))
def test_any_axis_order_can_be_stated(tmp_path, order):
    save(tmp_path, X=X.transpose(order))
    np.testing.assert_array_equal(load(tmp_path, axes=[("trial", "channel", "time")[i] for i in order]).X, X)


@pytest.mark.parametrize(
    "y", [np.array(["left", "right"])[Y], np.array([b"a", b"b"])[Y], 2 * Y - 1, np.eye(2)[Y], Y > 0]
)
def test_kinds_of_labels(tmp_path, y):
    save(tmp_path, y=y)
    assert load(tmp_path).y.tolist() == Y.tolist()


def test_a_struct_with_text_labels_and_channel_names(tmp_path):
    labels, names = np.array(["feet", "tongue"], object)[Y], np.array(["C3", "VEOG", "C4"], object)
    scipy.io.savemat(tmp_path / "s1_train.mat", {"EEG": {"data": X.T, "labels": labels, "srate": 100, "clab": names}})
    trials = load(tmp_path)
    np.testing.assert_array_equal(trials.X, X[:, [0, 2]])
    assert (trials.channels, trials.classes, trials.y.tolist()) == (("C3", "C4"), ("feet", "tongue"), Y.tolist())


def test_both_parts_or_several_subjects_in_one_file(tmp_path):
    np.savez(tmp_path / "a.npz", X_train=X[:6], y_train=Y[:6], X_test=X[6:], y_test=Y[6:], fs=100)
    assert load(tmp_path / "a.npz").part.tolist() == ["train"] * 6 + ["test"] * 2
    assert len(load(tmp_path / "a.npz", part="train")) == 6
    save(tmp_path, "b", subject=np.repeat([1, 2], 4))
    np.testing.assert_array_equal(load(tmp_path / "b.npz", subjects=(2,)).X, X[4:])


def test_classes_match_by_name_across_files(tmp_path):
    save(tmp_path, classes=["left", "right"])
    save(tmp_path, "s2_train", y=2 - Y, classes=["Right", "Left"])
    assert load(tmp_path).y.tolist() == 2 * Y.tolist()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"X": np.where(np.arange(8)[:, None, None] == 2, np.nan, X)}, "ch1.*NaN.*trial 3"),
        ({"y": Y[:7]}, "7 labels"),
        ({"y": np.where(Y, np.nan, 1)}, "trial 2.*NaN"),
        ({"y": None}, r"data\.label_key"),
        ({"labels": 1 - Y}, r"y.*labels.*data\.label_key"),
        ({"data": X}, r"X.*data.*data\.signal_key"),
        ({"sfreq": None}, r"data\.sfreq"),
        ({"X": np.ones((8, 8, 100))}, r"data\.axes"),
        ({"X": np.ones((8, 64, 80))}, r"data\.axes"),
        ({"y": Y[:3]}, r"3 labels.*data\.axes"),
        ({"channels": NAMES[:2]}, "2 channels"),
        ({"X": X * 1j}, "complex64"),
    ],
)
def test_bad_arrays_name_file_and_cause(tmp_path, changes, message):
    save(tmp_path, **changes)
    with pytest.raises(UserError, match=rf"s1_train\.npz.*{message}"):
        load(tmp_path)


def test_one_class_and_shifted_test_labels_are_refused(tmp_path):
    save(tmp_path, y=0 * Y)
    with pytest.raises(UserError, match=r"'0'.*data\.label_key"):
        load(tmp_path)
    save(tmp_path)
    save(tmp_path, "s1_test", y=Y + 1)
    with pytest.raises(UserError, match=r"class 2.*data\.events"):
        load(tmp_path)


def test_nothing_is_unpickled(tmp_path):
    class Trap:
        def __reduce__(self):
            return open, (str(tmp_path / "unpickled"), "w")

    save(tmp_path, extra=np.array([Trap()]))
    assert len(load(tmp_path)) == 8
    save(tmp_path, y=np.array([Trap()] * 8))
    with pytest.raises(UserError, match=r"'y'.*unpickl"):
        load(tmp_path)
    assert not (tmp_path / "unpickled").exists()


@pytest.mark.parametrize("writer", WRITERS)
@pytest.mark.parametrize("share", [0, 0.5])
def test_a_truncated_file_is_named(tmp_path, writer, share):
    WRITERS[writer](tmp_path / "s1_train", y=Y, fs=100, X=X)
    (path,) = tmp_path.iterdir()
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    with pytest.raises(UserError, match=rf"{path.name}.*(truncated|empty)"):
        load(tmp_path)


def test_volts_warn_and_can_be_declared(tmp_path):
    save(tmp_path, X=X * 1e-6)
    assert facts(load(tmp_path), Kind.IMPLAUSIBLE_AMPLITUDE, "microvolts") == [pytest.approx(1e-5)]
    trials = load(tmp_path, unit="V")
    np.testing.assert_allclose(trials.X, X, rtol=1e-6)
    assert not trials.notes


def test_unnamed_channels_can_be_named_or_picked(tmp_path):
    save(tmp_path)
    save(tmp_path, "s1_test")
    assert load(tmp_path, channels=NAMES).channels == NAMES
    np.testing.assert_array_equal(load(tmp_path, channels=("ch3", "ch1")).X[8:], X[:, [2, 0]])


def test_strays_are_listed_and_numbers_find_subjects(tmp_path):
    for name in ("09_train", "09_test", "10_train", "old/09_train"):
        save(tmp_path, name)
    for name in ("notes.txt", "09_train.pkl", "._09_train.npz"):
        (tmp_path / name).write_text("not data")
    trials = load(tmp_path, subjects=(9,))
    assert (trials.subjects, len(trials)) == (("09",), 16)
    assert facts(trials, Kind.SKIPPED_FILES, "n") == [3]
    assert all(name in trials.notes[0] for name in ("09_train.pkl", "notes.txt", "old"))
    with pytest.raises(UserError, match=r"data\.subjects.* 3.*09, 10"):
        load(tmp_path, subjects=(3,))


@pytest.mark.parametrize(
    "pattern", ["{subject}_{split}.*", "B{subject:2}{session:2}{split}.mat", "B{subject}0{session}{split}.mat"]
)
def test_competition_names(tmp_path, pattern):
    for subject, session in itertools.product(("01", "10"), ("01T", "02T", "04E")):
        scipy.io.savemat(tmp_path / f"B{subject}{session}.mat", {"data": X.T, "label": Y[:, None] + 1})
    trials = load(tmp_path, pattern=pattern, sfreq=250)
    assert trials.subjects == ("01", "10")
    assert trials.part[:24:8].tolist() == ["train", "train", "test"]
    assert [int(session) for session in trials.session[:24:8]] == [1, 2, 4]
    (tmp_path / "B0104E.mat").write_text("never opened")
    assert len(load(tmp_path, pattern=pattern, sfreq=250, part="train")) == 32


def test_a_missing_session_is_an_error(tmp_path):
    for name in ("B0101T", "B0102T", "B0201T"):
        save(tmp_path, name)
    with pytest.raises(UserError, match=r"Subject 02.*session 02"):
        load(tmp_path)
    with pytest.raises(UserError, match=r"data\.sessions.* 2.*subject 02"):
        load(tmp_path, sessions=(1, 2))


def test_folders_in_patterns_and_names_without_split(tmp_path):
    save(tmp_path, "a/anna/day 1/run2")
    trials = load(tmp_path / "a", pattern="{subject}/day {session}/run{run}.*")
    assert (trials.subject[0], trials.session[0], trials.run[0], trials.part[0]) == ("anna", "1", "2", "")
    save(tmp_path, "b/anna")
    (tmp_path / "b/results.csv").write_text("a,b\n1,2\n")
    assert load(tmp_path / "b").subjects == ("anna",)


def test_folder_mistakes(tmp_path):
    with pytest.raises(UserError, match=r"data\.path.*missing"):
        load(tmp_path / "missing")
    with pytest.raises(UserError, match=r"data\.pattern"):
        load(tmp_path)
    save(tmp_path)
    with pytest.raises(UserError, match=r"data\.pattern.*\{subjekt\}"):
        load(tmp_path, pattern="{subjekt}.npz")
    shutil.copy(tmp_path / "s1_train.npz", tmp_path / "s1_train.mat")
    with pytest.raises(UserError, match=r"s1_train\.mat.*s1_train\.npz"):
        load(tmp_path)
