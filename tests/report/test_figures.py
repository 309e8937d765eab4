"""What a manuscript needs of the figures."""

import itertools
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.text import Text
from scipy import stats

from eegjax.notes import CAVEATS, Kind, notes_to_json
from eegjax.report.render.page import draw_figures, write_report
from eegjax.report.topics.run import subject_table
from eegjax.report.topics.sweep import ranking_table
from eegjax.report.verdict import verdict_of
from eegjax.results.intervals import estimate
from eegjax.results.ranking import rank
from tests.results.synthetic import made_up_grid, made_up_record, members_scoring

pytestmark = pytest.mark.filterwarnings("error")
SCORES = [0.6, 0.7, 0.85]
LONG = "a name that is far too long for one line of a figure"


def texts(figure):
    return " ".join(" ".join(text.get_text() for text in figure.findobj(Text)).split())


def assert_fits_a_column(name, figure):
    """Measured in the bounds that it is saved with."""
    assert figure.get_figwidth() * 25.4 == pytest.approx(85), name
    assert figure.get_figheight() + figure.foot < 9, name
    figure.set_dpi(300)
    (axes,), renderer = figure.axes, FigureCanvasAgg(figure).get_renderer()
    assert axes.get_xlabel() and axes.get_ylabel(), name
    assert {text.get_fontsize() for text in figure.findobj(Text) if text.get_text()} <= {7, 8}, name
    parts = [
        axes.get_tightbbox(renderer),
        *(each.get_window_extent(renderer) for each in figure.legends + figure.texts),
    ]
    for box in parts:
        assert box.x0 >= 0 and box.x1 <= figure.bbox.x1 and box.y0 >= -figure.foot * figure.dpi, name
    assert not any(a.padded(-1).overlaps(b) for a, b in itertools.combinations(parts, 2)), name


@pytest.fixture(scope="module")
def record():
    """With permutations, under subject_kfold, and with 3 of 4 test trials in one class."""
    labels = (np.arange(100) >= 75).astype(int)
    members = [
        replace(each, labels=labels, probabilities=np.eye(2)[labels ^ (np.arange(100) >= 100 * score)])
        for score, each in zip(np.repeat(SCORES, 2), members_scoring({"1": 1, "2": 1, LONG: 1}), strict=True)
    ]
    record = made_up_record(members, (LONG, "b"), simulated=True, settings={"split.name": "subject_kfold"})
    record.manifest.data.cohorts.update({"1": "1", "2": "2", LONG: "1"})
    rows = [(subject, n, 0, 0.65 if n == 1 else 0.5) for subject in record.subjects for n in range(1, 10)]
    return replace(record, permutations=pd.DataFrame(rows, columns=["subject", "permutation", "fold", "accuracy"]))


@pytest.fixture(scope="module")
def figures(record):
    return draw_figures(record)


def test_an_estimate_is_the_t_interval_over_the_subjects_that_have_a_score():
    low, high = stats.ttest_1samp(SCORES, 0).confidence_interval()
    assert estimate(pd.Series([*SCORES, np.nan])) == pytest.approx((np.mean(SCORES), low, high))
    assert estimate(pd.Series(SCORES[:2])) == pytest.approx((0.65, np.nan, np.nan), nan_ok=True)


def test_a_run_s_figures_fit_a_column(figures):
    assert set(figures) == {"scores", "permutations", "curves-loss", "curves-accuracy", "confusion"}
    for name, figure in figures.items():
        assert_fits_a_column(name, figure)


def test_scores_show_the_chance_level_the_threshold_and_the_interval(figures):
    subjects, chance, threshold, _, mean = (line.get_xdata() for line in figures["scores"].axes[0].lines)
    assert list(subjects) == pytest.approx([60, 70, 85])
    assert list(chance) == pytest.approx([75] * 6)
    assert list(threshold) == pytest.approx([stats.binom.isf(0.05, 100, 0.75) + 1] * 6)
    assert list(mean[1:]) == pytest.approx(stats.ttest_1samp([60, 70, 85], 0).confidence_interval())
    for name in ("Chance level", "Significance threshold (p ≤ 0.05)", "95% CI over subjects"):
        assert name in texts(figures["scores"])


