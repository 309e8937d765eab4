import dataclasses
import re
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import eegjax
from eegjax.config.loading import configure
from eegjax.config.schema import SECTIONS
from eegjax.limits import LIMITS, OPTION_LIMITS
from eegjax.models import default_options
from eegjax.preprocess import designs
from eegjax.preprocess.filters import Filter
from eegjax.runs.loader import make_loader
from eegjax.runs.plan import make_plan
from tests import tiny
from tests.helpers import noise

TRIALS = eegjax.Trials.from_arrays(*tiny.trials(20), tiny.SFREQ)
SMALL = {f"model.{key}": value for key, value in tiny.SMALL_BASENET.items()} | {"split.name": "kfold"}
NUMERIC = [
    f"{section}.{field.name}"
    for section, keys in SECTIONS.items()
    for field in dataclasses.fields(keys)
    if re.search(r"\b(int|float)\b", str(field.type))
]
#: Shares, rates, thresholds and budgets, which size nothing.
UNBOUNDED = """data.reject split.validation split.seed train.learning_rate train.plateau_factor train.plateau_floor
train.beta1 train.weight_decay train.label_smoothing train.average_share train.time_shift train.channel_dropout
train.noise train.pretrain_learning_rate train.checkpoint_seconds train.vmap_width train.memory_gb
split.train_trials split.calibration train.calibration_learning_rate"""
#: How one number becomes a value of a key that takes several, and what the key needs to take effect.
SHAPES = {
    "data.window": lambda x: (0, x),
    "preprocess.band": lambda x: (x, None),
    "preprocess.bank": lambda x: ((None, x),),
}
CONTEXT = {
    "data.stride": {"data.window": (0, 0.2)},
    "preprocess.order": {"preprocess.filter": "butterworth", "preprocess.band": (4, 40)},
    "split.validation": {"split.group": "clip"},
}


def plan(keys):
    return make_plan(configure("own_data", SMALL | keys), make_loader(TRIALS))


def test_every_numeric_key_has_a_limit_or_needs_none():
    assert sorted([*NUMERIC, "seeds", "permutations"]) == sorted([*LIMITS, *UNBOUNDED.split()])


def test_the_docs_state_every_limit():
    page = (Path(__file__).parents[2] / "docs/config.md").read_text("utf-8").partition("## Limits")[2]
    for key, limit in (LIMITS | OPTION_LIMITS).items():
        (row,) = (line for line in page.splitlines() if line.startswith("|") and f"`{key}`" in line.split("|")[1])
        for bound in filter(np.isfinite, limit[:2]):
            assert f"{abs(bound):,}" in row or f"{bound:.0e}".replace("e+", "e").replace("e-0", "e-") in row, key


@pytest.mark.parametrize("key", NUMERIC)
@settings(max_examples=6, derandomize=True, deadline=None, database=None)
@given(exponent=st.integers(-12, 12) | st.sampled_from([-320, -40, 40, 400]), digit=st.sampled_from([1, 3, -1]))
def test_any_number_is_planned_or_refused_by_its_key(key, exponent, digit):
    value = SHAPES.get(key, lambda x: x)(digit * 10**exponent)
    try:
        planned = plan(CONTEXT.get(key, {}) | {key: value})
    except eegjax.UserError as error:
        assert key in str(error)
    else:
        assert np.isfinite(planned.trials.X).all()
        assert planned.trials.X.size <= 100 * TRIALS.X.size
        assert planned.config.train.total_epochs <= 2_000_000


def test_every_number_of_every_model_has_a_limit():
    names = [(name, "none") for name in eegjax.list_models()] + [("basenet", name) for name in eegjax.list_attention()]
    for name, attention in names:
        for option, default in default_options(name, attention).items():
            if type(default) is int or (type(default) is tuple and type(default[0]) is int):
                huge = 10**6 if type(default) is int else (10**6,) * len(default)
                with pytest.raises(eegjax.UserError, match=f"model.{option} .*1,000,000"):
                    configure({"model.name": name, "model.attention": attention, f"model.{option}": huge})


@pytest.mark.parametrize(
    "keys",
    [
        {"train.epochs": 10**9},
        {"train.pretrain": 100, "train.epochs": 10**5},
        {"preprocess.band": (1e-6, 40)},
        {"preprocess.band": (4, 124.99999)},
        {"preprocess.band": (0.01, 40), "preprocess.causal": True},
        {"data.stride": 1e-7},
        {"data.stride": 1e-4, "data.window": (0, 0.2)},
        {"preprocess.sfreq": 10**6},
        {"preprocess.sfreq": 20_000},
        {"preprocess.sfreq": 0.1},
        {"preprocess.sfreq": 1},
        {"seeds": tuple(range(100_000))},
        {"seeds": range(10**12)},
        {"preprocess.order": 1000, "preprocess.filter": "butterworth", "preprocess.band": (4, 40)},
        {"preprocess.order": 64, "preprocess.filter": "butterworth", "preprocess.band": (None, 0.001)}
        | {"preprocess.sfreq": 10_000},
        {"model.pool_size": 4_000, "model.pool_stride": 4_000, "model.head_pool": 4_000},
    ],
    ids=lambda keys: next(iter(keys)),
)
def test_what_would_hang_or_fill_the_memory_is_refused_by_key(keys):
    with pytest.raises(eegjax.UserError, match=next(iter(keys))):
        plan(keys)


def test_members_that_would_not_fit_are_refused_before_they_are_made(monkeypatch):
    monkeypatch.setattr("eegjax.memory.available_bytes", lambda: 10**10)
    with pytest.raises(eegjax.UserError, match=r"5,000 .* 80.0 GB.* seeds.*train.epochs"):
        plan({"seeds": range(1000), "train.epochs": 10**6})


@pytest.mark.parametrize("causal", [False, True])
def test_a_filter_far_longer_than_its_signal_gives_what_all_its_taps_would(causal):
    from mne.filter import filter_data
    from scipy.signal import lfilter

    x, band = noise(2, 50), (0.2, 20)
    whole = lfilter(designs.fir(band, 100, True), 1, x) if causal else filter_data(x, 100, *band, verbose="error")
    np.testing.assert_allclose(Filter("band", (band,), 100, "fir", None, causal)(x), whole, atol=1e-10)
    assert designs.fir_length(band, 100) == pytest.approx(len(designs.fir(band, 100, False)), abs=1)
