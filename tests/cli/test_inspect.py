import re

import mne
import numpy as np
import pandas as pd
import pytest

import eegjax
from eegjax.data.datasets.naming import guess_pattern
from eegjax.data.datasets.patterns import match_name
from eegjax.data.events.cues import Schedule, guess_cues
from tests.data import standins
from tests.data.takes import Take, write_table

TAKE = Take(codes=(1, 2, 2, 1, 2, 1, 1, 2))


@pytest.fixture
def inspect(cli, tmp_path_factory):
    """Runs the command, and returns its output, the trials of the config that it prints, and that config's file."""

    def run(folder, *flags):
        text, file = cli.run("inspect", folder, *flags), tmp_path_factory.mktemp("config") / "proposed.py"
        file.write_text(text[text.index("import eegjax") :], encoding="utf-8")
        return text, eegjax.load_trials(file), file

    return run


def edf(path, events=TAKE.events, take=TAKE, **options):
    standins.write_edf(path, take.x, take.names, take.rate, events, **options)


@pytest.mark.slow
def test_the_printed_config_trains_unedited(tmp_path, inspect, cli):
    events = [(10, "start"), *TAKE.events, *((cue - 60, "55") for cue in TAKE.cues)]
    for seed, name in enumerate(["anna/day1/a", "anna/day2/b", "ben/day1/c"]):
        edf(tmp_path / "data" / f"{name}.edf", events, Take(codes=TAKE.codes, seed=seed), unit="V")
    (tmp_path / "data/photo.jpg").touch()
    write_table(tmp_path / "data/anna/day1/log.csv", {"a": [1, 2], "b": [3, 4]})
    small = [f"--config.model.{key}=2" for key in ("filters", "maps", "temporal_size", "separable_size")]
    text, trials, file = inspect(tmp_path / "data", "--config.seeds=0", "--config.train.epochs", "1", *small)
    for expected in (
        "anna, ben",
        "128 Hz",
        "C3, Cz, C4",
        "'1' × 4",
        "photo.jpg",
        "implausible",
        "55, start",
    ):
        assert expected in text
    assert trials.subjects == ("anna", "ben") and set(trials.session) == {"1", "2"}
    TAKE.check(trials.take(range(8)), (0, 3))
    cli.run("train", "--config", file, "--workdir", tmp_path / "run")
    assert len(eegjax.restore(tmp_path / "run").results) == 2 * 4


def test_flags_are_obeyed_and_checked(tmp_path, inspect, cli):
    for name in ("x-7", "x-8"):
        edf(tmp_path / f"{name}.edf")
    flags = ["--config.data.pattern=x-{subject}.edf", "--config.data.subjects=8", "--config.data.window=(0,2)"]
    text, trials, _ = inspect(tmp_path, *flags, "--config.data.events=2,1")
    assert (trials.subjects, trials.classes, trials.X.shape[-1]) == (("8",), ("2", "1"), 256) and "x-7" not in text
    assert "data.window" in cli.refused("inspect", tmp_path, "--config.data.windw=(0,1)")
    assert "data.path" in cli.refused("inspect", tmp_path, "--config.data.path=elsewhere")
    assert str(tmp_path / "missing") in cli.refused("inspect", tmp_path / "missing")


def test_metadata_is_shown_and_taken_where_events_are_all_alike(tmp_path, inspect):
    metadata = pd.DataFrame({"block": [1, 2] * 4, "rt": TAKE.rng.random(8), "hand": TAKE.words})
    info = mne.create_info(list(TAKE.names), 128, "eeg")
    mne.EpochsArray(TAKE.epochs() / 1e6, info, metadata=metadata, verbose="error").save(tmp_path / "s-epo.fif")
    text, trials, _ = inspect(tmp_path)
    assert "block: '1' × 4" in text and "preprocess.sfreq = 256" in text
    assert TAKE.check(trials).classes == ("left", "right")


def test_the_cues_are_told_from_key_presses_in_another_stream(tmp_path, inspect):
    keys = [
        (1000 + cue / 128 + TAKE.rng.uniform(0.3, 1.5), str(3 - code))
        for cue, code in zip(TAKE.cues, TAKE.codes, strict=True)
    ]
    streams = {"A": keys, "B": [(1000 + at / 128, code) for at, code in TAKE.events]}
    standins.write_xdf(tmp_path / "s.xdf", TAKE.x, TAKE.names, 128, [], streams=streams)
    TAKE.check(inspect(tmp_path)[1], (0, 3))


def test_classes_in_names_and_trials_of_unequal_length(tmp_path, inspect):
    for number, word in enumerate(np.array(["open", "shut"])[TAKE.codes - 1]):
        x = TAKE.epochs(0, 2 + number / 8)[number]
        write_table(
            tmp_path / f"P01/{word}/{number}.csv",
            {"t": np.arange(x.shape[1]) / 128} | dict(zip(TAKE.names, x, strict=True)),
        )
    TAKE.check(inspect(tmp_path)[1], (0, 2), np.argsort(TAKE.codes, kind="stable"))


def test_files_that_differ_get_what_they_share(tmp_path, inspect):
    edf(tmp_path / "a.edf")
    other = Take(("C4", "C3"), 256, TAKE.codes)
    edf(tmp_path / "b.edf", other.events, other)
    TAKE.check(inspect(tmp_path)[1].take(range(8)), (0, 3), rows=[0, 2])


