from dataclasses import replace

import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import eegjax
from eegjax.data.trials import Origin
from tests.analysis.planted import CHANNELS, OPTIONS
from tests.decoding.signals import SFREQ, WINDOW, amplified, as_raw, causal_decoder, offline, probabilities

IFNET = {"model.name": "ifnet", "model.maps": 2, "model.temporal_sizes": (5, 3)}
DECODERS = [
    lambda: causal_decoder(seeds=(0, 1, 2)),
    lambda: causal_decoder(settled=False, filter="fir", notch=(25,), reference=("average",)),
    lambda: causal_decoder(band=None, moving_standardize=0.01, reference=("Cz",)),
    lambda: causal_decoder(IFNET, (0, 1), bank=((4, 12), (12, 25)), filter="chebyshev2"),
]


@settings(max_examples=6, deadline=None, derandomize=True, database=None)
@given(
    seed=st.integers(0, 99),
    sfreq=st.sampled_from([160, 64, 250, 256.037, 51.3]),
    step=st.floats(0.1, 2.5),
    cuts=st.lists(st.floats(0, 1), max_size=20),
)
@pytest.mark.parametrize("make", DECODERS)
def test_any_cutting_gives_the_offline_decisions(make, seed, sfreq, step, cuts):
    decoder, x = make(), amplified(6, seed, sfreq)
    if not decoder.config.preprocess.settled:  # offline, ringing on the offset would be refused
        x -= x.mean(1, keepdims=True)
    stream, chunks = decoder.stream(step, sfreq=sfreq), np.split(x, np.sort(cuts * np.array(x.shape[1])).astype(int), 1)
    decisions = [decision for chunk in chunks for decision in stream.push(chunk)]
    multiples = [int(k * step * sfreq + 0.500001) for k in range(100)]
    assert [d.sample for d in decisions] == [s for s in multiples if round(2 * sfreq) <= s <= x.shape[1]]
    np.testing.assert_allclose(probabilities(decisions), offline(decoder, x, decisions, sfreq), atol=1e-4)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Fewer than 8")
@pytest.mark.parametrize("name", sorted(set(eegjax.list_models()) - {"fbcsp", "tslr", "mdm"}))
def test_every_network_streams_and_adapts_as_it_does_offline(name, quick_compilation):
    keys = {"model.name": name, "train.adapt_batch_norm": True, "train.adapt_online": True, "data.stride": 0.5}
    decoder, x = causal_decoder(keys, rate=400.0), amplified(5)
    decisions = decoder.stream(0.5).push(x)
    np.testing.assert_allclose(probabilities(decisions), offline(decoder, x, decisions), atol=1e-4)


def test_one_sample_at_a_time_gives_the_same_bits_and_compiles_nothing(caplog):
    decoder, x = DECODERS[0](), amplified(3)
    stream, buffer, decisions = decoder.stream(1 / SFREQ), np.empty(len(x)), []
    with jax.log_compiles():
        for sample in x[:, : WINDOW + 20].T:
            buffer[:] = sample  # as a driver does, which fills one array again and again
            decisions += stream.push(buffer)
        assert not caplog.records
        jax.jit(lambda x: x + 1)(1)
        assert caplog.records  # so a compilation would have shown
    whole = decoder.stream(1 / SFREQ).push(x[:, : WINDOW + 20])
    np.testing.assert_array_equal(probabilities(decisions), probabilities(whole))
    assert np.ptp(probabilities(whole)[:, 0]) > 0.003  # far more than the tolerance of the other tests


def test_offsets_channel_order_and_unit_do_not_matter():
    decoder, x = DECODERS[0](), amplified(3)
    expected = decoder.stream().push(x - x[:, :1])
    other = np.vstack([np.full(x.shape[1], np.nan), x[::-1] / 1000])
    found = decoder.stream(channels=["EOG", *(name.upper() for name in CHANNELS[::-1])], unit="mV").push(other)
    np.testing.assert_allclose(probabilities(found), probabilities(expected), atol=1e-5)
    assert [d.label for d in found] == [decoder.classes[p.argmax()] for p in probabilities(expected)]


@pytest.mark.parametrize(
    ("spoil", "fault", "void"),
    [
        (lambda x: np.nan * x, "C3: NaN", True),
        (lambda x: 1e300 + x, "C3: NaN", True),
        (lambda x: 0 * x + x[0], "C3: flat or saturated", False),
        (lambda x: 0 * x + 187_500, "C3: flat or saturated", False),
        (lambda x: np.where(np.arange(len(x)) % 2, x.max() + 200, x), "C3: flat or saturated", False),
        (lambda x: x + 5000, "C3: jump", False),
    ],
)
def test_a_fault_marks_what_it_touches_and_the_stream_recovers(spoil, fault, void):
    decoder, x = causal_decoder(), amplified(9)
    clean = decoder.stream(0.25).push(x)
    x[2, 440:480] = spoil(x[2, 440:480])
    found = decoder.stream(0.25).push(x)
    assert not any(d.faults for d in clean)
    for decision, expected in zip(found, clean, strict=True):
        if 480 <= decision.sample < 480 + WINDOW:
            assert fault in decision.faults and decision.label is None
            assert np.isnan(decision.probabilities).all() == void
        elif decision.sample <= 440 or decision.sample > 480 + WINDOW + 2 * SFREQ:
            assert not decision.faults
        if not decision.faults:
            np.testing.assert_allclose(decision.probabilities, expected.probabilities, atol=1e-4)


