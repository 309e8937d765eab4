import errno
import io
import os
import socket
import subprocess
import sys

import numpy as np
import pytest

import eegjax
from eegjax.store import checkpoints, locks
from eegjax.training.learners.progress import TrainingBar
from tests import tiny
from tests.data.common import snapshot
from tests.helpers import assert_trees_equal, failing_reads, stored_states


def contents(folder):
    return {path: state for path, state in snapshot(folder).items() if path.name != ".lock"}


def test_a_passing_failure_to_read_a_checkpoint_costs_nothing(cli, project, run, monkeypatch, no_training):
    before = contents(run)
    with failing_reads(monkeypatch, "members.json", times=1), no_training():
        cli.run("--config", project, "--workdir", run)
    assert contents(run) == before


def test_a_lasting_one_is_an_error_that_touches_nothing(cli, project, run, monkeypatch):
    before, flags = contents(run), ("--config", project, "--workdir", run)
    with failing_reads(monkeypatch, "members.json"):
        assert os.strerror(errno.EIO) in cli.refused(*flags)
        with pytest.raises(eegjax.UserError, match=os.strerror(errno.EIO)):
            eegjax.restore(run).decoder(1)

    def as_tensorstore_fails():
        raise ValueError(f"UNAVAILABLE: Error reading local file [os_error_code='{errno.ESTALE}']")

    monkeypatch.setattr(checkpoints, "_checkpointer", as_tensorstore_fails)
    assert os.strerror(errno.ESTALE) in cli.refused(*flags)
    assert contents(run) == before


def test_a_damaged_checkpoint_is_set_aside_and_the_results_stay_meanwhile(cli, project, run, finished, monkeypatch):
    (checkpoint,) = (run / "checkpoints").iterdir()
    (checkpoint / "members.json").write_text("{")
    files = sorted(path.relative_to(checkpoint) for path in checkpoint.rglob("*"))
    with monkeypatch.context() as patch:
        patch.setattr(
            "eegjax.training.learners.gradient.GradientLearner.train",
            lambda *_: (_ for _ in ()).throw(KeyboardInterrupt),
        )
        assert "damaged-1" in cli.run("--config", project, "--workdir", run, code=130)
    assert eegjax.restore(run).results.equals(eegjax.restore(finished).results)
    cli.run("--config", project, "--workdir", run)
    aside = run / "checkpoints/damaged-1"
    assert sorted(path.relative_to(aside) for path in aside.rglob("*")) == files
    assert_trees_equal(stored_states(run), stored_states(finished))


def test_finished_members_stay_usable_while_a_seed_is_added(cli, project, run, finished, monkeypatch, no_training):
    early, late, expected = eegjax.restore(run), eegjax.restore(run), eegjax.restore(finished)
    X, flags = expected.trials(1), ("--config", project, "--workdir", run, "--config.train.checkpoint_seconds=0")

    def assert_usable(restored):
        assert (restored.seeds, restored.results.equals(expected.results)) == ((0, 1), True)
        np.testing.assert_allclose(restored.decoder(1, 1).predict_proba(X), expected.probabilities(1, 1), atol=1e-6)

    def stop_at_last(_, epoch, loss):
        if epoch > 21:
            assert_usable(eegjax.restore(run))
            raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(TrainingBar, "update", stop_at_last)
        cli.run(*flags, "--config.seeds=0,1,2", code=130)
    assert_usable(early)
    with no_training():
        cli.run(*flags)
    assert "seeds 2" in cli.refused(*flags, "--config.seeds=0,1,3")
    cli.run(*flags[:-1], "--config.seeds=0,1,2")
    assert eegjax.restore(run).summary["resumed_from_epoch"] > 0
    assert (eegjax.restore(run).seeds, (run / "growing.json").exists()) == ((0, 1, 2), False)
    assert_usable(late)


@pytest.mark.parametrize("name", ["results.csv", "summary.json", "predictions.npz", "history.npz", "seen.npz"])
def test_the_training_command_rebuilds_any_result_from_the_weights(cli, project, run, finished, name, no_training):
    cut = (run / name).read_bytes()[:300]
    (run / name).write_bytes(cut)
    with no_training():
        assert name in cli.run("--config", project, "--workdir", run)
    assert (run / f"damaged-{name}").read_bytes() == cut
    assert (run / name).read_bytes() == (finished / name).read_bytes()


