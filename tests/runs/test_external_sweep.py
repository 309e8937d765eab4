import subprocess

import pandas as pd
import pytest

import eegjax
from tests import tiny


@pytest.fixture
def file(tmp_path):
    (tmp_path / "theirs.csv").write_text("subject,CSP accuracy\n1,50\n2,60\n")
    return tmp_path / "theirs.csv"


def test_external_scores_are_checked_before_anything_is_written(cli, project, file, tmp_path):
    flags = "sweep", "--config", project, "--external", file, "--workdir", tmp_path / "out"
    assert "kappa" in cli.refused(*flags, "--config.metric=kappa")
    assert "CSP (external), power" in cli.refused(*flags, "--baseline", "LDA", "--dry-run")
    assert "theirs.csv" in cli.run(*flags, "--baseline", "CSP", "--dry-run")
    assert not (tmp_path / "out").exists()


@pytest.mark.slow
@pytest.mark.parametrize("where", [(), ("--slurm", "cluster=local")])
def test_one_run_against_a_file(project, file, tmp_path, where):
    flags = "sweep", "--config", project, "--external", file, "--baseline", "CSP", "--workdir", tmp_path / "out"
    subprocess.run(tiny.command(*flags, *where), check=True)  # submitit does not get on with captured output
    file.unlink()
    study = eegjax.restore(tmp_path / "out")
    assert study.table.loc["power", "difference"] == pytest.approx(study.runs["power"].summary["accuracy_mean"] - 0.55)
    pd.testing.assert_frame_equal(eegjax.restore(study.save(tmp_path / "copy")).table, study.table)


@pytest.mark.slow
def test_given_trials_against_a_series(project, tmp_path):
    trials, scores = eegjax.load_trials(project), pd.Series({"S1": 0.5, "S2": 0.6})
    study = eegjax.compare(project, trials, external={"CSP": scores}, quiet=True)
    study.save(tmp_path)
    study.with_external({"LDA": scores / 2}).save(tmp_path)
    external = eegjax.restore(tmp_path).table.query("external")["accuracy"]
    assert external.to_dict() == pytest.approx({"CSP (external)": 0.55, "LDA (external)": 0.275})
