"""Different folders are different sessions, and one name can choose several."""

from pathlib import Path

import numpy as np
import pytest

from eegjax.data.datasets.folder import find_files
from eegjax.data.datasets.naming import guess_pattern
from eegjax.data.datasets.sessions import select_sessions
from eegjax.data.settings import DEFAULT_PATTERN
from eegjax.errors import UserError
from eegjax.splits.protocols import make_splits
from eegjax.splits.settings import SplitSettings
from tests.data.common import load

LAB = "offline/ses1 online/ses1 online/ses2"
IN_FOLDERS = "S{s}/{e}/run{r}.edf"
BIDS = "sub-{s}/ses-1/eeg/sub-{s}_ses-1_task-{e}_run-{r}_eeg.edf"


def tags_of(folder, template, sessions, pattern):
    """Returns the tags of each (subject, session, run). The pattern None is the one that inspect guesses."""
    names = {(s, e, r): Path(template.format(s=s, e=e, r=r)) for s in "45" for e in sessions.split() for r in "12"}
    for name in names.values():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).touch()
    found = find_files(folder, pattern or guess_pattern(list(names.values())))
    return {key: found.tags[folder / name] for key, name in names.items()}


@pytest.mark.parametrize("pattern", [None, DEFAULT_PATTERN])
@pytest.mark.parametrize(
    ("template", "sessions", "expected"),
    [
        (IN_FOLDERS, LAB, "offline/1 online/1 online/2"),
        (IN_FOLDERS, "offline/ses1 online/ses2", "offline/1 online/2"),
        (IN_FOLDERS, "offline online/ses1 online/ses2", "offline online/ses1 online/ses2"),
        (IN_FOLDERS, "day1/pre day1/post day2/pre", "1/pre 1/post 2/pre"),
        (IN_FOLDERS, "a/x/day1 a/y/day1 b/x/day1", "a/x/1 a/y/1 b/x/1"),
        (IN_FOLDERS, "pre1 post1 post2", "pre1 post1 post2"),
        ("{e}/name{s}/run{r}.edf", "calibration feedback", "calibration feedback"),
        ("S{s}_{e}_run{r}.edf", "offline_ses1 online_ses1 online_ses2", "offline/1 online/1 online/2"),
    ],
)
def test_guessed_patterns_keep_sessions_apart(tmp_path, template, sessions, expected, pattern):
    names = dict(zip(sessions.split(), expected.split(), strict=True))
    for (subject, session, run), tags in tags_of(tmp_path, template, sessions, pattern).items():
        assert (tags["subject"][-1], tags["session"], tags["run"][-1]) == (subject, names[session], run)


@pytest.mark.parametrize(
    ("template", "sessions", "pattern", "expected", "runs"),
    [
        (IN_FOLDERS, LAB, "S{subject}/*/ses{session}/run{run}.edf", "offline/1 online/1 online/2", "1 2"),
        (IN_FOLDERS, LAB, "S{subject}/{session}/*/run{run}.edf", LAB, "1 2"),
        (IN_FOLDERS, LAB, "S{subject}/**/run{run}.edf", LAB, "1 2"),
        ("S{s}/{e}/block{r}/eeg.edf", "a b", "S{subject}/**/*.edf", "a b", "block1 block2"),
        ("S{s}_{e}_run{r}.edf", "day1 day2", "S{subject}_*_run{run}.edf", "day1 day2", "1 2"),
        ("S{s}_{e}_run{r}.edf", "a_day1 b_day1", "S{subject}_*_day{session}_run{run}.edf", "1", "a/1 a/2 b/1 b/2"),
        (BIDS, "offline online", DEFAULT_PATTERN, "offline/1 online/1", "offline-1 offline-2 online-1 online-2"),
        ("{e}/sub-{s}_ses-1_run-{r}.edf", "a b", DEFAULT_PATTERN, "a/1 b/1", "1 2"),
        # Nothing is merged in these, so their names are those that the pattern gives.
        (IN_FOLDERS, "offline/ses1 online/ses2", "S{subject}/*/ses{session}/run{run}.edf", "1 2", "1 2"),
        ("group{s}/S{s}/day{e}/{r}.edf", "1 2", "*/S{subject}/day{session}/{run}.edf", "1 2", "1 2"),
        ("S{s}/day1/{e}_{r}/x.edf", "pre post", "S{subject}/day{session}/{label}_{run}/*.edf", "1", "1 2"),
        ("S{s}/day1/trial{e}/{r}.edf", "1 2", "S{subject}/day{session}/*/{run}.edf", "1", "1 2"),
        ("S{s}/day1/run{r}_{e}.edf", "a b", "S{subject}/day{session}/run{run}_*.edf", "1", "1 2"),
        (BIDS, "feet hands", DEFAULT_PATTERN, "1", "feet-1 feet-2 hands-1 hands-2"),
    ],
)
def test_wildcards_merge_nothing(tmp_path, template, sessions, pattern, expected, runs):
    tags = tags_of(tmp_path, template, sessions, pattern).values()
    assert {own["session"] for own in tags} == set(expected.split())
    assert {own["run"] for own in tags} == set(runs.split())


