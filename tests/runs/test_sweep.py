import json
import shutil
from contextlib import contextmanager

import jax
import pytest

import eegjax
from eegjax.config.sweep import configs_of, make_sweep
from eegjax.models import MODELS
from eegjax.store.sweep_files import read_ranking
from eegjax.sweeps.index import folder_names
from tests.helpers import assert_trees_close, assert_trees_equal, stored_states


@contextmanager
def compilations():
    """The names of the programs that XLA is asked for."""
    names = []

    def listen(event, *_, fun_name="", **__):
        if event.endswith("backend_compile_duration"):
            names.append(fun_name)

    jax.monitoring.register_event_duration_secs_listener(listen)
    yield names
    jax.monitoring.unregister_event_duration_listener(listen)


def test_a_failed_run_stops_no_other_and_finished_runs_are_skipped(cli, project, finished, tmp_path):
    (tmp_path / "mine.py").write_text(f"""
import eegjax

def get_sweep():
    runs = {{"too short": {{"model.name": "shallownet"}}, "plain": {{}}, "<se>": {{"model.attention": "se"}}}}
    return eegjax.Sweep("Mine", {str(project)!r}, runs, baseline="plain")
""")
    flags = "sweep", tmp_path / "mine.py", "--workdir", tmp_path / "out"
    listing = cli.run(*flags, "--dry-run", code=1)
    assert "<se>: power+se, 38 parameters, 4 members" in listing
    assert not (tmp_path / "out").exists()

    assert "too short failed" in cli.run(*flags, code=1)
    comparison = read_ranking(tmp_path / "out")
    assert [run.name for run in comparison.absent] == ["too short"]
    assert list(comparison.differences) == ["<se>"]
    assert_trees_equal(stored_states(tmp_path / "out/plain"), stored_states(finished))
    assert (tmp_path / "out/se/splits.npz").read_bytes() == (finished / "splits.npz").read_bytes()

    again = cli.run(*flags, "--only", "plain", "--only", "<se>")
    assert (again.count("Skipping"), again.count("Compiling")) == (2, 0)
    (tmp_path / "out/report.html").unlink()
    cli.run("report", tmp_path / "out")
    assert "&lt;se&gt;" in (tmp_path / "out/report.html").read_text()


@pytest.mark.slow
def test_a_grid_of_rates_compiles_once_and_equals_separate_runs(cli, project, finished, tmp_path, monkeypatch):
    monkeypatch.setattr("eegjax.config.schema.ModelSettings.is_custom", False)  # as for a built-in model
    grid = "train.learning_rate=0.001,0.02", "train.weight_decay=0,0.1", "model.dropout=0.25,0.5"
    with compilations() as compiled:
        cli.run("sweep", "--config", project, "--workdir", tmp_path, *(f"--vary={axis}" for axis in grid))
    assert compiled.count("jit(sharded)") == 1
    same = tmp_path / "learning_rate=0.02_weight_decay=0_dropout=0.25"
    assert_trees_close(stored_states(same), stored_states(finished), atol=1e-4, rtol=1e-4)
    losses = {eegjax.restore(run.parent).history(1).loss.iloc[-1] for run in tmp_path.glob("*/summary.json")}
    assert len(losses) == 8


def test_a_choice_is_made_on_validation_data(cli, project, tmp_path, summary):
    flags = "sweep", "--config", project, "--workdir", tmp_path, "--vary", "train.learning_rate=1e-6,0.02"
    flags += "--choose", "train.learning_rate"
    assert "split.validation" in cli.refused(*flags)
    cli.run(*flags, "--config.split.validation=0.25")
    assert [run.name for run in read_ranking(tmp_path).ranked] == ["learning_rate=0.02"]
    assert json.loads((tmp_path / "sweep.json").read_text())["runs"][0]["settings"] == {"train.learning_rate": 1e-6}


def test_a_sweep_can_be_pointed_at_other_data(cli, project, tmp_path):
    flags = "sweep", "--config", "bcic2a_se", "--vary", "model.reduction=2,4", "--dry-run", "--workdir", tmp_path
    output = cli.run(*flags, "--data", "demo", "--config.data.subjects=1,2", "--config.seeds=0,1,2")
    assert "2 runs, 12 members" in output


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ([], "Give a sweep"),
        (["wimpff_table1:hgd"], "has no variants"),
        (["--config", "demo", "--vary", "model.attention=se,es"], "Run 'es': Unknown attention module"),
        (["--config", "demo", "--vary", "model.attention=se,se"], "each value once"),
        (["--config", "demo", "--vary", "model.attention=se,eca", "--baseline", "none"], "Unknown baseline"),
        (["--config", "demo", "--vary", "train.epochs=1,2", "--config.train.epochs=3"], "both varied and set"),
    ],
)
def test_mistakes(cli, flags, message):
    assert message in cli.refused("sweep", *flags)


