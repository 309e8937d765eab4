"""The live loop on a stand-in for pylsl, which opens no socket. test_lsl.py has the real one."""

from types import SimpleNamespace

import numpy as np
import pytest

import eegjax
from eegjax.decoding.streaming.live import Live
from eegjax.decoding.streaming.losses import LossFinder
from tests.analysis.planted import CHANNELS
from tests.decoding.signals import SFREQ, amplified, causal_decoder, probabilities


class Lost(Exception):
    pass


class StandIn:
    """Plays a script of chunks, of None for a pull that brings nothing, and of Lost. Then the sender is gone."""

    util, cf_string = SimpleNamespace(LostError=Lost, TimeoutError=Lost), 3

    def __init__(self, script, labels=CHANNELS, unit="microvolts", sfreq=SFREQ, count=8):
        self.script, self.now, self.published = list(script), 0.0, []
        values = {"name": "EEG", "nominal_srate": sfreq, "channel_format": 1, "channel_count": count}
        values |= {"get_channel_labels": labels, "get_channel_units": unit and [unit] * count}
        self.described = SimpleNamespace(**{key: lambda value=value: value for key, value in values.items()})

    def local_clock(self):
        return self.now

    def resolve_streams(self, seconds):
        self.now += seconds
        return [self.described] * bool(self.script)

    def pull_chunk(self, seconds, **_):
        if (item := self.script.pop(0) if self.script else Lost) is Lost:
            raise Lost
        x, stamps = item or (np.empty((8, 0)), [])
        self.now = stamps[-1] + 0.02 if len(stamps) else self.now + seconds
        return x.T, stamps

    def StreamInlet(self, info, recover):
        calls = {"info": lambda _: info, "open_stream": lambda _: None, "time_correction": lambda _: 0.0}
        return SimpleNamespace(pull_chunk=self.pull_chunk, **calls)

    def StreamInfo(self, *_):
        return SimpleNamespace(set_channel_labels=lambda _: None)

    def StreamOutlet(self, info):
        return SimpleNamespace(push_sample=lambda values, stamp: self.published.append([stamp, *values]))


def chunks(x, first=0, sfreq=SFREQ):
    return [(x[:, i : i + 16], (first + i + np.arange(16)) / sfreq) for i in range(0, x.shape[1], 16)]


@pytest.fixture
def listen(monkeypatch):
    def listen(lsl, ending=r"'EEG'.* 3 s", **options):
        for module in ("live", "lsl"):
            monkeypatch.setattr(f"eegjax.decoding.streaming.{module}.time", SimpleNamespace(monotonic=lsl.local_clock))
        told, decisions = [], []
        live = Live(lsl, causal_decoder(), "EEG", "out", 0.5, told.append, **options)
        with pytest.raises(eegjax.UserError, match=ending):
            for decision in live.decisions(timeout=1, wait=3):
                decisions.append(decision)
        return decisions, live.tally, told

    return listen


@pytest.mark.parametrize(("unit", "gain"), [("microvolts", 1), ("0", 1e-6), ("-3", 1e-3), (None, 1)])
def test_channels_are_matched_and_units_converted(listen, unit, gain):
    x = amplified(3)
    decisions, tally, told = listen(lsl := StandIn(chunks(gain * x[::-1]), CHANNELS[::-1], unit))
    expected = probabilities(causal_decoder().stream(0.5).push(x))
    np.testing.assert_allclose(np.array(lsl.published)[:-1], np.c_[np.array([319, 399, 479]) / SFREQ, expected], 1e-4)
    assert np.isnan(lsl.published[-1][1:]).all()
    assert (len(decisions), tally.most_lag) == (3, pytest.approx(0.02))
    assert any("--unit" in message for message in told) == (unit is None)


def test_losses_silence_and_an_outage_are_reported_and_survived(listen):
    x = amplified(12)
    script = [*chunks(x[:, :400]), *chunks(x[:, 416:896], 416), *[None] * 25, Lost, *chunks(x[:, :480], 2000)]
    decisions, tally, told = listen(lsl := StandIn(script))
    assert "".join("x" if d.faults else "." for d in decisions) == "..xxxx..xxxx.."
    assert (tally.n_lost, tally.n_faulty, tally.n_outages) == (16, 8, 2)
    assert len(told) == 5  # the start, the silence, the outage, the return and the end
    assert np.isfinite(lsl.published).all(axis=1).sum() == 6


def test_a_rate_that_the_stamps_belie_is_reported(listen):
    *_, told = listen(StandIn(chunks(amplified(6), sfreq=200)))
    assert any("160 Hz" in message and "200 Hz" in message for message in told)


@pytest.mark.filterwarnings("ignore:The stream is over")
@pytest.mark.parametrize(
    ("lsl", "ending"),
    [
        (lambda: StandIn([]), "'EEG'.* 1 s"),
        (lambda: StandIn([None] * 99), "'EEG'.* 5 s"),
        (lambda: StandIn([None], sfreq=0), "--stream"),
        (lambda: StandIn([None], labels=("O1", *CHANNELS[1:])), "F3"),
        (lambda: StandIn([None], labels=None, count=5), r"\b5\b.*\b8\b"),
        (lambda: StandIn(chunks(amplified(6)), unit="volts"), "--unit"),
    ],
)
def test_mistakes(listen, lsl, ending):
    listen(lsl(), ending)


@pytest.mark.parametrize(
    ("stamped", "n_lost", "within"),
    [
        (lambda i: i / 250, 1, 0),
        (lambda i: i / 250.3, 3, 0),
        (lambda i: i / 250 + np.random.default_rng(0).uniform(0, 0.03, 1000)[i // 10], 100, 15),
        (lambda i: (i // 20 * 20) / 250, 100, 20),
    ],
    ids=["exact", "drifting", "late chunks", "bursts"],
)
def test_a_loss_is_told_from_jitter(stamped, n_lost, within):
    samples = np.arange(10_000)
    assert LossFinder(250).gaps(stamped(samples)) == []
    ((index, found),) = LossFinder(250).gaps(stamped(np.delete(samples, np.s_[5000 : 5000 + n_lost])))
    assert index == 5000 and abs(found - n_lost) <= within