def test_after_a_gap_the_filters_start_anew():
    stream, x = causal_decoder().stream(0.5), amplified(8)
    before, within, after = stream.push(x[:, :400]), stream.skip(160), stream.push(x[:, 560:] + 3000)
    assert [d.sample for d in before + within + after] == list(range(320, 1281, 80))
    assert [d.sample for d in before + within + after if d.faults == ("gap",)] == list(range(480, 880, 80))
    assert np.isnan(probabilities(within + after[:3])).all()
    anew = causal_decoder().stream(0.5).push(x[:, 560:])
    np.testing.assert_allclose(probabilities(after[3:]), probabilities(anew), atol=1e-5)


def test_a_channel_that_was_flat_in_training_is_no_fault():
    x = amplified(2)
    x[3] = 0
    trials = causal_decoder().preprocess(as_raw(x, [0]))
    assert causal_decoder().stream().push(x)[0].faults == ("Cz: flat or saturated",)
    assert causal_decoder(source=trials.origins[0]).stream().push(x)[0].faults == ()


def test_a_wrong_unit_gives_no_answer():
    with pytest.warns(UserWarning, match=r"\b100\b"):
        (decision,) = causal_decoder().stream().push(1e-6 * amplified(2))
    assert decision.faults == ("amplitude unlike training",) and np.isnan(decision.probabilities).all()


def test_filters_from_rest_are_marked_while_they_ring():
    stream = causal_decoder(settled=False).stream(1.0)
    assert [d.faults for d in stream.push(amplified(5))] == [("filters settling",)] * 2 + [()] * 2


@pytest.mark.parametrize(
    ("keys", "named"),
    [
        ({"causal": False, "notch": (25,)}, "notch.*resample.*band.*preprocess.causal"),
        ({"resampler": "fft"}, "resample.*64 Hz.*preprocess.resampler"),
        ({"align": "train_and_test"}, "train.adapt_online"),
    ],
)
def test_what_looks_ahead_is_refused_by_name(keys, named):
    with pytest.raises(eegjax.UserError, match=named):
        causal_decoder(**keys).stream()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda d: d.stream(0), r"step .*\b0\b"),
        (lambda d: d.stream(0.001), "step .*0.001.*160 Hz"),
        (lambda d: d.stream(sfreq=np.nan), "sfreq .*nan"),
        (lambda d: d.stream(channels=CHANNELS[1:]), "F3"),
        (lambda d: d.stream().push(np.zeros((32, 8))), r"\b32\b.*\b8\b"),
        (lambda d: d.stream(channels=CHANNELS).push(np.zeros((32, 8))), r"\(32, 8\)"),
        (lambda d: d.stream().push([[1, 2], [3]]), "chunk"),
        (lambda d: d.stream().skip(-1), "n_samples .*-1"),
    ],
)
def test_mistakes(call, message):
    with pytest.raises(eegjax.UserError, match=message):
        call(causal_decoder())


def test_a_window_that_a_restart_spoils_is_refused(recwarn):
    x, epochs = amplified(8), Origin(SFREQ, CHANNELS, CHANNELS, n_samples=WINDOW)
    window, from_rest = x[:, :WINDOW], causal_decoder(settled=False)
    slow = window + 300 * np.sin(np.arange(WINDOW) / SFREQ * 3)
    for decoder, bare in (
        (from_rest, window),
        (from_rest, as_raw(window, [0])),
        (causal_decoder(band=(0.1, None)), slow),
    ):
        with pytest.raises(eegjax.UserError, match=r"preprocess\.settled|decoder\.stream"):
            decoder.predict(bare)
    from_rest.predict(as_raw(x, [4]))
    causal_decoder(source=epochs).predict(window)
    causal_decoder(source=epochs).stream()
    assert not recwarn.list
    with pytest.warns(UserWarning, match=r"preprocess\.settled"):
        causal_decoder(source=epochs, settled=False).stream()


def test_a_window_that_a_settled_filter_hardly_changes_is_decoded_as_in_its_recording():
    x, decoder = amplified(8), causal_decoder()
    bare, whole = decoder.predict_proba(x[:, round(4 * SFREQ) :][:, :WINDOW]), decoder.predict_proba(as_raw(x, [4]))
    np.testing.assert_allclose(bare, whole, atol=0.02)


def adaptive_decoder():
    keys = OPTIONS | {"train.adapt_batch_norm": True, "train.adapt_online": True, "data.stride": 0.5}
    decoder = causal_decoder(keys, (0, 1), align="train_and_test", reference=("average",))
    whitener = np.float32([np.eye(8) - 1 / 8])  # as an average reference leaves it
    return replace(decoder, members=[m._replace(scaler={"whitener": whitener}) for m in decoder.members])


def test_an_adaptive_stream_equals_the_offline_protocol_and_learns_nothing_from_faults():
    decoder, x = adaptive_decoder(), amplified(12)
    decisions = decoder.stream(0.5).push(x)
    np.testing.assert_allclose(probabilities(decisions), offline(decoder, x, decisions), atol=1e-4)

    fine, coarse = decoder.stream(0.1), decoder.stream(2.0)
    for epoch in np.split(x, 6, axis=1):  # each counts as a whole trial, at any step
        found = [probabilities(stream.skip() + stream.push(epoch))[-1] for stream in (fine, coarse)]
        np.testing.assert_allclose(*found, atol=1e-6)

    def after(rail):
        x[2, 400:440] = rail
        return [d for d in decoder.stream(0.5).push(x) if not d.faults][-5:]

    np.testing.assert_allclose(probabilities(after(50_000)), probabilities(after(-90_000)), atol=1e-4)
