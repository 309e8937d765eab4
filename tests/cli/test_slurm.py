"""Who gets which GPU under `--slurm`. submitit's executor is replaced, so no task runs."""

import os
from types import SimpleNamespace
from unittest.mock import Mock

import pytest

from eegjax.cli import slurm, sweep


@pytest.fixture
def submit(cli, monkeypatch, tmp_path):
    """Returns the GPUs of each of three tasks. A task that finds its GPUs in use fails the test."""
    running, given = {}, []

    def job(task):
        assert not running.get(task.gpus)
        running[task.gpus] = 2 if task.gpus else 0
        given.append(task.gpus)

        def done():
            running[task.gpus] = max(running[task.gpus] - 1, 0)
            return not running[task.gpus]

        return SimpleNamespace(job_id="1", done=done, result=lambda: dict.fromkeys(task.runs, "Not run."))

    executor = Mock(submit=job, submit_array=lambda tasks: list(map(job, tasks)))
    monkeypatch.setattr(slurm.submitit, "AutoExecutor", lambda *_, **__: executor)
    monkeypatch.setattr(slurm, "time", Mock())
    monkeypatch.setattr(slurm, "write_report", Mock())
    monkeypatch.setattr(sweep, "start_jax", Mock(wraps=sweep.start_jax))

    def run(*options, code=1):
        flags = "--config", "demo", "--vary", "model.attention=none,se,eca", "--workdir", tmp_path / "out"
        cli.run("sweep", *flags, "--slurm", *options, code=code)
        assert sweep.start_jax.call_args.kwargs["cpu_only"]  # the command that waits leaves the GPUs alone
        return given

    return run


@pytest.mark.parametrize(
    ("visible", "options", "expected"),
    [
        ("4,6", ["cluster=local"], ["4", "6", "4"]),
        ("0", ["cluster=local", "gpus_per_node=1"], ["0", "0", "0"]),
        ("0,1,2,3,4", ["cluster=local", "gpus_per_node=2"], ["0,1", "2,3", "0,1"]),
        (None, ["cluster=local"], ["GPU-a", "GPU-b", "GPU-a"]),
        ("0,1", ["cluster=local", "gpus_per_node=0"], [None] * 3),
        ("", ["cluster=local"], [None] * 3),
        ("0,1", ["gpus_per_node=1"], [None] * 3),
    ],
)
def test_local_tasks_take_turns_on_gpus_of_their_own(submit, monkeypatch, tmp_path, visible, options, expected):
    (tmp_path / "nvidia-smi").write_text("#!/bin/sh\necho 'GPU 0: L4 (UUID: GPU-a)'; echo 'GPU 1: L4 (UUID: GPU-b)'\n")
    (tmp_path / "nvidia-smi").chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.delenv("CUDA_VISIBLE_DEVICES", raising=False)
    if visible is not None:
        monkeypatch.setenv("CUDA_VISIBLE_DEVICES", visible)
    assert submit(*options) == expected


def test_more_gpus_than_there_are_is_refused(submit, monkeypatch):
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "0")
    assert submit("cluster=local", "gpus_per_node=2", code=2) == []


def test_a_task_sees_its_gpus_before_jax_starts(monkeypatch, tmp_path):
    def start_jax():
        raise SystemExit(os.environ["CUDA_VISIBLE_DEVICES"])

    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "")  # as submitit leaves it
    monkeypatch.setattr(slurm, "start_jax", start_jax)
    with pytest.raises(SystemExit, match="2,3"):
        slurm.Task(Mock(), tmp_path, [], "2,3")()
