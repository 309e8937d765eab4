import json
import shutil
from types import SimpleNamespace

import pandas as pd
import pytest
from scipy import stats

import eegjax
from eegjax.errors import UserError
from eegjax.notes import CAVEATS, SIMULATED, Kind, notes_to_json, of_kind
from eegjax.report.caveats import caveats
from eegjax.report.render.tables import write_table
from eegjax.report.topics.sweep import subjects_by_run_table
from eegjax.results.external import External
from eegjax.results.manifest import DataManifest, Manifest
from eegjax.store.sweep_files import read_ranking, read_sweep
from eegjax.sweeps.external import joining
from tests.helpers import kinds
from tests.results.synthetic import members_scoring, write_sweep

BASE, HIGHER, OTHER = [0.60, 0.70, 0.80, 0.65], [0.63, 0.75, 0.84, 0.71], [0.5, 0.62, 0.69, 0.56]
SCORES = pd.Series(OTHER, index=["S1", "S2", "S3", "S4"], name="accuracy")


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    runs = {"none": members_scoring(BASE, (0,)), "se": members_scoring(HIGHER, (0,))}
    return write_sweep(tmp_path_factory.mktemp("sweep"), runs)


@pytest.fixture
def folder(stored, tmp_path):
    return shutil.copytree(stored, tmp_path / "sweep")


def comparison(folder):
    """Of the records alone, as made-up runs have no model."""
    index, outcomes = read_sweep(folder)
    return eegjax.Comparison(index, {}, outcomes, folder)


def moabb(datasets, n_classes=2):
    """With the columns of `Results.to_dataframe`. A subject's two sessions average to the data set's score."""
    rows = [
        {"score": score + gap, "time": 0.1, "samples": 144.0, "samples_test": 29.0, "n_classes": float(n_classes)}
        | {"subject": str(subject), "session": session, "channels": 22, "n_sessions": 2}
        | {"dataset": dataset, "pipeline": "CSP+LDA"}
        for dataset, score in datasets.items()
        for subject in (1, 2, 3)
        for session, gap in (("0train", -0.05), ("1test", 0.05))
    ]
    return pd.DataFrame(rows)


def entries(given, data="bcic2a", metric="roc_auc", n_classes=2):
    layout = {"classes": [0] * n_classes}
    manifest = Manifest({"data": {"name": data}}, DataManifest("", False, [], layout, {}), metric=metric)
    return joining.external_entries(joining.read_external(given), [joining.Tested(manifest, ["1", "2", "3"])])


@pytest.mark.parametrize(
    ("theirs", "ours", "matched"),
    [
        (["1", "2"], ["sub-02", "sub-01"], {"sub-01": 0, "sub-02": 1}),
        (["S01", "Subject 2"], ["1", "sub-02"], {"1": 0, "sub-02": 1}),
        (["A01", "A02"], ["2"], {"2": 1}),
        (["P1", "C1", "2"], ["1", "02"], {"02": 2}),
        (["C1", "x"], ["P1", "x"], {"x": 1}),
    ],
)
def test_subjects_match_where_no_doubt_is_left(theirs, ours, matched):
    scores = {"accuracy": {name: index for index, name in enumerate(theirs)}}
    external = External.of(
        {"name": "a", "source": "a", "data": None, **notes_to_json([]), "scores": scores}, "accuracy", ours
    )
    assert external.scores.to_dict() == matched
    assert external.unmatched == [name for index, name in enumerate(theirs) if index not in matched.values()]


def test_moabbs_table_gives_the_runs_data_set_alone(tmp_path):
    table = moabb({"BNCI2014-004": 0.6, "BNCI2014-001": 0.8})
    table.to_csv(file := tmp_path / "moabb.csv")
    for given, data, score in (
        (table, "bcic2a", 0.8),
        (file, "BNCI2014_004", 0.6),
        (f"{file}:dataset=BNCI2014-001", "files", 0.8),
    ):
        (entry,) = entries(given, data)
        assert entry["name"] == "CSP+LDA (external)"
        assert entry["scores"] == {"roc_auc": pytest.approx(dict.fromkeys("123", score))}
    assert list(entries(moabb({"BNCI2014-001": 0.6}, 4), metric="accuracy", n_classes=4)[0]["scores"]) == ["accuracy"]


