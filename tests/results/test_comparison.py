import io
import json

import pytest
from rich.console import Console
from scipy import stats

from eegjax.errors import UserError
from eegjax.notes import SIMULATED, Kind, of_kind
from eegjax.report.notes import notes_of
from eegjax.report.render.console import print_report
from eegjax.report.topics.sweep import sweep_answer
from eegjax.store.results import read_record
from eegjax.store.sweep_files import read_ranking
from tests.helpers import kinds
from tests.results.synthetic import member, members_scoring, write_run, write_sweep

BASE = [0.60, 0.70, 0.80, 0.65, 0.75, 0.85]
HIGHER = [0.63, 0.75, 0.84, 0.71, 0.77, 0.92]
MIXED = [0.63, 0.68, 0.84, 0.64, 0.70, 0.91]


def printed(what, width=200):
    console = Console(file=io.StringIO(), width=width)
    print_report(what, console)
    return console.file.getvalue()


@pytest.mark.parametrize("seeds", [(0,), (0, 1, 2, 3, 4)])
def test_the_subject_is_the_unit_whatever_the_seeds_and_order(tmp_path, seeds):
    runs = {"none": members_scoring(BASE, seeds), "se": members_scoring(MIXED, seeds)[::-1]}
    difference = read_ranking(write_sweep(tmp_path, runs)).differences["se"]
    assert difference.n_subjects == 6
    assert difference.p == pytest.approx(stats.ttest_rel(MIXED, BASE).pvalue)


@pytest.mark.parametrize(
    ("baseline", "other", "answer"),
    [
        (
            BASE,
            HIGHER,
            "se is better than the baseline (none) across 6 subjects, by +4.5 points of accuracy (95% CI +2.5 to +6.5",
        ),
        (HIGHER, BASE, "se is worse than the baseline"),
        (BASE, MIXED, "se does not clearly differ from the baseline"),
        (BASE[:2], HIGHER[:2], "Too few subjects to tell"),
    ],
)
def test_the_answer(tmp_path, baseline, other, answer):
    runs = {"none": members_scoring(baseline), "se": members_scoring(other)}
    assert answer in sweep_answer(read_ranking(write_sweep(tmp_path, runs)))


@pytest.mark.parametrize(
    ("others", "said"),
    [
        # The differences' deviation is 4.17 points, and 6 subjects can show 1.43 deviations.
        (
            [MIXED],
            "could have shown a difference of 6.0 points, and one point would take about 140 subjects (80% power",
        ),
        ([MIXED, MIXED], "at the observed spread and the 2.5% level that Holm's correction leaves)."),
        ([BASE], "All subjects differ by the same amount"),
        ([[0.01, 1, 1]], "These subjects are too few to show any possible difference"),
    ],
)
def test_no_clear_difference_says_what_could_have_been_shown(tmp_path, others, said):
    runs = {
        name: members_scoring(scores, (0,)) for name, scores in zip(("none", "a", "b"), [BASE, *others], strict=False)
    }
    assert said in printed(read_ranking(write_sweep(tmp_path, runs)), 1000)


@pytest.mark.parametrize(("split", "shared"), [("holdout", False), ("subject_kfold", True), ("subject_holdout", True)])
def test_splits_across_subjects_are_noted(tmp_path, split, shared):
    settings = {"none": {"a": 0, "b": 0}, "slow": {"a": 1, "b": 0}, "fast": {"a": 1, "b": 1}}
    runs = dict.fromkeys(settings, members_scoring(BASE[:3], (0,), validation=0.7))
    for config in write_sweep(tmp_path, runs, choose=["b"], settings=settings).glob("*/config.json"):
        config.write_text(config.read_text().replace('"holdout"', f'"{split}"'))
    notes = of_kind(notes_of(read_ranking(tmp_path)), Kind.SHARED_TRAINING)
    assert [note.facts["causes"] for note in notes] == ([[f"split.name={split}"]] if shared else [])


def test_another_baseline_can_be_named(tmp_path):
    write_sweep(tmp_path, {"none": members_scoring(BASE), "cbam": members_scoring(HIGHER)})
    assert read_ranking(tmp_path, "cbam").differences["none"].verdict == "worse"
    with pytest.raises(UserError, match="'cbam'"):
        read_ranking(tmp_path, "cbm")


