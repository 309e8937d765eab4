import numpy as np
import pandas as pd
import pytest
from scipy import signal

import eegjax
from eegjax import analysis
from eegjax.analysis.findings import _activity
from eegjax.analysis.maps import map_grid
from eegjax.analysis.scalp import placed
from tests.analysis.planted import CHANNELS, OPTIONS, as_trials, untrained
from tests.helpers import noise


def coloured(n_trials, n_samples):
    """Sources of different rhythms, so that a pattern depends on the band that it is taken in."""
    white, edges = noise(8, n_trials, n_samples), np.linspace(0.02, 0.98, 9)
    sources = [signal.lfilter(*signal.butter(2, edges[i : i + 2], "band"), white[i]) for i in range(8)]
    return 10 * np.einsum("cs,snt->nct", noise(8, 8, seed=1), sources)


def assert_pattern(found, x, gain, weights, kernel):
    filtered = signal.fftconvolve(x, kernel[None, None, ::-1], "valid")
    output = np.einsum("c,nct->nt", weights * gain, filtered)
    expected = np.einsum("nct,nt->c", filtered, output)
    np.testing.assert_allclose(found, expected / np.linalg.norm(expected), atol=0.03)


def test_frequency_responses_are_scipys():
    decoder = untrained(OPTIONS)
    kernel = analysis.parameters(decoder)["stem/temporal/kernel"][1, 4, 0]
    found = analysis.frequency_responses(decoder).loc["1", 1, 0, "stem/temporal", 4]
    np.testing.assert_allclose(found, abs(signal.freqz(kernel, worN=found.index.to_numpy(), fs=64)[1]), atol=1e-6)


@pytest.mark.parametrize(("model", "row", "partner"), [("kamnet", 5, 2), ("shallownet", 43, 3)])
def test_a_pattern_is_the_covariance_with_the_filters_output(model, row, partner):
    decoder, x = untrained({"model.name": model}, n_samples=512), coloured(40, 512)
    weights = analysis.parameters(decoder)
    spatial, temporal = weights["stem/spatial/kernel"][1].reshape(-1, 8), weights["stem/temporal/kernel"][1, :, 0]
    key = "1", 1, 0, "stem/spatial", row
    np.testing.assert_array_equal(analysis.spatial_filters(decoder).loc[key], spatial[row])
    found = analysis.spatial_patterns(decoder, as_trials(decoder, x, [0] * 40)).loc[key]
    assert_pattern(found, x, decoder.members[1].scaler["gain"][:, 0], spatial[row], temporal[partner])


def test_a_filter_banks_pattern_is_taken_in_its_own_band():
    config = {"model.name": "msattnet", "model.maps": 3, "model.bands": ((4, 12), (16, 28)), "model.kernels": 2}
    decoder, x = untrained(config | {"model.temporal_sizes": (9, 5)}, n_samples=512), coloured(40, 512)
    weights, gain = analysis.parameters(decoder), decoder.members[0].scaler["gain"][8:, 0]
    found = analysis.spatial_patterns(decoder, as_trials(decoder, x, [0] * 40)).iloc[4 * 2 + 1]
    band = signal.sosfilt(signal.butter(5, (16, 28), "band", fs=64, output="sos"), x)
    assert_pattern(
        found, band, gain, weights["spatial/kernel"][0, 4, 1], weights["branches/temporal_1/kernel"][0, 1, 0]
    )


def test_layers_that_are_not_such_filters_are_not_read_as_them():
    dynamic = analysis.frequency_responses(untrained({"model.name": "mdconvnet"}))
    assert list(dynamic.index.unique("layer")) == ["temporal"]
    with pytest.raises(eegjax.UserError, match=r"eegsimpleconv.*spatial"):
        analysis.spatial_filters(untrained({"model.name": "eegsimpleconv"}))


def test_a_scalp_map_puts_each_value_at_its_electrode():
    values = pd.Series(0.0, CHANNELS[::-1])
    values["F4"] = 1
    image = analysis.scalp_map(values, "$x$").axes[0].images[0].get_array().filled(0)
    up, right = np.unravel_index(np.nanargmax(image), image.shape)
    assert up > 0.55 * len(image) and right > 0.55 * len(image)


@pytest.mark.parametrize("names", [("C3", "Cz", "C4"), tuple("abcdefg$"), (*CHANNELS, "T3", "T7")])
def test_without_enough_distinct_positions_there_are_bars(names):
    axes = analysis.scalp_map(pd.Series(range(len(names)), names)).axes[0]
    assert placed(names) is None
    assert [bar.get_height() for bar in axes.patches] == list(range(len(names)))
    assert [text.get_text() for text in axes.get_xticklabels()] == list(names)


@pytest.mark.slow
@pytest.mark.parametrize("name", eegjax.list_models())
def test_every_model_can_be_analysed(name):
    decoder = untrained({"model.name": name}, n_samples=750, sfreq=250.0, seeds=(0,))
    trials = as_trials(decoder, 10 * noise(2, 8, 750), [0, 1])
    assert np.isfinite(analysis.importance(decoder, trials, "gradient")["importance"]).all()
    assert all(np.isfinite(values).all() for values in _activity([(decoder, trials)]).values())
    if name not in ("eegsimpleconv", "tsception", "tslr", "mdm"):
        np.testing.assert_allclose(np.linalg.norm(analysis.spatial_patterns(decoder, trials), axis=1), 1)


def test_swapping_a_time_window_adds_no_click_for_a_filter_bank_to_blow_up():
    config = {"model.name": "msattnet", "model.maps": 2, "model.bands": ((4, 12), (24, 30)), "model.patch_size": 32}
    decoder = untrained(config | {"model.temporal_sizes": (3,)}, n_samples=256, seeds=(0,))
    decoder.members[0].scaler["gain"][8:] = 10  # as fitted to data that leaves the upper band empty
    x = 30 * signal.sosfiltfilt(signal.butter(8, (6, 10), "band", fs=64, output="sos"), noise(8, 8, 256))
    trials = as_trials(decoder, x * signal.windows.tukey(256), np.arange(8) % 2)
    occlusion, gradient = (
        analysis.importance(decoder, trials, method, windows=4).query("by == 'time'")["importance"]
        for method in ("occlusion", "gradient")
    )
    np.testing.assert_allclose(occlusion, gradient, atol=0.1 * gradient.abs().max())


def test_the_page_tells_gates_per_map_from_gates_over_time():
    decoder = untrained(OPTIONS | {"model.attention": "cbam"})
    found = _activity([(decoder, as_trials(decoder, 10 * noise(4, 8, 128), [0, 1, 0, 1]))])
    shapes = {kind: values.shape for (kind, name), values in found.items() if name.endswith("gate")}
    assert shapes == {"gates": (2, 2, 4), "courses": (2, 2, 15)}


def test_long_names_under_bars_stay_clear_of_the_next_row():
    values = pd.Series(np.arange(16.0), [f"FC{number} 14-30 Hz" for number in range(16)])
    figure = map_grid("A bank", {"Weights": {"": values}, "Patterns": {"": values}})
    upper, lower = (axes.get_tightbbox() for axes in figure.axes)
    assert upper.y0 > lower.y1 > lower.y0 > 0
