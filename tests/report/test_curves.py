"""Curves, and the comparisons of like with like along them and within backbones."""

import io
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from rich.console import Console
from scipy import stats

from eegjax.report.figures.canvas import draw
from eegjax.report.methods.text import methods_text
from eegjax.report.render.console import print_report
from eegjax.report.render.page import write_report
from eegjax.report.sections import report_of
from eegjax.report.topics.curves import curve_table, line_name, point_names
from eegjax.report.verdict import verdict_of
from eegjax.results.contrasts import along, within_backbones
from eegjax.results.curves import curves_of
from tests.results.synthetic import made_up_grid, member, members_scoring

pytestmark = pytest.mark.filterwarnings("error")
BASE = np.array([0.60, 0.70, 0.66, 0.75])
GAINS = {5: [-0.08, -0.1, -0.07, -0.09], 20: [0.02, -0.02, 0.01, 0], None: [0.06, 0.05, 0.08, 0.07]}


def scores(model, n_trials):
    return BASE + (n_trials or 100) // 10 / 100 + (GAINS[n_trials] if model == "eegnet" else 0)


@pytest.fixture(scope="module")
def study():
    def members(model, n_trials):
        return members_scoring(scores(model, n_trials), [0], train=np.arange(2 * (n_trials or 100)), epochs=0)

    return made_up_grid({"model.name": ["tslr", "eegnet"], "split.train_trials": [20, None, 5]}, members)


def one_line(key, values, **fields):
    return made_up_grid({key: values}, lambda _: [member(epochs=0, **fields)])


def curve_axes(ranking):
    return draw(report_of(ranking).sections[0].blocks(on_page=True)[0].plots[0], []).axes[0]


def t_interval(values):
    return stats.t.interval(0.95, len(values) - 1, np.mean(values), stats.sem(values))


def test_a_curve_draws_means_intervals_and_subjects_at_the_true_numbers_of_trials(study):
    axes = curve_axes(study)
    assert (axes.get_xscale(), axes.get_xlabel()) == ("log", "Training trials per class (log scale)")
    assert axes.get_ylabel() == "Test accuracy (%)"
    assert [label.get_text() for label in axes.get_xticklabels()] == ["5", "20", "100\n(all)"]
    for model, (means, bars, subjects) in {"tslr": axes.lines[:3], "eegnet": axes.lines[3:6]}.items():
        expected = [100 * scores(model, n_trials) for n_trials in GAINS]
        np.testing.assert_allclose(means.get_xydata(), np.c_[[5, 20, 100], np.mean(expected, axis=1)])
        np.testing.assert_allclose(bars.get_ydata().reshape(3, 3)[:, :2], list(map(t_interval, expected)))
        np.testing.assert_allclose(subjects.get_ydata(), np.ravel(expected))
    assert [line.get_ydata()[0] for line in axes.lines[6:]] == pytest.approx([50, 59])
    first, second = axes.lines[0], axes.lines[3]
    assert first.get_marker() != second.get_marker() and first.get_linestyle() != second.get_linestyle()


def test_lines_are_compared_at_equal_points_and_corrected_together(study):
    table = report_of(study).blocks(on_page=False)[0].data
    assert list(table["against"]) == ["tslr 5", "tslr 20", "tslr None"]
    p = np.array([stats.ttest_1samp(gains, 0).pvalue for gains in GAINS.values()])
    assert list(table["p"]) == pytest.approx(p)
    assert table["p_holm"].min() == pytest.approx(3 * p.min())
    assert verdict_of(study).startswith(
        "In accuracy across 4 subjects, against tslr with the same training trials: eegnet is better with 100 (all) "
        "trials per class (+6.5 points) and worse with 5 trials per class (−8.5 points), and not clearly different "
        "elsewhere. Where no difference is clear, these subjects could have shown"
    )


def test_a_model_s_own_recipe_is_no_part_of_its_name(study):
    runs = [replace(run, settings=run.settings | {"train.epochs": len(run.name.split()[0])}) for run in study.ranked]
    recipes = replace(study, ranked=runs)
    assert verdict_of(recipes) == verdict_of(study) and "train.epochs" not in methods_text(recipes)


def test_a_narrow_terminal_repeats_the_point_beside_the_line(study):
    console = Console(file=io.StringIO(), width=50)
    print_report(study, console)
    rows = [line.split()[:2] for line in console.file.getvalue().splitlines() if line.startswith("eegnet  ")]
    assert len(rows) > 3 and {point for _, point in rows} == {"5", "20", "100"}