def test_runs_without_scores_are_listed_and_the_rest_compared(tmp_path):
    runs = {"damaged": [member()], "none": members_scoring(BASE), "se": members_scoring(HIGHER)}
    write_sweep(tmp_path, runs | {"crashed": "Out of memory.", "waiting": None, "diverged": [member(failed_epoch=1)]})
    (tmp_path / "run0" / "predictions.npz").write_text("")
    comparison = read_ranking(tmp_path)
    assert [run.status for run in comparison.absent] == ["unreadable", "failed", "unfinished", "failed"]
    assert [run.name for run in comparison.ranked] == ["se", "none"]
    assert comparison.differences["se"].verdict == "better"
    assert "Out of memory." in printed(comparison)

    without_baseline = read_ranking(tmp_path, "crashed")
    assert not without_baseline.differences
    assert Kind.NO_BASELINE in kinds(notes_of(without_baseline))


def test_pairing_says_what_the_runs_do_not_share(tmp_path):
    runs = {
        "none": members_scoring(BASE),
        "fewer": members_scoring(HIGHER[:4]),
        "strangers": members_scoring({"x": 0.9}),
        "elsewhere": members_scoring(HIGHER),
        "resplit": members_scoring(HIGHER, n_test=200),
    }
    config = write_sweep(tmp_path, runs) / "run3" / "config.json"
    config.write_text(json.dumps(json.loads(config.read_text())).replace('"files"', '"physionet"'))
    comparison = read_ranking(tmp_path)
    assert set(comparison.differences) == {"fewer", "resplit"}
    assert comparison.differences["fewer"].mean == pytest.approx(0.045)
    assert {note.kind: note.facts for note in notes_of(comparison)} == {
        Kind.PARTLY_PAIRED: {"n": 4, "without": ["05", "06"], "runs": ["fewer"]},
        Kind.UNPAIRED: {"runs": ["strangers", "elsewhere"]},
        Kind.OTHER_TEST_TRIALS: {"runs": ["resplit"]},
        Kind.FEW_SUBJECTS: {"n": 4},
    }


def test_each_group_of_candidates_is_chosen_on_validation_alone(tmp_path):
    scores = {"none 1": (0.9, 0.6), "none 2": (0.6, 0.7), "se 1": (0.7, 0.8), "se 2": (0.95, 0.75)}
    runs = {name: members_scoring([test] * 3, validation=validation) for name, (test, validation) in scores.items()}
    settings = {name: {"model.attention": name[:-2], "train.learning_rate": int(name[-1])} for name in runs}
    comparison = read_ranking(write_sweep(tmp_path, runs, "none 1", ["train.learning_rate"], settings))
    assert [run.name for run in comparison.ranked] == ["se 1", "none 2"]
    assert comparison.baseline.name == "none 2"
    assert comparison.differences["se 1"].mean == pytest.approx(0.1)
    assert "95.0" not in printed(comparison)


def test_without_validation_nothing_is_chosen(tmp_path):
    runs = {"none": members_scoring(BASE), "se": members_scoring(HIGHER)}
    comparison = read_ranking(write_sweep(tmp_path, runs, choose=["model.attention"]))
    assert not comparison.ranked
    assert kinds(notes_of(comparison)) == [Kind.INCOMPLETE_CHOICE]


@pytest.mark.parametrize("width", [40, 80, 200])
def test_the_terminal_shows_names_literally_and_numbers_whole(tmp_path, width):
    members = [member("[red]a", 0, accuracy=0.7), member("[red]a", 1, accuracy=0.9), member("\x1b[2J", failed_epoch=4)]
    results = read_record(write_run(tmp_path, members, simulated=True, notes=["[/b] leaks"]))
    text = printed(results, width)
    assert "\x1b" not in text
    for expected in ("[red]a 80.0 ± 14.1 59.0", "[/b] leaks", SIMULATED, "1 of 3", "epoch 4"):
        assert expected in " ".join(text.split())
