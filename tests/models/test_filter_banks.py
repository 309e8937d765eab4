import jax
import numpy as np
import pytest
from scipy import signal

from eegjax import create_model
from eegjax.errors import UserError
from eegjax.layers.filterbank import FOUR_HERTZ_BANDS, butterworth, chebyshev, filter_bank, sizes_by_band
from tests.helpers import noise


def decibels(sections, frequencies, sfreq):
    return 20 * np.log10(abs(signal.freqz_sos(sections, np.array(frequencies, float), fs=sfreq)[1]))


@pytest.mark.parametrize("design", [butterworth, chebyshev])
@jax.enable_x64()
def test_equals_recursive_filtering_band_by_band(design):
    x, bands = noise(2, 3, 101), ((4, 8), (20, 36))
    expected = np.concatenate([signal.sosfilt(design(*band, 250), x) for band in bands], axis=1)
    np.testing.assert_allclose(jax.jit(lambda x: filter_bank(x, bands, 250, design))(x), expected, atol=1e-12)


@pytest.mark.parametrize("sfreq", [100, 250, 1000])
def test_chebyshev_bands_meet_their_specification(sfreq):
    for low, high in FOUR_HERTZ_BANDS:
        sections = chebyshev(low, high, sfreq)
        assert decibels(sections, np.linspace(low, high), sfreq).min() > (-6 if low == 4 else -3)
        assert decibels(sections, [*np.linspace(0.1, low - 2), *np.linspace(high + 2, 49)], sfreq).max() < -29.99


@pytest.mark.parametrize("design", [butterworth, chebyshev])
@pytest.mark.parametrize("high", [32, 100])
def test_a_band_that_reaches_the_nyquist_frequency_is_a_high_pass(design, high):
    stopped, passed = decibels(design(20, high, 64), [8, 31.9], 64)
    assert stopped < -29.99 and passed > -0.1


@pytest.mark.parametrize(
    ("name", "sfreq", "n_bands"), [("msattnet", 128, 5), ("msattnet", 64, 3), ("fbcnet", 64, 7), ("ifnet", 32, 1)]
)
def test_bands_above_the_nyquist_frequency_are_left_out(name, sfreq, n_bands):
    model, x = create_model(name, 2, sfreq=sfreq), np.zeros((1, 3, 128), "f4")
    assert jax.eval_shape(model.transform, x).shape == (1, 3 * n_bands, 128)
    assert jax.eval_shape(model.init_with_output, jax.random.key(0), x)[0].shape == (1, 2)


def test_a_band_that_is_left_out_takes_its_kernel_size_along():
    assert sizes_by_band((63, 31, 15), ((40, 100), (20, 36), (12, 24), (4, 16)), 64) == (31, 15, 15)


@pytest.mark.parametrize("bands", [(), (4, 40), ((8, 4),), ((0, 4),), ((4, 8, 12),), (("a", "b"),), ((130, 140),)])
def test_bad_bands_are_named(bands):
    with pytest.raises(UserError, match=r"model\.bands"):
        filter_bank(np.zeros((1, 1, 10)), bands, 250, butterworth)