def test_a_run_with_a_cut_table_still_predicts_and_its_report_mends_it(cli, run, finished):
    (run / "results.csv").write_text("".join((run / "results.csv").read_text().splitlines(True)[:2]))
    with pytest.warns(UserWarning, match=r"results\.csv"):
        assert len(eegjax.restore(run).decoder(2, None).members) == 2
    assert "Rebuilt" in cli.run("report", run)
    assert (run / "results.csv").read_bytes() == (finished / "results.csv").read_bytes()


@pytest.mark.parametrize("encoding", ["ascii", "cp1252"])
def test_a_console_that_is_not_utf_8(project, finished, tmp_path, monkeypatch, encoding):
    restored = eegjax.restore(finished)
    monkeypatch.setattr(sys, "stdout", stream := io.TextIOWrapper(io.BytesIO(), encoding, write_through=True))
    print(restored)
    print(eegjax.compare(eegjax.Sweep("T", project, {"α−被": {}}), workdir=tmp_path).verdict)
    assert rb"\u03b1\u2212\u88ab" in stream.buffer.getvalue()
    assert (tmp_path / "report.html").exists()


WITHOUT_FLOCK = """
import errno, fcntl, pathlib, sys
from eegjax.store.locks import lock

def flock(*_):
    raise OSError(errno.ENOSYS, "Function not implemented")

fcntl.flock = flock
with lock(pathlib.Path(sys.argv[1])):
    print(flush=True)
    input()
"""


def remove_flock(monkeypatch, number):
    def flock(*_):
        raise OSError(number, os.strerror(number))

    monkeypatch.setattr("fcntl.flock", flock)


@pytest.mark.slow
def test_without_flock_a_folder_has_one_writer_and_a_killed_one_blocks_nothing(cli, project, run, monkeypatch):
    command = [sys.executable, "-c", WITHOUT_FLOCK, run]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as writer:
        writer.stdout.readline()
        for number in (errno.ENOSYS, errno.ENOLCK):
            remove_flock(monkeypatch, number)
            assert str(run) in cli.refused("--config", project, "--workdir", run)
        writer.kill()
    assert (run / ".lease").exists()
    cli.run("--config", project, "--workdir", run)
    assert not (run / ".lease").exists()


def test_a_lease_holds_while_it_is_renewed_and_lapses_on_another_machine(tmp_path, monkeypatch):
    remove_flock(monkeypatch, errno.ENOSYS)
    monkeypatch.setattr(locks, "_LEASE_SECONDS", 1.0)
    with locks.lock(tmp_path):
        abandoned = (tmp_path / ".lease").read_text().replace(socket.gethostname(), "elsewhere")
        with pytest.raises(eegjax.UserError, match=tmp_path.name), locks.lock(tmp_path):
            pass
    assert "elsewhere" in abandoned
    (tmp_path / ".lease").write_text(abandoned)
    with locks.lock(tmp_path):
        assert "elsewhere" not in (tmp_path / ".lease").read_text()


@pytest.mark.slow
def test_a_quota_gives_one_message_and_cut_cache_entries_are_replaced(project, tmp_path):
    environment = os.environ | {"JAX_COMPILATION_CACHE_DIR": str(cache := tmp_path / "compiled")}
    environment["JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS"] = "0"
    environment["PYTHONDONTWRITEBYTECODE"] = "1"  # Python would keep its own cut files, and then fail on importing them
    command = tiny.command("--config", project, "--workdir", tmp_path / "run", "--config.seeds=0")
    options = {"env": environment, "capture_output": True, "text": True}
    limited = subprocess.run(["bash", "-c", 'ulimit -f 5; exec "$@"', "-", *command], **options)
    assert (limited.returncode, len(limited.stderr.splitlines())) == (2, 1), limited.stderr
    assert os.strerror(errno.EFBIG) in limited.stderr
    cut = [entry for entry in cache.iterdir() if entry.stat().st_size == 5 * 1024]
    cut[0].write_bytes(b"")
    again = subprocess.run(command, **options)
    assert (again.returncode, again.stderr) == (0, "")
    assert len(cut) > 1 and all(entry.stat().st_size > 5 * 1024 for entry in cut)
