import jax
import numpy as np
import pytest
from scipy import signal
from scipy.special import expit

import eegjax
from eegjax.models.networks.cbameegnet import ImageCBAM
from tests.helpers import count_params, noise


def test_parameter_count():
    assert count_params(eegjax.create_model("cbameegnet", 4), 22, 1000) == 3544


@pytest.mark.parametrize(("n_electrodes", "size"), [(9, 7), (1, 7), (5, 12)])
def test_gates_are_those_of_an_image_with_one_map(n_electrodes, size):
    x, kernel = noise(2, n_electrodes, 20) + 0.5, 0.2 * noise(1, 2, size, size, seed=1)
    excite = {"reduce": {"kernel": np.array([[0.8]])}, "expand": {"kernel": np.array([[-0.3]])}}
    params = {"excite": excite, "over_plane": {"kernel": kernel}}
    y = jax.jit(ImageCBAM(size).apply)({"params": params}, x)
    for trial, actual in zip(x, y, strict=True):
        z = trial * expit(sum(-0.3 * max(0.8 * pooled, 0) for pooled in (trial.mean(), trial.max())))
        padded = np.pad(z, ((size - 1) // 2, size // 2))
        filtered = signal.correlate(np.stack([padded, padded]), kernel[0], "valid")[0]
        np.testing.assert_allclose(actual, z * expit(filtered), atol=1e-5)