def test_subjects_inside_files_a_damaged_file_and_cut_lists(tmp_path, inspect, cli):
    for seed, part in enumerate(("train", "test")):
        np.savez(
            tmp_path / f"all_{part}",
            X=np.random.default_rng(seed).normal(0, 10, (80, *TAKE.epochs(0, 2).shape[1:])),
            y=[0, 1] * 40,
            fs=128,
            subject=np.arange(80) // 2,
        )
    text, trials, _ = inspect(tmp_path)
    assert re.search(r"\(40\): 0, 1, .* 29 \w+ 10\b", text) and len(trials.subjects) == 40
    assert "split.name" not in text.partition("get_config")[2]
    (tmp_path / "all_test.npz").write_text("damaged")
    text = cli.run("inspect", tmp_path)
    assert re.search(r"all_test\.npz.*damaged", text) and re.search("80 epochs.*256 samples", text)


def schedule(*trial, trials=24, others=()):
    """Each of `trial` is the seconds into it, their spread, and its alternatives with their shares."""
    rng, events = np.random.default_rng(0), list(others)
    for start in 10 + np.cumsum(rng.uniform(7, 8, trials)):
        for at, spread, labels in trial:
            if label := rng.choice(labels.split(",")):
                events.append((start + at + rng.uniform(0, spread), label))
    return Schedule(np.array([label for _, label in sorted(events)]), np.array([time for time, _ in sorted(events)]))


RARE = [(0, "90"), (1, "91"), (100, "90"), (101, "91"), (300, "99")]


@pytest.mark.parametrize(
    ("events", "cues"),
    [
        (schedule((0, 0, "10"), (1, 1, "1,2,3"), (3, 0, "20"), (6, 0, "30"), others=RARE), "1,2,3"),
        (schedule((0, 0, "10"), (0, 0, "5,,,,"), (2, 0, "1,2"), (2.5, 1, "7,7,8"), (5, 0, "40,41")), "1,2"),
        (schedule((0, 0, "1,2"), (4, 0, "9"), others=RARE), "1,2"),
        (schedule((0, 0, "T0"), (4, 0, "T1,T2")), "T1,T2"),
        (schedule((0, 0, "1,2"), (0.4, 0.5, "11,12,12,")), "1,2"),
        (schedule((0, 0, "1,1,1,1,1,2"), trials=100, others=RARE), "1,2"),
        (schedule((0, 0, "go,stop")), "go,stop"),
        (schedule((0, 0, "left,right,rest"), others=[(0, "Start"), (1, "baseline_1")]), "left,rest,right"),
        (schedule((0, 0, "0,1,2")), "0,1,2"),
        (schedule((0, 0, "1,2"), (0.01, 0, "0"), (1, 0, "5"), (1.01, 0, "0")), "1,2"),
        (schedule((0, 0, "x"), (1, 0, ",".join(map(str, range(1, 41)))), trials=400), ",".join(map(str, range(1, 41)))),
    ],
)
def test_cues_are_told_from_bookkeeping(events, cues):
    assert guess_cues([events]) == tuple(cues.split(","))


@pytest.mark.parametrize(
    "template",
    [
        "{s}/{e}/{r}.edf",
        "study/S{s}/Session_{e}/eeg/Block{r}_raw.fif",
        "day{e}/participant_{s}/run-{r}.csv",
        "Subj{s}_Sess{e}_R{r}.bdf",
        "P{s}/2024-03-0{e}/OpenBCI-RAW-2024-03-0{e}_1{r}-00-00.txt",
        "vp{s}/vp{s}_day{e}_take{r}.vhdr",
        "sub-x{s}/ses-y{e}/sub-x{s}_ses-y{e}_run-{r}_eeg.set",
    ],
)
def test_patterns_are_guessed_from_names(template, tmp_path):
    truth = {
        tmp_path.joinpath(template.format(s=s + 8, e=e + 1, r=r + 1)).relative_to(tmp_path): (s, e, r)
        for s, e, r in np.ndindex(3, 2, 2)
    }
    tags = [match_name(guess_pattern(list(truth)), name) for name in truth]
    for depth in (1, 2, 3):
        guessed = [tuple(own[tag] for tag in ("subject", "session", "run")[:depth]) for own in tags]
        pairs = set(zip(guessed, (own[:depth] for own in truth.values()), strict=True))
        assert len(pairs) == len(set(guessed)) == [3, 6, 12][depth - 1]


@pytest.mark.recordings
def test_real_ssvep_and_p300_folders_as_they_lie(recordings_folder, inspect):
    trials = inspect(recordings_folder / "ssvep_exo")[1]
    assert (len(trials.subjects), np.bincount(trials.y).tolist(), trials.sfreq) == (12, [216] * 4, 256)
    trials = inspect(recordings_folder / "muse_p300")[1]
    assert (trials.channels, np.bincount(trials.y).tolist()) == (("TP9", "AF7", "AF8", "TP10"), [976, 185])
    assert (trials.sfreq, len(set(trials.run))) == (256, 6)


@pytest.mark.slow
def test_the_advised_rate_comes_with_the_window_that_it_needs(tmp_path, inspect):
    take = Take(rate=500, codes=TAKE.codes)
    write_table(tmp_path / "s1.csv", {"time": take.t, **take.signals, "marker": take.pulses()})
    text, _, _ = inspect(tmp_path, "--config.data.window=(0,0.5)")
    seconds = re.search(r"preprocess\.sfreq=250.*data\.window \w+ (\S+) s", text)[1]
    _, _, file = inspect(tmp_path, f"--config.data.window=(0,{seconds})", "--config.preprocess.sfreq=250")
    assert eegjax.load_config(file).preprocess.sfreq == 250
