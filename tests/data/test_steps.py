import json
from dataclasses import asdict

import numpy as np
import pytest
from scipy import signal

from eegjax.preprocess.resample import CausalResample
from eegjax.preprocess.settings import PreprocessSettings
from eegjax.preprocess.step import Input
from eegjax.preprocess.steps import steps_for, through
from tests.helpers import noise


@pytest.mark.parametrize("settled", [False, True])
@pytest.mark.parametrize("design", ["fir", "butterworth", "chebyshev2"])
def test_every_causal_step_is_json_and_gives_in_chunks_what_it_gives_whole(design, settled):
    keys = {"reference": "M1", "notch": 50, "band": (2, 45), "bank": ((4, 8), (None, None)), "moving_standardize": 0.01}
    steps = steps_for(
        PreprocessSettings(filter=design, causal=True, settled=settled, **keys), Input(250.0, 250.0, 2, (2,))
    )
    assert [step.describe()["name"] for step in steps] == ["reference", "notch", "band", "bank", "moving_standardize"]
    x = noise(3, 900) + 5
    for step in steps:
        state, chunks = None, []
        for chunk in np.split(x, [1, 2, 40, 700], axis=-1):
            state, chunk = type(step)(**asdict(step)).advance(state, chunk)
            chunks.append(chunk)
        x = step(x)
        np.testing.assert_allclose(np.hstack(chunks), x, atol=1e-9)
        assert not json.loads(json.dumps(step.describe()))["offline_only"]
    assert x.shape == (4, 900)


@pytest.mark.parametrize("design", ["fir", "butterworth", "chebyshev2"])
def test_settled_filters_give_what_a_long_steady_past_would(design):
    keys, x = {"filter": design, "causal": True, "notch": 50, "band": (4, 40)}, noise(2, 300) + 5000
    settled, from_rest = (steps_for(PreprocessSettings(settled=s, **keys), Input(250, 250, 2)) for s in (True, False))
    with_past = np.pad(x, [(0, 0), (20_000, 0)], mode="edge")
    np.testing.assert_allclose(through(settled, x), through(from_rest, with_past)[:, -300:], atol=1e-6)
    assert abs(through(from_rest, x) - through(settled, x)).max() > 1000


@pytest.mark.parametrize(("sfreq", "target"), [(250, 125), (160, 125), (128, 250), (1000, 125), (256.037, 125)])
def test_causal_resampling_delays_a_tone_and_keeps_an_offset(sfreq, target):
    def tone(seconds):
        return 10_000 + np.sin(2 * np.pi * 23 * seconds)

    x = tone(np.arange(3000) / sfreq) + np.sin(2 * np.pi * 0.49 * np.arange(3000)) * (sfreq > target)  # would alias
    y = CausalResample(sfreq, target)(x[None])[0]
    delay = 10 / min(sfreq, target) + 1 / sfreq
    assert len(y) == pytest.approx(3000 * target / sfreq, abs=3)
    np.testing.assert_allclose(y[50:], tone(np.arange(len(y)) / target - delay)[50:], atol=0.01)


def test_causal_resampling_is_scipys_polyphase_filter_with_a_delay():
    x = noise(2, 1000)
    expected = signal.resample_poly(np.pad(x, [(0, 0), (1, 0)]), 1, 2, axis=-1)
    np.testing.assert_allclose(CausalResample(250, 125)(x)[:, 30:500], expected[:, 20:490], atol=1e-6)
