"""Rates from time stamps, and the rows that stamps and counters show to be lost or repeated."""

import numpy as np
import pandas as pd
import pytest

from eegjax.data.timing.clock import read_clock
from eegjax.errors import UserError
from eegjax.notes import Kind
from tests.data import standins
from tests.data.common import facts, kinds, load
from tests.data.takes import CODES, UNIX, Take, write_table

#: From the true times and a generator to the times of arrival.
ARRIVALS = {
    "exact": lambda t, rng: t,
    "rounded": lambda t, rng: t.round(3),
    "noisy": lambda t, rng: t + rng.normal(0, 0.002, len(t)),
    "catching up": lambda t, rng: (t + 0.011 * (1 - np.arange(len(t)) % 80 / 80)).round(3),
    "slowly catching up": lambda t, rng: t + 0.02 * (1 - t % 3 / 3),
    "bursts": lambda t, rng: (
        t[np.minimum(np.arange(len(t)) // 12 * 12 + 11, len(t) - 1)] + np.arange(len(t)) % 12 * 1e-5
    ),
    "late packets": lambda t, rng: t + rng.exponential(0.003, len(t))[np.arange(len(t)) // 16],
    "a stall": lambda t, rng: np.where((t > 6.2) & (t < 6.9), 6.9, t),
    "drifting": lambda t, rng: (t * 1.0015).round(4),
}


@pytest.mark.parametrize("rate", [125, 250, 256, 1000])
@pytest.mark.parametrize("arrival", ARRIVALS)
def test_any_jitter_gives_the_rate_and_just_the_true_loss(arrival, rate):
    for seed in range(3):
        rng, rows = np.random.default_rng(seed), np.arange((14 + 20 * seed) * rate + 7)
        stamps, signals = UNIX + ARRIVALS[arrival](rows / rate, rng), rng.normal(size=(3, len(rows)))
        whole = read_clock(list(signals), stamps)
        assert (whole.rate, whole.gaps.tolist(), len(whole.kept)) == (rate, [], len(rows))
        first, count = 48 * (rate * 10 // 48), 48 * (1 + rate // 500)
        kept = (rows < first) | (rows >= first + count)
        gapped = read_clock(list(signals[:, kept]), stamps[kept])
        assert (gapped.rate, gapped.gaps.tolist()) == (rate, [first])
        assert gapped.lost[first] == pytest.approx(count, rel=0.25)


@pytest.mark.parametrize("rate", [173.61, 254.313, 251, 333])
def test_an_unusual_rate_is_not_rounded_to_a_usual_one(rate):
    assert read_clock([np.zeros(4000)], np.arange(4000) / rate).rate == rate


def test_frequent_losses_do_not_pass_for_a_lower_rate():
    rows = np.flatnonzero(np.arange(256 * 40) % 128 < 125)
    clock = read_clock([np.random.default_rng(0).normal(size=len(rows))], UNIX + rows / 256)
    assert clock.rate == 256 and clock.lost.sum() == 3 * 79


@pytest.mark.parametrize(
    ("heading", "stamps"),
    [
        ("timestamp", lambda t: np.round(1e3 * (UNIX + t)).astype(int)),
        ("Timestamp", lambda t: np.round(1e6 * (UNIX + t)).astype(int)),
        ("Device Time", lambda t: np.round(1e9 * t).astype(int)),
        ("time (ms)", lambda t: 1e3 * t),
        ("TimeStamp", lambda t: (pd.Timestamp("2024-02-29 23:59:55") + pd.to_timedelta(t, "s")).round("ms")),
        ("Clock", lambda t: [f"03/04/2024 10:00:{s:06.3f}" for s in t]),
        ("timestamps", lambda t: UNIX + np.floor(t + 0.3)),
        ("czas", lambda t: t),
    ],
)
def test_stamps_in_any_unit_and_under_any_heading(tmp_path, heading, stamps):
    take = Take(rate=256)
    folder = write_table(tmp_path / "s.csv", {heading: stamps(take.t), **take.signals, "marker": take.pulses()})
    assert take.read(folder).channels == take.names


WITNESSES = {
    "stamps": lambda take: {"time": take.t},
    "counter": lambda take: {"Sample Index": take.n % 256},
    "counter without a telling name": lambda take: {"k": (take.n + 40) % 200},
    "counter in twos": lambda take: {"index": (2 * take.n + 1) % 256},
    "endless counter": lambda take: {"sample": 5000 + take.n},
    "packets": lambda take: {"packet": take.n // 4},
    "counter and bursts": lambda take: {"counter": take.n % 128, "time": UNIX + take.n // 8 / 16},
}


@pytest.mark.parametrize("witness", WITNESSES)
def test_trials_across_a_loss_are_dropped_and_counted(tmp_path, witness):
    take = Take()
    columns = {**WITNESSES[witness](take), **take.signals, "marker": take.pulses()}
    write_table(tmp_path / "s.csv", columns, take.without((1, 0.5, 4), (2, 1.5, 40), (4, 0.25, 8)))
    trials = take.read(tmp_path, [0, 2, 3, 5], sfreq=128)
    assert facts(trials, Kind.DROPPED_TRIALS, "n") == [2] and Kind.LOST_SAMPLES in kinds(trials)


def test_one_lost_sample_and_a_whole_cycle_of_the_counter(tmp_path):
    take = Take()
    columns = {"time": take.t, "counter": take.n % 128, **take.signals, "marker": take.pulses()}
    take.read(write_table(tmp_path / "s.csv", columns, take.without((0, 0.5, 1), (3, 0.5, 128))), [1, 2, 4, 5])


def test_a_loss_between_cue_and_window_drops_the_trial(tmp_path):
    take = Take()
    write_table(
        tmp_path / "s.csv", {"time": take.t, **take.signals, "marker": take.pulses()}, take.without((1, 0.1, 9))
    )
    assert facts(take.read(tmp_path, [0, 2, 3, 4, 5], window=(0.5, 1.5)), Kind.DROPPED_TRIALS, "n") == [1]


def test_a_loss_does_not_start_another_trial_of_a_label_per_sample(tmp_path):
    take = Take()
    label = np.repeat([0, *(value for code in take.codes for value in (code, 0))], [256, *[320, 64] * 6])
    write_table(tmp_path / "s.csv", {"time": take.t, **take.signals, "label": label}, take.without((1, 0.25, 30)))
    take.read(tmp_path, [0, 2, 3, 4, 5])


def test_a_table_of_trials_only_keeps_equal_neighbours_apart(tmp_path):
    take = Take()
    rows = (take.cues[:, None] + np.arange(128)).ravel()
    label = np.repeat([0, *take.codes], [256, *[384] * 6])
    take.read(write_table(tmp_path / "s.csv", {"time": take.t, **take.signals, "label": label}, rows))


@pytest.mark.parametrize("first", [0, 40.5, UNIX])
def test_events_beside_keep_their_place_after_a_loss(tmp_path, first):
    take = Take()
    write_table(tmp_path / "s.csv", {"time": first + take.t, **take.signals}, take.without((0, 1.5, 50), (2, -0.1, 30)))
    for onsets in (take.t[take.cues], first + take.t[take.cues]):
        write_table(tmp_path / "s_events.csv", {"onset": onsets, "label": take.codes})
        take.read(tmp_path, [0, 1, 3, 4, 5])


@pytest.mark.parametrize("witness", ["stamps", "counter", "counter and bursts"])
@pytest.mark.parametrize("again", ["rows", "packets"])
def test_repeats_are_taken_out(tmp_path, witness, again):
    take = Take()
    rows = np.repeat(take.n, take.rng.choice([1, 2, 3], len(take.n)))
    if again == "packets":
        rows = np.repeat(take.n.reshape(-1, 8), take.rng.choice([1, 1, 1, 1, 2], len(take.n) // 8), axis=0).ravel()
    write_table(tmp_path / "s.csv", {**WITNESSES[witness](take), **take.signals, "marker": take.pulses()}, rows)
    trials = take.read(tmp_path, sfreq=128 if witness == "counter" else None)
    assert facts(trials, Kind.REPEATED_SAMPLES, "n") == [len(rows) - len(take.n)]


def test_a_marker_in_one_copy_of_a_row_counts_once(tmp_path):
    take = Take()
    frame = pd.DataFrame({"time": take.t, **take.signals, "marker": take.pulses()}).iloc[np.repeat(take.n, 2)]
    frame.iloc[::2, -1] = 0
    take.read(write_table(tmp_path / "s.csv", frame))


def test_repeats_that_no_clock_proves_are_noted(tmp_path):
    take = Take()
    rows = np.repeat(take.n, take.rng.choice([1, 2], len(take.n)))
    write_table(tmp_path / "s.csv", {**take.signals, "marker": take.pulses()}, rows)
    assert Kind.REPEATED_SAMPLES in kinds(load(tmp_path, sfreq=128, **CODES))


@pytest.mark.parametrize("timed", [True, False])
def test_rows_without_signals_are_events_or_losses(tmp_path, timed):
    take = Take()
    frame = pd.DataFrame({**({"time": take.t} if timed else {}), **take.signals, "Battery": 80, "Elements": ""})
    frame.loc[take.cues[3] + 20 : take.cues[3] + 25, list(take.names)] = np.nan
    events = pd.DataFrame({"Elements": take.codes}, index=take.cues - 0.5)
    events = events.assign(time=take.t[take.cues] - 0.001) if timed else events
    write_table(tmp_path / "s.csv", pd.concat([frame, events]).sort_index())
    take.read(tmp_path, [0, 1, 2, 4, 5], sfreq=128)


@pytest.mark.parametrize(("ending", "name"), [("edf", "COUNTER"), ("fif", "COUNTER"), ("fif", "Sample"), ("edf", "u")])
def test_a_counter_channel_shows_losses_in_other_formats(tmp_path, ending, name):
    take = Take()
    counter = (take.n + 7 * (take.n > take.cues[2] + 60)) % 128
    names = (*take.names, name)
    standins.write_continuous(tmp_path / f"s.{ending}", np.vstack([take.x, counter]), names, 128, take.events)
    take.read(tmp_path, [0, 1, 3, 4, 5])


def test_a_short_loss_in_an_xdf_stream_does_not_shift_the_other_trials(tmp_path):
    take = Take()
    rows, cues = take.without((1, 0.5, 36), (3, -0.1, 24)), {"Cues": [(1000 + at / 128, c) for at, c in take.events]}
    stamps = 1000 + take.t + take.rng.normal(0, 0.001, len(take.t))
    standins.write_xdf(tmp_path / "s.xdf", take.x[:, rows], take.names, 128, [], times=stamps[rows], streams=cues)
    take.read(tmp_path, [0, 2, 4, 5])


def test_xdf_streams_on_unrelated_clocks_are_refused_and_the_advice_works(tmp_path):
    take = Take()
    cues = {"Cues": [(UNIX + at / 128, code) for at, code in take.events]}
    standins.write_xdf(tmp_path / "s.xdf", take.x, take.names, 128, [], streams=cues)
    with pytest.raises(UserError, match=r"s\.xdf.*Cues.*1700000002"):
        load(tmp_path, **CODES)
    take.read(write_table(tmp_path / "s_events.tsv", {"onset": take.cues / 128, "label": take.codes}, sep="\t"))


@pytest.mark.parametrize("rate", [500, 1000])
def test_whole_milliseconds_without_a_heading_are_a_clock(tmp_path, rate):
    take = Take(rate=rate)
    columns = {**take.signals, "marker": take.pulses(), "stamp": np.round(1000 * (UNIX + take.t)).astype(int)}
    write_table(tmp_path / "s1.txt", columns, take.without((1, 0.5, 40)), header=False, sep="\t")
    take.read(tmp_path, [0, 2, 3, 4, 5], label_key="4")
