import errno
import os
import re
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest

import eegjax
from eegjax.store import checkpoints
from eegjax.training.learners.progress import TrainingBar
from tests import tiny
from tests.helpers import assert_trees_close, assert_trees_equal, stored_states

EVERY_WAVE = "--config.train.checkpoint_seconds=0"


@pytest.fixture
def stop(cli, project, monkeypatch):
    """Trains until the members have reached an epoch, and then sends this process a signal."""

    def train(folder, *flags, epoch=3, number=signal.SIGTERM):
        with monkeypatch.context() as patch:
            patch.setattr(TrainingBar, "update", lambda _, now, loss: now == epoch and signal.raise_signal(number))
            return cli.run("--config", project, "--workdir", folder, EVERY_WAVE, *flags, code=128 + number)

    return train


def newest(folder):
    return max((folder / "checkpoints").iterdir(), key=lambda path: int(path.name))


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_saves_and_the_same_command_resumes_bit_identically(
    cli, stop, project, finished, tmp_path, summary, number
):
    stop(tmp_path, number=number)
    assert not (tmp_path / "results.csv").exists()
    with pytest.raises(eegjax.UserError):
        eegjax.restore(tmp_path)
    cli.run("--config", project, "--workdir", tmp_path)
    assert summary(tmp_path)["resumed_from_epoch"] == 3
    assert_trees_equal(stored_states(tmp_path), stored_states(finished))
    assert len(list((tmp_path / "checkpoints").iterdir())) == 2


@pytest.mark.slow
def test_resuming_at_another_width_and_device_count(stop, project, finished, tmp_path, summary):
    stop(tmp_path, epoch=1.5)  # half of the members are an epoch ahead
    flags = "--config", project, "--workdir", tmp_path, "--config.train.vmap_width=4"
    output = subprocess.check_output(tiny.command(*flags), env=os.environ | {"JAX_NUM_CPU_DEVICES": "1"}, text=True)
    assert "1 × cpu" in output
    assert summary(tmp_path)["resumed_from_epoch"] == 1
    assert_trees_close(stored_states(tmp_path), stored_states(finished), atol=1e-4, rtol=1e-4)


@pytest.mark.slow
def test_a_run_begun_in_one_form_resumes_in_another_and_restores(cli, stop, project, finished, tmp_path, summary):
    stop(tmp_path, "--config.train.forms=matrix")
    cli.run("--config", project, "--workdir", tmp_path, "--config.train.forms=reference")
    assert summary(tmp_path)["resumed_from_epoch"] == 3
    assert_trees_close(stored_states(tmp_path), stored_states(finished), atol=1e-4, rtol=1e-4)
    mixed, plain = (eegjax.restore(folder) for folder in (tmp_path, finished))
    assert_trees_close(*(run.decoder("01").predict_proba(run.trials("01")) for run in (mixed, plain)), atol=1e-4)


def truncate(checkpoint):
    largest = max((path for path in checkpoint.rglob("d/*")), key=lambda path: path.stat().st_size)
    largest.write_bytes(largest.read_bytes()[:100])


def change_one_number(checkpoint):
    index = checkpoint / "members.json"
    index.write_text(index.read_text().replace('["01", 0, 0]', '["01", 5, 0]'))


@pytest.mark.parametrize("damage", [truncate, change_one_number, lambda path: shutil.rmtree(path / "state")])
def test_a_damaged_checkpoint_falls_back_to_the_one_before(cli, stop, project, finished, tmp_path, summary, damage):
    stop(tmp_path)
    damage(newest(tmp_path))
    assert "damaged" in cli.run("--config", project, "--workdir", tmp_path)
    assert summary(tmp_path)["resumed_from_epoch"] == 2
    assert_trees_equal(stored_states(tmp_path), stored_states(finished))


def test_a_finished_run_with_a_damaged_checkpoint_is_never_predicted_from(cli, project, run, finished):
    truncate(newest(run))
    with pytest.raises(eegjax.UserError, match="damaged"):
        eegjax.restore(run).decoder(1)
    cli.run("--config", project, "--workdir", run)
    assert_trees_equal(stored_states(run), stored_states(finished))