@pytest.mark.slow
def test_a_curve_comes_first_on_the_page_and_has_its_files(study, tmp_path):
    page = write_report(tmp_path, study).read_text("utf-8")
    assert page.index("<h2>Training trials per class") == page.index("<h2>")
    for name in ("curve-train-trials", "curve-train-trials-differences"):
        assert {path.suffix for path in tmp_path.glob(f"*/{name}.*")} == {".svg", ".pdf", ".csv", ".md", ".tex"}
    row = pd.read_csv(tmp_path / "tables/curve-train-trials.csv").iloc[-1]
    assert (row["line"], row["size"]) == ("eegnet", 100)
    assert (row["low"], row["high"]) == pytest.approx(t_interval(scores("eegnet", None)))
    assert not list(tmp_path.glob("figures/ablation*"))
    assert "differences from tslr with the same training trials, with a correction of their own for 3 comp" in page


def test_more_trials_than_exist_sit_at_those_that_did_and_windows_of_a_clip_count_once():
    (curve,) = curves_of(one_line("split.train_trials", [500, 10], train=np.arange(300), clips=np.arange(100) // 5))
    assert curve_table(curve, "accuracy").data[["point", "size"]].to_numpy().tolist() == [
        ["10", 10],
        ["30 (500 asked)", 30],
    ]


@pytest.mark.parametrize(
    ("key", "values", "label", "ticks"),
    [
        ("split.calibration", [5, 0, 20], "Calibration trials per class", {0: "0", 5: "5", 20: "20"}),
        ("data.window", [[0.5, 3.5], [0.5, 1.5]], "Window length (s)", {1: "1", 3: "3"}),
        ("data.window", [[0.1, 0.3], [-0.2, 0]], "Window centre (s)", {-0.1: "−0.1", 0.2: "0.2"}),
        ("data.window", [None, [0, 4], [1, 2]], "Window (s)", {0: "1 to 2", 1: "0 to 4", 2: "default"}),
        ("data.channels", [None, ["C3", "C4"], ["Cz"]], "Channels", {0: "Cz", 1: "C3, C4", 2: "all 22"}),
    ],
)
def test_the_axis_of_each_key(key, values, label, ticks):
    axes = curve_axes(one_line(key, values))
    assert axes.get_xlabel() == label
    assert list(axes.lines[0].get_xdata()) == list(axes.get_xticks()) == pytest.approx(list(ticks))
    assert [text.get_text() for text in axes.get_xticklabels()] == list(ticks.values())


def test_sets_of_equally_many_channels_are_told_apart():
    (curve,) = curves_of(one_line("data.channels", [list(each) for each in ("ABCD", "ABCE", "ABDF", "ABCDE")]))
    assert list(point_names(curve).values()) == ["4 (set 1)", "4 with E", "4 with F", "5"]
    assert "4 (set 1): A, B, C, D;" in curve_table(curve, "accuracy").caption


def test_a_key_that_was_chosen_is_no_axis():
    axes = {"data.window": [[0, 1], [0, 2]], "model.name": ["tslr", "eegnet"]}
    validation = {("tslr", 1): 0.9, ("eegnet", 2): 0.9}
    ranking = made_up_grid(axes, lambda w, m: [member(validation=validation.get((m, w[1]), 0.5))], ["data.window"])
    assert len(ranking.ranked) == 2 and not curves_of(ranking)


def test_the_baseline_s_line_serves_even_if_its_first_point_failed():
    def members(attention, n_trials):
        return [member(failed_epoch=1)] if (attention, n_trials) == ("se", 2) else [member()]

    (curve,) = curves_of(made_up_grid({"model.attention": ["se", "none"], "split.train_trials": [2, 9]}, members))
    assert list(map(line_name, curve.lines)) == ["basenet + se", "basenet"]
    assert [(each.run.name, each.against.name) for each in along(curve)] == [("none 9", "se 9")]


def test_a_module_is_compared_with_none_in_its_own_backbone():
    def members(model, attention):
        gain = GAINS[None if model == "eegnet" else 20] if attention == "se" else 0
        return members_scoring(BASE + gain + (0.15 if model == "atcnet" else 0), [0], epochs=0)

    ranking = made_up_grid({"model.name": ["eegnet", "atcnet"], "model.attention": ["se", "none"]}, members)
    found = {(each.run.name, each.against.name): each.difference.mean for each in within_backbones(ranking)}
    assert found == pytest.approx({("eegnet se", "eegnet none"): 0.065, ("atcnet se", "atcnet none"): 0.0025})
    assert "se is better in eegnet (+6.5 points), and not clearly different elsewhere." in verdict_of(ranking)
    axes = curve_axes(ranking)
    assert [label.get_text() for label in axes.get_yticklabels()] == ["atcnet", "eegnet"]