@pytest.mark.parametrize(
    ("names", "pattern"),
    [
        ("S1/day1/run1 S1/day2/run1 S1/day2/old/run1", "S{subject}/day{session}/run{run}"),
        ("anna/run1 ben/run1 calibration/run1", "{subject}/run{run}"),
        ("training/anna online/anna online/ben", "{session}/{subject}"),
        ("offline/rec_1412 offline/rec_1420 online/rec_1455", "{session}/{run}"),
    ],
)
def test_old_files_people_and_times_are_no_sessions(names, pattern):
    assert guess_pattern([Path(f"{name}.edf") for name in names.split()]) == f"{pattern}.edf"


@pytest.mark.parametrize(
    ("wanted", "held", "chosen"),
    [
        ("Online", "offline/1 online/1 online/2", "online/1 online/2"),
        ("online/2", "online/1 online/02 online/20", "online/02"),
        ("*/1", "offline/1 online/1 online/2", "offline/1 online/1"),
        ("feedback", "1/feedback feedback_2 no_feedback", "1/feedback feedback_2"),
        ("post", "post post2 post/again", "post post/again"),
        ("2", "offline/1 online/2", "online/2"),
    ],
)
def test_a_name_stands_for_its_sessions(wanted, held, chosen):
    assert select_sessions("key", (wanted,), held.split()) == tuple(chosen.split())


def test_a_number_that_two_sessions_have_is_refused():
    with pytest.raises(UserError, match=r"key.*offline/1, online/1"):
        select_sessions("key", ("1",), ["offline/1", "online/1"])


def test_one_key_tests_on_the_online_sessions_which_stay_apart(tmp_path):
    for seed, name in enumerate([*(f"S4/{own}" for own in LAB.split()), "S5/offline/ses1"]):
        (tmp_path / name).mkdir(parents=True)
        np.savez(tmp_path / name / "1", X=np.random.default_rng(seed).normal(0, 9, (4, 3, 20)), y=[0, 1, 1, 0], fs=20)
    keys = {"pattern": "S{subject}/*/ses{session}/{run}.npz"}
    assert load(tmp_path, subjects=(5,), **keys).session.tolist() == ["offline/1"] * 4
    assert load(tmp_path, subjects=(4,), sessions="online", **keys).session[::4].tolist() == ["online/1", "online/2"]
    trials = load(tmp_path, subjects=(4,), **keys)
    (split,) = make_splits(trials, SplitSettings(test_sessions="online"))
    assert (split.train.tolist(), split.test.tolist()) == ([*range(4)], [*range(4, 12)])
    assert [split.test[0] for split in make_splits(trials, SplitSettings("leave_session_out"))] == [0, 4, 8]


@pytest.mark.parametrize(
    ("names", "expected"),
    [
        ("test.npz train.npz", "1:test 1:train"),
        ("E.edf T.edf", "1:test 1:train"),
        ("Testing.edf Training.edf rest.edf", "1:test 1:train"),
        ("s1/E.edf s1/T.edf s1/rest.edf", "s1:test s1:train"),
        ("test/E.edf train/E.edf rest.edf", "E:test E:train"),
        ("d.npy e.npy t.npy", "d: e: t:"),
        ("D/1.edf E/1.edf T/1.edf", "D: E: T:"),
        ("s1/d.edf s1/e.edf s1/f.edf", "s1: s1: s1:"),
    ],
)
def test_parts_are_no_subjects_and_lettered_names_are_no_parts(tmp_path, names, expected):
    for name in names.split():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).touch()
    found = find_files(tmp_path, DEFAULT_PATTERN).tags.values()
    assert [f"{tags['subject']}:{tags['part']}" for tags in found] == expected.split()
