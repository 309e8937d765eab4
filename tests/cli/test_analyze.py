import re
import shutil

import pandas as pd
import pytest
from rich.console import Console

from eegjax.main import main
from eegjax.notes import CAVEATS, Kind
from tests.analysis.planted import planted_run, train_planted


@pytest.fixture(autouse=True)
def no_process_settings(monkeypatch):
    monkeypatch.setattr("eegjax.cli.analyze.start_jax", Console)


def figures(folder):
    return {path.stem for path in (folder / "figures").glob("*.svg")}


def test_the_page_names_what_was_planted_and_needs_no_other_file(tmp_path_factory, tmp_path):
    (tmp_path / "mine.txt").write_text("kept")
    assert main(["analyze", str(planted_run(tmp_path_factory)), "--output", str(tmp_path), "--trials", "32"]) == 0
    page = (tmp_path / "analysis.html").read_text()
    top = pd.read_csv(tmp_path / "tables" / "most-important.csv").iloc[0]
    assert (top["electrode"], top["band"], top["members"]) == ("C4", "8–13 Hz", 2)
    assert top["time"] == "1–1.25 s, 1.25–1.5 s"
    assert "C4" in page and "move &lt;b&gt;" in page and "move <b>" not in page
    assert all(source.startswith(("data:", "#")) for source in re.findall(r'(?:src|href)="([^"]*)"', page))
    expected = ("importance-scalp", "spatial-all", "temporal-mean", "gate-attention-gate", "transitions")
    expected += ("spectrum", "erd-0", "evoked", "pattern-0")
    assert {f"subject-1-{name}" for name in expected} <= figures(tmp_path)
    assert (tmp_path / "mine.txt").read_text() == "kept"


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--subject", "7"], r"subject.*\b7\b"),
        (["--seed", "5"], r"seed.*\b5\b"),
        (["--trials", "1"], r"--trials.*\b1\b"),
        (["--data-path", "nowhere"], "nowhere"),
    ],
)
def test_mistakes_are_named(tmp_path_factory, tmp_path, capsys, flags, message):
    assert main(["analyze", str(planted_run(tmp_path_factory)), "--output", str(tmp_path), *flags]) == 2
    assert re.search(message, capsys.readouterr().err)
    assert not list(tmp_path.iterdir())


def test_a_page_of_the_users_is_not_replaced(tmp_path_factory, tmp_path, capsys):
    (tmp_path / "analysis.html").write_text("mine")
    assert main(["analyze", str(planted_run(tmp_path_factory)), "--output", str(tmp_path)]) == 2
    assert "--overwrite" in capsys.readouterr().err
    assert (tmp_path / "analysis.html").read_text() == "mine"


@pytest.mark.slow
def test_kam_over_folds_after_the_data_has_moved(tmp_path):
    changes = {"model.name": "kamnet", "model.attention": "kam", "split.name": "kfold", "split.folds": 2}
    run = train_planted(tmp_path, changes | {"train.epochs": 2, "preprocess.bank": ((4, 14), (14, 28))})
    shutil.move(tmp_path / "data", tmp_path / "moved")
    assert main(["analyze", str(run), "--data-path", str(tmp_path / "moved"), "--trials", "8"]) == 0
    expected = ("alpha-accuracy", "alpha-gradients", "alpha-histogram", "spatial-first", "importance-scalp")
    assert {"alpha", *(f"subject-1-{name}" for name in expected)} <= figures(run / "analysis")


@pytest.mark.slow
def test_a_simulated_run_without_readable_filters_is_analysed_and_marked(tmp_path):
    changes = ["model.name=eegsimpleconv", "model.attention=none", "model.maps=4", "train.epochs=1", "data.subjects=1"]
    assert main(["train", "--config", "demo", "--workdir", str(tmp_path), *(f"--config.{c}" for c in changes)]) == 0
    assert main(["analyze", str(tmp_path), "--trials", "8", "--seed", "0"]) == 0
    assert not any("spatial" in name for name in figures(tmp_path / "analysis"))
    assert "subject-1-importance-band" in figures(tmp_path / "analysis")
    assert all(
        CAVEATS[Kind.SIMULATED].text in path.read_text() for path in (tmp_path / "analysis" / "figures").iterdir()
    )
