import html
import re

import numpy as np
import pandas as pd
import pytest

from eegjax.decoding.streaming.decisions import Cue, Decision, Replay
from eegjax.decoding.streaming.replay import replay
from eegjax.report.replay import fault_notes, write_replay
from eegjax.results.activations import activations, score_curve
from tests.analysis.planted import CHANNELS, CLASSES, OPTIONS
from tests.decoding.signals import SFREQ, amplified, as_raw, causal_decoder, probabilities


def scripted():
    """A decision a second, with the second class's probability. Tasks last 4 s from 2, 10, 18 and 26 s on."""
    p = [0.5, 0.5, 0.5, 0.9, 0.9, 0.9, 0.5, 0.1, 0.5, 0.5, 0.9, 0.5, 0.1, 0.1, 0.5, 0.5]
    p += [0.9, 0.9, 0.9, 0.9, 0.9, 0.9, 0.9, 0.5, 0.5, 0.5, 0.6, 0.6, 0.6, 0.6, 0.95, 0.5]
    faults = {31: ("=C3: flat or saturated",)}
    decisions = [Decision(10 * t, np.array([1 - q, q]), None, faults.get(t, ())) for t, q in enumerate(p, start=1)]
    cues = [Cue(time, label, time + 4) for time, label in ((2, 1), (10, 0), (18, 1), (26, 0))]
    return Replay(CLASSES, decisions, cues, 10.0, 1.0, 4.0, [])


def test_activations_are_counted_as_by_eye():
    found = activations(scripted(), 0.8, None)
    assert found.cues["outcome"].tolist() == ["right", "wrong", "active already", "none"]
    np.testing.assert_array_equal(found.cues["seconds"], [2, 1, np.nan, np.nan])
    assert (found.n_false, found.rest_minutes, found.false_per_minute) == (2, 15 / 60, 8)  # at 8 and 17 s

    with_idle = activations(scripted(), 0.8, 0)
    assert with_idle.cues["outcome"].tolist() == ["right", "active already"]
    assert (with_idle.n_false, with_idle.rest_minutes) == (2, 23 / 60)  # at 11 and 17 s


def test_the_score_is_that_of_the_latest_decision():
    curve = score_curve(scripted(), "accuracy").set_index("lag")
    assert curve["accuracy"][[1, 2, 4]].tolist() == [0.25, 0.75, 0.75]
    assert curve["n_cues"].tolist() == [4, 4, 4, 4, 4, 3, 4]


def test_the_page_and_the_table_keep_names_as_text(tmp_path):
    (note,) = fault_notes(scripted())
    lead = write_replay(tmp_path, "<i>", scripted(), "accuracy", 0.8, None, [note])
    assert "75.0%" in lead and "8.0" in lead  # the accuracy, and the false activations per minute
    assert re.search(r"\b1\b.*\b32\b.*=C3", note)
    page, table = (tmp_path / "replay.html").read_text(), pd.read_csv(tmp_path / "decisions.csv")
    assert note in html.unescape(page) and "<i>" not in page and page.count("<img") == 3
    assert table["faults"].dropna().tolist() == ["'=C3: flat or saturated"]
    assert table["cue"].fillna("")[1:7].tolist() == ["", *[CLASSES[1]] * 4, ""]


def at_trained_lag(played):
    return probabilities(played.decisions)[np.isin(played.times.round(6), [round(c.time + 2, 6) for c in played.cues])]


def test_a_file_with_a_gap_replays_as_it_predicts(tmp_path):
    decoder, raw = causal_decoder(), as_raw(amplified(12), [1, 3.5, 9], [*CLASSES, CLASSES[0]])
    raw.annotations.append(6, 1, "BAD_ACQ_SKIP")
    raw.save(file := tmp_path / "a_raw.fif", fmt="double", buffer_size_sec=1, verbose="error")
    played = replay(decoder, file, 0.5)
    assert [(cue.time, cue.label) for cue in played.cues] == [(1, 0), (3.5, 1), (9, 0)]
    assert played.times[[d.faults == ("gap",) for d in played.decisions]].tolist() == [6.5, 7, 7.5, 8, 8.5]
    np.testing.assert_allclose(at_trained_lag(played), decoder.predict_proba(decoder.preprocess(file)), atol=1e-4)


def test_a_task_ends_at_its_end_event(tmp_path):
    raw = as_raw(amplified(12), [1, 2, 4, 8, 9], [CLASSES[0], "hit", CLASSES[1], "hit", CLASSES[0]])
    raw.save(file := tmp_path / "a_raw.fif", verbose="error")
    played = replay(causal_decoder(OPTIONS | {"data.end_events": ("hit",)}), file, 0.5)
    assert played.cues == [Cue(1, 0, 2, 2), Cue(4, 1, 8, 8), Cue(9, 0, 11)]


@pytest.mark.filterwarnings("ignore:These windows lack")
@pytest.mark.parametrize("step", [0.3, 1.0])
def test_every_epoch_gets_its_decision(tmp_path, step):
    X = np.stack([amplified(2.5, seed) for seed in range(3)])
    np.savez(file := tmp_path / "a.npz", X=X, y=[*CLASSES, CLASSES[0]], sfreq=SFREQ, channels=CHANNELS)
    expected = causal_decoder().predict_proba(causal_decoder().preprocess(file))
    np.testing.assert_allclose(at_trained_lag(replay(causal_decoder(), file, step)), expected, atol=1e-4)
