import os
from functools import partial

import jax
import numpy as np
import pytest
import scipy.fft

from eegjax.ops import fourier
from tests.helpers import noise
from tests.tiny import python


@pytest.mark.parametrize("shape", [(2, 8), (7, 8), (2, 3, 7, 8), (2, 30)])
def test_a_few_rows_at_a_time_give_scipys_transforms(shape, monkeypatch):
    monkeypatch.setattr(fourier, "CAN_HANG", True)
    monkeypatch.setattr(fourier, "MOST_NUMBERS", 25)
    x, n_fft, close = noise(*shape), shape[-1] + 3, partial(np.testing.assert_allclose, atol=1e-12)
    spectra = fourier.rfft(jax.numpy.asarray(x), n_fft)
    close(spectra, scipy.fft.rfft(x, n_fft))
    close(fourier.irfft(spectra, n_fft)[..., : shape[-1]], x)
    close(fourier.dct(jax.numpy.asarray(x)), scipy.fft.dct(x, norm="ortho"))


def test_many_large_transforms_at_once_come_to_an_end():
    """With JAX 0.11's own, each of XLA's threads would wait for the others."""
    code = """
import faulthandler, jax, jax.numpy as jnp
from eegjax.ops.fourier import irfft, rfft

faulthandler.dump_traceback_later(60, exit=True)
step = lambda _, signals: [irfft(2 * rfft(jnp.sin(x), 1080), 1080) for x in signals]
signals = [jnp.full((64, 1080), 0.1 * n) for n in range(1, 9)]
print(jnp.stack(jax.jit(lambda signals: jax.lax.fori_loop(0, 200, step, signals))(signals)).mean())
"""
    as_users_run = {name: value for name, value in os.environ.items() if not name.startswith(("XLA_", "JAX_DISABLE"))}
    assert float(python(code, env=as_users_run)) == pytest.approx(1.8955, abs=1e-3)  # where x = 2 sin x
