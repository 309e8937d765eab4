"""What `eegjax inspect` makes of a laboratory's offline and online sessions."""

import numpy as np
import pytest

from eegjax.data.events.cues import Schedule, guess_cues
from eegjax.data.inspect.proposal import propose
from eegjax.data.inspect.typical_trial import typical_trial
from eegjax.data.settings import DataSettings
from tests.data import standins
from tests.data.common import load

OFFLINE, ONLINE = [4] * 8, [7, 0, 6, 2.5, 7, 5, 3, 6.5]


def events(feedback, ends=True):
    """A trial has a start (10), a cue (21, 22), feedback (31, 32) for these seconds, and a miss or hit (41 to 52)."""
    held, time = [(0, 99)], 1
    for seconds, side in zip(feedback, [1, 2, 2, 1, 2, 1, 1, 2], strict=True):
        end = (50 if seconds not in (4, 7) else 40) + side
        held += [(time, 10), (time + 1, 20 + side), (time + 2, 30 + side), *[(time + 2 + seconds, end)] * ends]
        time += seconds + 3
    return [(seconds, str(code)) for seconds, code in [*held, (time, 99)]]


def schedule(held):
    return Schedule(np.array([label for _, label in held]), np.array([seconds for seconds, _ in held], float))


def test_a_typical_trial_has_the_order_and_the_seconds():
    held = events(ONLINE)
    trial = typical_trial([schedule(held), schedule(sorted([*held, (1.5, "key")]))], {"21", "22"})
    assert trial.steps == (("10",), ("21", "22"), ("31", "32"), ("41", "42", "51", "52"))
    assert (trial.cue, trial.end, trial.seconds[:7].tolist()) == (1, 3, [1 + seconds for seconds in ONLINE[:7]])
    assert (trial.waits.min(0).tolist(), trial.waits.max(0).tolist()) == ([1, 1, 0, 1], [1, 1, 7, 1])


def test_ends_are_no_cues_although_the_longest_wait_precedes_them():
    assert guess_cues([schedule(events(OFFLINE))]) == ("21", "22")


def proposed(folder, sessions):
    for seed, (name, held) in enumerate(sessions.items()):
        x = np.random.default_rng(seed).normal(0, 10, (2, 64 * 20))
        standins.write_edf(folder / f"S4/{name}/run1.edf", x, ("C3", "C4"), 20, [(20 * at, own) for at, own in held])
    return {key: value for key, (value, _) in propose(DataSettings(path=str(folder)), ())[0].items()}


@pytest.mark.parametrize(
    ("offline_ends", "ends", "stride", "n_windows"),
    [(True, "41 42 51 52", 1, [32, 36]), (False, "41 42 51 52", 1, [8, 36])],
)
def test_the_proposal_stays_within_trials_and_tests_online(tmp_path, offline_ends, ends, stride, n_windows):
    keys = proposed(tmp_path, {"offline/day1": events(OFFLINE, offline_ends), "online/day1": events(ONLINE)})
    assert keys.pop("split.test_sessions") == ("online",)
    assert (keys["data.end_events"], keys.get("data.stride")) == (tuple(ends.split()), stride)
    trials = load(tmp_path, **{key.removeprefix("data."): value for key, value in keys.items()})
    assert [(trials.session == name).sum() for name in ("offline/1", "online/1")] == n_windows


def test_trials_of_one_length_get_one_window_that_ends_with_them(tmp_path):
    keys = proposed(tmp_path, {"day1": events([2] * 8)})
    assert keys["data.window"] == (0, 3) and not {"data.end_events", "data.stride", "split.test_sessions"} & set(keys)