def test_shared_training_data_is_noted_where_there_are_intervals(figures):
    noted = {name for name, figure in figures.items() if CAVEATS[Kind.SHARED_TRAINING].text in texts(figure)}
    assert noted == {"scores", "curves-loss", "curves-accuracy"}


def test_permutations_and_folds_are_reported(record, figures):
    ranked = ranking_table(rank({"title": "", "runs": [{"name": "a"}]}, {"a": record}))
    assert ranked.rows[0][ranked.headers.index("Permutation p")] == "0.100"
    assert "p = 0.100" in verdict_of(record)
    shown = pd.DataFrame(subject_table(record).rows, columns=subject_table(record).headers)
    assert list(shown["Permutation p"]) == ["0.200", "0.100", "0.100", "0.100"]
    assert list(shown["Fold"]) == ["1", "2", "1", ""]
    axes = figures["permutations"].axes[0]
    heights, edges, _ = axes.patches[0].get_data()
    assert heights[np.searchsorted(edges, [50, 65]) - 1].tolist() == [8, 1]
    assert axes.lines[0].get_xdata()[0] == pytest.approx(100 * np.mean(SCORES))


def test_external_scores_have_their_rows_and_their_warning():
    entry = {"name": "csp (external)", "source": "a.csv", "data": "files", **notes_to_json([])}
    entry["scores"] = {"accuracy": {"01": 0.5, "02": 0.55, "03": 0.6}}
    index = {"title": "", "baseline": "csp (external)", "runs": [{"name": "se"}], "external": [entry]}
    drawn = draw_figures(rank(index, {"se": made_up_record(members_scoring(SCORES, epochs=0))}))
    assert [label.get_text() for label in drawn["scores"].axes[0].get_yticklabels()] == ["se", "csp (external)"]
    assert list(drawn["scores"].axes[0].lines[-1].get_xdata()) == pytest.approx([50, 55, 60])
    noted = {name for name, figure in drawn.items() if CAVEATS[Kind.EXTERNAL].text in texts(figure)}
    assert noted == {"scores", "differences", "scores-1-se"}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("axes", "n_subjects"),
    [
        ({"model.name": ["tslr", "eegnet", LONG], "split.train_trials": [2, 10, 11, None]}, 4),
        ({"model.name": ["eegnet", "atcnet"], "model.attention": ["none", LONG]}, 109),
        ({"data.channels": [None, ["Cz"], [LONG[:20], "C4"], *(["Cz", f"CP{n}"] for n in range(6))]}, 1),
        ({"model.reduction": [1, 2], "train.weight_decay": [0, 1e-4, 1e-2]}, 4),
        ({"train.weight_decay": [0, 1e-4, 1e-2]}, 54),
    ],
    ids=["trials", "backbones", "channels", "heat map", "ablation"],
)
def test_a_sweep_s_figures_fit_a_column(axes, n_subjects):
    rng = np.random.default_rng(0)
    ranking = made_up_grid(axes, lambda *_: members_scoring(rng.uniform(0.5, 1, n_subjects), [0]), simulated=True)
    for name, figure in draw_figures(ranking).items():
        assert_fits_a_column(name, figure)


@pytest.mark.slow
def test_every_figure_can_be_a_pdf_with_an_embedded_truetype_font(record, tmp_path):
    write_report(tmp_path, record, every_pdf=True)
    contents = [path.with_suffix(".pdf").read_bytes() for path in tmp_path.glob("figures/*.svg")]
    assert len(contents) == 5 and all(b"/FontFile2" in each and b"/Type3" not in each for each in contents)