def test_a_full_disk_keeps_the_last_checkpoint(cli, stop, project, finished, tmp_path, summary, monkeypatch):
    def full(path, *_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC), str(path))

    stop(tmp_path)
    with monkeypatch.context() as patch:
        patch.setattr(Path, "write_text", full)  # a checkpoint's last file
        output = cli.run("--config", project, "--workdir", tmp_path, code=2)
    assert "disk" in output
    assert not (tmp_path / "summary.json").exists()
    cli.run("--config", project, "--workdir", tmp_path)
    assert summary(tmp_path)["resumed_from_epoch"] == 3
    assert_trees_equal(stored_states(tmp_path), stored_states(finished))


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.parametrize(
    ("flag", "named"),
    [
        ("train.epochs=31", r"train\.epochs.*30.*31"),
        ("model.dropout=0.5", r"model\.dropout.*0\.25.*0\.5"),
        ("seeds=0,2", "seeds 1"),
        ("data.subjects=2", "subjects 01"),
    ],
)
def test_another_config_is_refused_and_nothing_is_touched(cli, project, run, flag, named, no_training):
    before = contents(run)
    assert re.search(named, cli.refused("--config", project, "--workdir", run, f"--config.{flag}"))
    with no_training():
        cli.run("--config", project, "--workdir", run)
    assert contents(run) == before


def test_changed_data_is_refused(cli, project, run, tmp_path):
    data = shutil.copytree(project.parent / "data", tmp_path / "data")
    flags = "--config", project, "--workdir", run, f"--config.data.path={data}"
    assert "finished" in cli.run(*flags)
    tiny.write_subject(data, "02", n_train=28, seed=9)
    assert "subject 02" in cli.refused(*flags)


def test_overwrite_deletes_only_a_runs_own_files(cli, project, run, tmp_path):
    (run / "notes.txt").write_text("mine")
    cli.run("--config", project, "--workdir", run, "--config.seeds=5", "--overwrite")
    assert (eegjax.restore(run).seeds, (run / "notes.txt").read_text()) == ((5,), "mine")
    (tmp_path / "results.csv").write_text("mine")
    assert "results.csv" in cli.refused("--config", project, "--workdir", tmp_path, "--overwrite")
    assert (tmp_path / "results.csv").read_text() == "mine"


def test_added_seeds_and_subjects_train_alone(cli, project, finished, tmp_path, monkeypatch):
    flags = "--config", project, "--workdir", tmp_path
    cli.run(*flags, "--config.seeds=1", "--config.data.subjects=1")
    marked = checkpoints.load(tmp_path / "checkpoints", pytest.fail)
    marked.states["01", 1, 0]["history"]["loss"][:] = 7  # training it again would undo this
    checkpoints.save(tmp_path / "checkpoints", marked)
    cli.run(*flags)
    assert_trees_equal(stored_states(tmp_path), stored_states(finished) | marked.states)


def test_a_subject_that_changes_the_others_training_data_is_refused(cli, project, tmp_path):
    data = shutil.copytree(project.parent / "data", tmp_path / "data")
    flags = "--config", project, "--workdir", tmp_path / "run", f"--config.data.path={data}", "--config.split.name=loso"
    cli.run(*flags)
    tiny.write_subject(data, "03")
    assert "subject 01" in cli.refused(*flags)


def test_a_folder_has_one_writer_and_a_killed_one_leaves_no_lock(cli, project, run):
    code = (
        f"import filelock; lock = filelock.FileLock({str(run / '.lock')!r}); lock.acquire(); print(flush=True); input()"
    )
    with subprocess.Popen([sys.executable, "-c", code], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as writer:
        writer.stdout.readline()
        assert str(run) in cli.refused("--config", project, "--workdir", run)
        writer.kill()
    cli.run("--config", project, "--workdir", run)


def test_a_finished_run_without_checkpoints_is_not_trained_again(cli, project, run, no_training):
    shutil.rmtree(run / "checkpoints")
    (run / "report.html").unlink()
    with no_training():
        cli.run("--config", project, "--workdir", run)
    assert (run / "report.html").exists()