@pytest.mark.parametrize(
    ("given", "options", "message"),
    [
        (moabb({"BNCI2014-001": 0.8}), {"metric": "accuracy"}, "MOABB's score is ROC-AUC.*--config.metric=roc_auc"),
        (moabb({"BNCI2014-001": 0.8}), {"metric": "accuracy", "n_classes": 4}, "on 2 classes, and the runs have 4"),
        (moabb({"BNCI2014-001": 0.8, "Cho2017": 0.6}), {"data": "files"}, "FILE:dataset=BNCI2014-001"),
        (moabb({"Cho2017": 0.6}), {}, "on Cho2017, and data.name is bcic2a"),
        (SCORES, {}, "gives accuracy .* compared by ROC-AUC"),
        (SCORES.rename("F1 score"), {}, "gives f1 .* in a column named roc_auc"),
        ({"a": {"x": 0.7, "y": 0.8}}, {}, "has the subjects x, y, and the runs have 1, 2, 3"),
        ({"a": {"0": 0.7, "1": 0.8, "2": 0.9}}, {}, "counts subjects from 0"),
        ([SCORES, SCORES], {"metric": "accuracy"}, "Two external scores are named"),
    ],
)
def test_what_would_mislead_is_refused(given, options, message):
    with pytest.raises(UserError, match=message):
        entries(given, **options)


def test_external_scores_are_tested_like_a_run_and_marked(stored):
    before = comparison(stored)
    study = before.with_external({"CSP": pd.concat([SCORES, pd.Series({"S9": 1.0})])}, baseline="CSP")
    table = study.table
    assert table["external"].to_dict() == {"se": False, "none": False, "CSP (external)": True}
    assert table.loc["CSP (external)", "accuracy"] == pytest.approx(sum(OTHER) / 4)
    assert table.loc["se", "p"] == pytest.approx(stats.ttest_rel(HIGHER, OTHER).pvalue)
    assert "better than the baseline (CSP (external))" in study.verdict
    assert {Kind.EXTERNAL, Kind.EXTERNAL_METRIC} <= set(kinds(study.notes))
    assert of_kind(study.notes, Kind.EXTERNAL_SUBJECTS)[0].facts["subjects"] == ["S9"]
    assert list(before.table.index) == ["se", "none"]


def test_eegjaxs_own_tables_give_the_same_scores(stored, tmp_path):
    study = comparison(stored)
    write_table(tmp_path, subjects_by_run_table(study.record), [SIMULATED])
    ranking = study.with_external([stored / "run1/results.csv", tmp_path / "subjects.csv"]).record
    expected = {"run1 (external)": HIGHER, "se (external)": HIGHER, "none (external)": BASE}
    assert {each.name: each.scores.round(9).tolist() for each in ranking.external} == expected
    assert caveats(ranking.external[-1].notes) == [f"subjects.csv: {CAVEATS[Kind.SIMULATED].text}"]


def test_a_report_keeps_them_without_the_file(cli, folder, tmp_path, monkeypatch):
    blank = SimpleNamespace(content=lambda _: b"", get_figwidth=lambda: 1, get_figheight=lambda: 1)
    monkeypatch.setattr("eegjax.report.render.page.draw", lambda *_: blank)
    SCORES.rename("=<b>CSP").to_csv(file := tmp_path / "theirs.csv")
    assert "LDA" in cli.refused("report", folder, "--external", file, "--baseline", "LDA")
    assert "run0" in cli.refused("report", folder / "run0", "--external", file)
    assert "external" not in (folder / "sweep.json").read_text()
    cli.run("report", folder, "--external", file)
    file.unlink()
    assert read_ranking(folder, "=<b>CSP").differences["se"].mean == pytest.approx(0.14)
    assert "=&lt;b&gt;CSP (external)" in (folder / "report.html").read_text()
    assert "'=<b>CSP (external)" in (folder / "tables/differences.csv").read_text()

    index = json.loads((folder / "sweep.json").read_text())
    index["external"][0]["scores"] = {"kappa": {"1": 0.5}}
    (folder / "sweep.json").write_text(json.dumps(index))
    ranking = read_ranking(folder)
    assert ([run.status for run in ranking.absent], list(ranking.differences)) == (["incomparable"], ["se"])
