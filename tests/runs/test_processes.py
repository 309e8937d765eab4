"""Real processes: killed, side by side on loopback, and under submitit."""

import os
import random
import signal
import socket
import subprocess
import time
from contextlib import ExitStack
from functools import partial
from pathlib import Path

import psutil
import pytest

from tests import tiny
from tests.helpers import assert_trees_equal, stored_states

EVERY_WAVE = "--config.train.checkpoint_seconds=0"


@pytest.fixture
def start():
    with ExitStack() as stack:

        def process(*arguments, devices=2):
            environment = {key: value for key, value in os.environ.items() if not key.lower().endswith("_proxy")}
            environment["JAX_NUM_CPU_DEVICES"] = str(devices)
            pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
            started = stack.enter_context(subprocess.Popen(tiny.command(*arguments), env=environment, **pipes))
            stack.callback(started.kill)
            return started

        yield process


def wait_for(condition, process):
    deadline = time.monotonic() + 600
    while not condition():
        assert process.poll() is None, process.stdout.read()
        assert time.monotonic() < deadline
        time.sleep(0.002)


def last_checkpoint(folder):
    return max((int(path.name) for path in folder.glob("checkpoints/[0-9]*")), default=0)


def frozen_while_saving(process, folder):
    if not (folder / "checkpoints/partial").exists():
        return False
    process.send_signal(signal.SIGSTOP)
    wait_for(lambda: psutil.Process(process.pid).status() == psutil.STATUS_STOPPED, process)
    return (folder / "checkpoints/partial").exists() or process.send_signal(signal.SIGCONT)


def finish(process):
    output = process.communicate(timeout=600)[0]
    assert process.returncode == 0, output
    return output


def own_name_is_loopback():
    """Read from the hosts file, so that no name server is asked."""
    lines = Path("/etc/hosts").read_text().splitlines() if Path("/etc/hosts").exists() else []
    addresses = [line.split()[0] for line in lines if socket.gethostname() in line.partition("#")[0].split()[1:]]
    return bool(addresses) and all(address.startswith("127.") for address in addresses)


def two_hosts(start, *flags):
    with socket.create_server(("127.0.0.1", 0)) as probe:
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    return [start(*flags, "--distributed", f"{address},{rank},2", devices=1) for rank in range(2)]


@pytest.mark.slow
def test_a_run_killed_at_random_moments_ends_as_an_unbroken_one(cli, start, project, tmp_path, summary):
    flags, folder, rng = ("--config", project, "--config.train.epochs=400"), tmp_path / "killed", random.Random(0)
    for kill in range(20):
        before = last_checkpoint(folder)
        process = start(*flags, "--workdir", folder, EVERY_WAVE)
        if kill % 5 == 4:  # anywhere between start-up and training
            time.sleep(rng.uniform(0, 6))
        else:
            wait_for(lambda before=before: last_checkpoint(folder) > before + 1, process)
            time.sleep(rng.uniform(0, 0.3))
            if kill % 2 == 0:
                wait_for(partial(frozen_while_saving, process, folder), process)
        process.kill()
        assert process.wait() == -signal.SIGKILL
        assert (folder / "checkpoints/partial").exists() or kill % 2 or kill % 5 == 4
    assert "damaged" not in cli.run(*flags, "--workdir", folder)
    cli.run(*flags, "--workdir", tmp_path / "unbroken")
    assert summary(folder)["resumed_from_epoch"] > 0
    assert_trees_equal(stored_states(folder), stored_states(tmp_path / "unbroken"))


@pytest.mark.slow  # the surviving host waits 100 s for JAX's heartbeat
@pytest.mark.skipif(not own_name_is_loopback(), reason="Gloo listens on the address of the machine's name")
def test_two_hosts_resume_after_one_is_killed_and_give_the_result_of_one(start, project, finished, tmp_path, summary):
    hosts = partial(two_hosts, start, "--config", project, "--workdir", tmp_path)
    first, second = hosts(EVERY_WAVE)
    wait_for(lambda: last_checkpoint(tmp_path) >= 3, first)
    sockets = [
        s for host in (first, second) for s in psutil.Process(host.pid).net_connections() if s.status == "LISTEN"
    ]
    second.kill()
    assert {s.laddr.ip.removeprefix("::ffff:")[:4] for s in sockets} == {"127."}
    assert first.wait(timeout=600) != 0
    assert not (tmp_path / "summary.json").exists()

    outputs = [finish(host) for host in hosts()]
    assert ["report.html" in output for output in outputs] == [True, False]
    assert summary(tmp_path)["resumed_from_epoch"] > 0
    assert_trees_equal(stored_states(tmp_path), stored_states(finished))


@pytest.mark.slow
@pytest.mark.skipif(not own_name_is_loopback(), reason="Gloo listens on the address of the machine's name")
def test_two_hosts_search_as_one_does(start, tmp_path):
    flags = ("--config", "auto", "--config.data.name=simulated", "--config.data.subjects=1,2", "--config.seeds=0")
    flags += ("--config.data.channels=C3,C4", "--config.train.epochs=4", "--config.model.candidates=tslr,pretrained")
    for host in two_hosts(start, *flags, "--workdir", tmp_path / "two"):
        finish(host)
    finish(start(*flags, "--workdir", tmp_path / "one"))
    assert_trees_equal(stored_states(tmp_path / "two"), stored_states(tmp_path / "one"))


@pytest.mark.slow
def test_a_pre_empted_task_of_a_job_array_is_requeued_and_resumes(start, project, finished, tmp_path, summary):
    flags = "sweep", "--config", project, "--vary", "model.attention=none,ge_theta_minus", "--workdir", tmp_path
    process = start(*flags, EVERY_WAVE, "--slurm", "cluster=local", "timeout_min=60")
    wait_for(lambda: last_checkpoint(tmp_path / "none") >= 2, process)
    lock = str(tmp_path / "none/.lock")
    (task,) = (child for child in psutil.Process(process.pid).children(True) if lock in str(child.open_files()))
    task.send_signal(signal.SIGUSR2)  # Slurm's warning, as submitit asks for it
    assert "Report:" in finish(process)
    assert summary(tmp_path / "none")["resumed_from_epoch"] > 0
    assert summary(tmp_path / "ge_theta_minus")["resumed_from_epoch"] == 0
    assert_trees_equal(stored_states(tmp_path / "none"), stored_states(finished))
