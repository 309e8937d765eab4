"""The live loop on a stand-in for pylsl, which opens no socket. test_lsl.py has the real one."""

from types import SimpleNamespace

import numpy as np
import pytest

import eegjax
from eegjax.decoding.streaming.clock import SenderClock
from eegjax.decoding.streaming.live import Live
from eegjax.decoding.streaming.losses import LossFinder
from tests.analysis.planted import CHANNELS
from tests.decoding.signals import SFREQ, amplified, causal_decoder, probabilities


class Lost(Exception):
    pass


class StandIn:
    """Plays a script of chunks, of None for a pull that brings nothing, and of Lost. Then the sender is gone.

    A number in the script is a stall of so many seconds. `clock` turns the time of recording into the sender's stamp.
    """

    util, cf_string = SimpleNamespace(LostError=Lost, TimeoutError=Lost), 3

    def __init__(self, script, labels=CHANNELS, unit="microvolts", sfreq=SFREQ, count=8, clock=lambda t: t):
        self.script, self.now, self.published, self.clock = list(script), -0.5, [], clock
        values = {"name": "EEG", "nominal_srate": sfreq, "channel_format": 1, "channel_count": count}
        values |= {"get_channel_labels": labels, "get_channel_units": unit and [unit] * count}
        values |= {"uid": "1", "source_id": "amplifier", "hostname": "lab"}
        self.described = SimpleNamespace(**{key: lambda value=value: value for key, value in values.items()})

    def local_clock(self):
        return self.now

    def resolve_streams(self, seconds):
        self.now += seconds
        return [self.described] * bool(self.script)

    def pull_chunk(self, seconds, **_):
        if (item := self.script.pop(0) if self.script else Lost) is Lost:
            raise Lost
        if not isinstance(item, tuple):
            self.now += item or seconds
            return np.empty((0, 8)), []
        self.now = max(self.now, item[1][-1] + 0.02)
        return item[0].T, self.clock(item[1])

    def StreamInlet(self, info, recover):
        calls = {"info": lambda _: info, "open_stream": lambda _: None, "time_correction": lambda _: 0.0}
        return SimpleNamespace(pull_chunk=self.pull_chunk, **calls)

    def StreamInfo(self, *_):
        return SimpleNamespace(set_channel_labels=lambda _: None)

    def StreamOutlet(self, info):
        return SimpleNamespace(push_sample=lambda values, stamp: self.published.append([stamp, *values]))


class Unreachable(StandIn):
    def StreamInlet(self, info, recover):
        def time_out(seconds):
            self.now += seconds
            assert self.now < 60, "It never gives up."
            raise Lost

        return SimpleNamespace(info=time_out)


def chunks(x, first=0, sfreq=SFREQ):
    return [(x[:, i : i + 16], (first + i + np.arange(16)) / sfreq) for i in range(0, x.shape[1], 16)]


@pytest.fixture
def listen(monkeypatch):
    def listen(lsl, ending=r"'EEG'.* 3 s", each=lambda _: None, **options):
        monkeypatch.setattr("eegjax.decoding.streaming.live.time", SimpleNamespace(monotonic=lsl.local_clock))
        told, decisions = [], []
        live = Live(lsl, causal_decoder(), "EEG", "out", 0.5, told.append, **options)
        with pytest.raises(eegjax.UserError, match=ending):
            for decision in live.decisions(timeout=1, wait=3):
                decisions.append(decision)
                each(decision)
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
    assert len(told) == 4  # the start, the silence, the return and the end
    assert np.isfinite(lsl.published).all(axis=1).sum() == 6


def sound_stamps(lsl):
    published = np.array(lsl.published)
    return published[np.isfinite(published).all(axis=1), 0]


@pytest.mark.parametrize("offset", [0, 30, 1e9])
def test_a_backlog_is_left_out_whatever_the_senders_clock(listen, offset):
    """The link stalls from second 3 to second 13, and then brings all that was recorded meanwhile."""
    parts = chunks(amplified(16))
    lsl = StandIn([*parts[:30], 10.0, *parts[30:]], clock=lambda t: t + offset)
    listen(lsl)
    times = sound_stamps(lsl) - sound_stamps(lsl)[0] + 2
    assert times[times < 12] == pytest.approx([2, 2.5, 3]) and times[-1] > 15.5


def test_a_decision_that_ages_while_others_are_computed_is_not_valid(listen):
    parts = chunks(amplified(4))
    lsl = StandIn([*parts[:19], tuple(np.hstack(each) for each in zip(*parts[19:27], strict=True))])
    decisions, *_ = listen(lsl, each=lambda _: setattr(lsl, "now", lsl.now + 5))
    assert [decision.faults for decision in decisions] == [(), ("late",)] and len(sound_stamps(lsl)) == 1


@pytest.mark.parametrize(
    "stamped", [lambda t: t * (1 - 5e-4), lambda t: t % 100, lambda t: t + 1e9], ids=["slow", "looping", "other"]
)
def test_a_clock_that_errs_does_not_age_the_signal(stamped):
    clock = SenderClock()
    for now in np.arange(0, 10_000.0, 3):
        assert clock.age(stamped(now) + clock.follow(stamped(now), now), now) < 0.01


def test_a_rate_that_the_stamps_belie_is_reported(listen):
    *_, told = listen(StandIn(chunks(amplified(6), sfreq=200)))
    assert any("160 Hz" in message and "200 Hz" in message for message in told)


@pytest.mark.filterwarnings("ignore:The stream is over")
@pytest.mark.parametrize(
    ("lsl", "ending"),
    [
        (lambda: StandIn([]), "'EEG'.* 1 s"),
        (lambda: StandIn([None] * 99), "'EEG' sends nothing.* 3 s"),
        (lambda: Unreachable([None]), "'EEG'.* cannot be reached.* 1 s"),
        (lambda: StandIn([1.5, *chunks(amplified(9))], clock=lambda t: t - 5), "'EEG'.* late.*--max-lag"),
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