def test_run_names_become_safe_and_distinct_folders():
    names = ["../up", "a/b", "a b", "A_B", "figures", "…"]
    assert list(folder_names(names).values()) == ["up", "a_b", "a_b-2", "A_B-3", "figures-2", "run"]


def test_an_option_goes_to_the_runs_that_have_it():
    def options(vary, settings):
        configs = configs_of(make_sweep("demo", vary, settings), settings)
        return {name: dict(config.model.options).get("reduction") for name, config in configs.items()}

    modules = {"model.attention": ["none", "se", "eca", "cbam"]}
    expected = {"none": None, "se reduction=2": 2, "se reduction=8": 8, "eca": None, "cbam reduction=2": 2}
    assert options(modules | {"model.reduction": [2, 8]}, {}) == expected | {"cbam reduction=8": 8}
    assert options(modules, {"model.reduction": 2}) == {"none": None, "se": 2, "eca": None, "cbam": 2}
    with pytest.raises(eegjax.UserError, match=r"model\.reduction"):
        options({"model.attention": ["none", "eca"], "model.reduction": [2, 8]}, {})
    with pytest.raises(eegjax.UserError, match=r"'model\.reduction'"):
        options(modules, {"model.reducton": 2})


def test_only_and_data_leave_what_is_varied_in_force(cli, project):
    flags = "sweep", "--config", "demo", "--data", project, "--vary", "split.name=holdout,kfold,loso", "--dry-run"
    output = cli.run(*flags, "--config.preprocess.sfreq=750", "--only", "name=kfold", "--only", "name=loso")
    assert "2 runs, 36 members" in output


def test_a_sweep_file_imports_its_neighbours_and_the_run_keeps_them(cli, project, finished, tmp_path):
    (home := tmp_path / "home").mkdir()
    (home / "base.py").write_text(project.read_text().replace("Conv(4)", "Conv(WIDTH)") + "from sizes import WIDTH\n")
    (home / "mine.py").write_text(
        "import eegjax, sizes\ndef get_sweep():\n    return eegjax.Sweep('T', 'base.py', {f'w{sizes.WIDTH}': {}})\n"
    )
    (home / "sizes.py").write_text("WIDTH = 5")
    assert "w5: power, 37 parameters" in cli.run("sweep", home / "mine.py", "--dry-run")
    (home / "sizes.py").write_text("WIDTH = 4")
    eegjax.compare(home / "mine.py", workdir=tmp_path / "out")
    assert sorted(path.name for path in home.iterdir()) == ["base.py", "mine.py", "sizes.py"]
    shutil.rmtree(home)
    MODELS.custom.clear()
    run = eegjax.restore(tmp_path / "out").runs["w4"]
    assert_trees_close(run.decoder(1).predict_proba(run.trials(1)), eegjax.restore(finished).probabilities(1), 1e-6)

    (tmp_path / "out/w4/code/beside/sizes.py").write_text("WIDTH = 4  # someone else's")
    MODELS.custom.clear()
    with pytest.raises(eegjax.UserError, match=r"sizes\.py as Python"):
        eegjax.restore(tmp_path / "out")


def test_a_sweep_whose_runs_all_fail_exits_with_1(cli, project, tmp_path):
    flags = "--config", project, "--vary", "model.name=basenet,atcnet", "--workdir", tmp_path
    assert cli.run("sweep", *flags, code=1).count("too short") == 2
    assert [run.status for run in read_ranking(tmp_path).absent] == ["failed", "failed"]


def test_a_classical_model_joins_a_sweep_whose_config_has_a_module():
    configs = configs_of(make_sweep("demo", {"model.name": "tslr,eegnet", "model.dropout": "0.1,0.2"}, {}), {})
    assert {name: str(config.model) for name, config in configs.items()} == {
        "tslr": "tslr",
        "eegnet dropout=0.1": "eegnet+se",
        "eegnet dropout=0.2": "eegnet+se",
    }
