import json
from dataclasses import asdict

import numpy as np
import pytest

from eegjax.preprocess.settings import PreprocessSettings
from eegjax.preprocess.step import Input
from eegjax.preprocess.steps import steps_for
from tests.helpers import noise


@pytest.mark.parametrize("design", ["fir", "butterworth", "chebyshev2"])
def test_every_causal_step_is_json_and_gives_in_chunks_what_it_gives_whole(design):
    keys = {"reference": "M1", "notch": 50, "band": (2, 45), "bank": ((4, 8), (None, None)), "moving_standardize": 0.01}
    steps = steps_for(PreprocessSettings(filter=design, causal=True, **keys), Input(250.0, 250.0, 2, (2,)))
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
