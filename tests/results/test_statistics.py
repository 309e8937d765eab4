import itertools
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats

from eegjax.results.power import detectable_effect, subjects_needed
from eegjax.results.statistics import holm, paired_differences


def test_a_difference_equals_scipy_and_the_published_sleep_example():
    # Student (1908), hours of sleep gained under two drugs: t = 4.06, 95% interval 0.70 to 2.46.
    first = np.array([0.7, -1.6, -0.2, -1.2, -0.1, 3.4, 3.7, 0.8, 0.0, 2.0])
    second = np.array([1.9, 0.8, 1.1, 0.1, -0.1, 4.4, 5.5, 1.6, 4.6, 3.4])
    result = paired_differences({"drug": second - first})["drug"]
    assert (result.mean, result.low, result.high) == pytest.approx((1.58, 0.70, 2.46), abs=0.005)
    assert result.effect_size == pytest.approx(4.062 / np.sqrt(10), abs=1e-3)
    assert result.p == result.p_holm == pytest.approx(stats.ttest_rel(second, first).pvalue)
    assert result.wilcoxon_p == pytest.approx(2 / 2**9)
    assert (result.verdict, result.n_better) == ("better", 9)


def test_wilcoxon_is_exact_where_differences_tie():
    differences = np.array([1, 1, 1, -1, 2, 2, -2, 3, 3]) / 100
    ranks = stats.rankdata(abs(differences))
    sums = np.array(list(itertools.product((-1, 1), repeat=len(ranks)))) @ ranks
    expected = np.mean(abs(sums) >= abs(np.sign(differences) @ ranks))
    assert paired_differences({"a": differences})["a"].wilcoxon_p == pytest.approx(expected)


def test_holm_on_worked_values():
    np.testing.assert_allclose(holm(np.array([0.01, 0.04, 0.03, 0.005])), [0.03, 0.06, 0.06, 0.02])
    np.testing.assert_allclose(holm(np.array([0.7, 0.6])), [1, 1])


def test_the_verdict_follows_the_corrected_p():
    marginal = np.array([3, 1, 2, -0.5, 2.5, 1]) / 100
    assert paired_differences({"a": marginal})["a"].verdict == "better"
    assert paired_differences({"a": -marginal})["a"].verdict == "worse"
    noise = np.array([1, -1.1, 2, -2.1, 3, -3.1]) / 100
    assert paired_differences({"a": marginal, "b": noise, "c": -noise})["a"].verdict == "no clear difference"


def spread_by(deviation, n_subjects, mean=0.0):
    values = np.linspace(-1, 1, n_subjects)
    return mean + deviation * values / values.std(ddof=1)


@pytest.mark.parametrize(("effect", "n_subjects"), [(0.2, 199), (0.5, 34), (0.8, 15), (1.0, 10)])
def test_the_subjects_needed_are_the_textbook_ones(effect, n_subjects):
    # For 80% power at 5%, two-sided. The normal approximation would give 197, 32, 13 and 8.
    assert subjects_needed(effect, 0.05, 3) == n_subjects
    assert detectable_effect(n_subjects, 0.05) <= effect < detectable_effect(n_subjects - 1, 0.05)


@pytest.mark.parametrize(("n_subjects", "n_others"), [(3, 0), (6, 3), (20, 16)])
def test_simulated_studies_show_the_stated_differences_four_times_in_five(n_subjects, n_others):
    result = paired_differences({str(run): spread_by(0.02, n_subjects) for run in range(n_others + 1)})["0"]
    rng = np.random.default_rng(0)
    for mean, size in ((result.detectable, n_subjects), (0.01, result.subjects_for_one_point)):
        p = stats.ttest_1samp(rng.normal(mean, 0.02, (20_000, size)), 0, axis=1).pvalue
        assert np.mean((n_others + 1) * p <= 0.05) == pytest.approx(0.8, abs=0.015)


@pytest.mark.parametrize("means", [(), (0, 0), (0.1, 0), (0.1, 0.1, 0.1), (0.1, 0.012, 0.012), (0.1, 0.0145, 0)])
def test_the_stated_level_is_where_the_verdict_turns(means):
    others = {str(index): spread_by(0.01, 6, mean) for index, mean in enumerate(means)}
    level = paired_differences(others | {"own": spread_by(0.01, 6)})["own"].level
    turning = stats.t.isf(level / 2, 5) * 0.01 / np.sqrt(6)
    verdicts = [
        paired_differences(others | {"own": spread_by(0.01, 6, factor * turning)})["own"].verdict
        for factor in (0.999, 1.001)
    ]
    assert verdicts == ["no clear difference", "better"]


@pytest.mark.filterwarnings("error")
def test_power_at_extreme_spreads():
    none, tiny, huge = (paired_differences({"a": spread_by(deviation, 3)})["a"] for deviation in (0, 1e-8, 2))
    assert np.isnan([none.detectable, none.subjects_for_one_point]).all()
    assert tiny.subjects_for_one_point == 3
    assert huge.subjects_for_one_point == pytest.approx((200 * (1.95996 + 0.84162)) ** 2, rel=1e-4)


@pytest.mark.parametrize("n_subjects", [3, 6, 9])
def test_wilcoxon_reaches_its_smallest_p_when_every_subject_gains(n_subjects):
    result = paired_differences({"a": np.arange(1, n_subjects + 1) / 100})["a"]
    assert result.wilcoxon_smallest_p == pytest.approx(result.wilcoxon_p)


@pytest.mark.parametrize(
    ("differences", "verdict"),
    [
        ([0.3], "too few subjects"),
        ([0.3, 0.301], "too few subjects"),
        ([0.0] * 6, "no clear difference"),
        ([0.81 - 0.8, 0.71 - 0.7, 0.58 - 0.57], "no clear difference"),
        ([0.01] * 9, "better"),
    ],
)
@pytest.mark.filterwarnings("error")
def test_few_or_identical_differences(differences, verdict):
    assert paired_differences({"a": np.array(differences)})["a"].verdict == verdict


@pytest.mark.slow
@pytest.mark.parametrize("n_subjects", [3, 6, 54])
def test_sweeps_of_equal_models_rarely_find_a_better_one(n_subjects, monkeypatch):
    """Five models are equal on average. Each suits some subjects more than others, which more seeds cannot remove."""
    # Wilcoxon's test has no part in the verdict, and would take most of the time.
    monkeypatch.setattr(stats, "wilcoxon", lambda _: SimpleNamespace(pvalue=np.nan))
    rng, n_sweeps = np.random.default_rng(0), 2000
    skill = rng.uniform(0.6, 0.9, (n_sweeps, 1, n_subjects, 1)) + rng.normal(0, 0.015, (n_sweeps, 5, n_subjects, 1))
    accuracy = rng.binomial(288, skill, (n_sweeps, 5, n_subjects, 3)).mean(axis=-1) / 288
    sweeps = [
        paired_differences(dict(zip("abcd", others - baseline, strict=True))).values() for baseline, *others in accuracy
    ]
    better = np.mean([any(run.verdict == "better" for run in sweep) for sweep in sweeps])
    either = np.mean([any(run.verdict in ("better", "worse") for run in sweep) for sweep in sweeps])
    uncorrected = np.mean([any(run.p <= 0.05 for run in sweep) for sweep in sweeps])
    print(f"{n_subjects} subjects: better {better:.1%}, better or worse {either:.1%}, uncorrected {uncorrected:.1%}")
    assert 0 < better <= 0.05
    assert either <= 0.05 + 2 * np.sqrt(0.05 * 0.95 / n_sweeps) < uncorrected
