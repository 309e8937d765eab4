"""What the command line asks of JAX. Nothing here joins a cluster: `jax.distributed.initialize` is replaced."""

import os
from types import SimpleNamespace
from unittest.mock import Mock

import pytest

from eegjax.cli import devices
from eegjax.errors import UserError

ALL, LEFT_TO_JAX = [], None


@pytest.fixture
def jax(monkeypatch):
    jax = Mock()
    jax.config.values = {"jax_num_cpu_devices": 1, "jax_compilation_cache_dir": None}
    jax.config.update = jax.config.values.__setitem__
    jax.process_count.return_value = 2
    jax.devices.return_value = [SimpleNamespace(process_index=host) for host in (0, 1)]
    monkeypatch.setattr(devices, "jax", jax)
    monkeypatch.setattr("eegjax.cli.compiled.jax", jax)
    for name in list(os.environ):
        if name.startswith(("SLURM_", "OMPI_", "JAX_LOCAL")) or name.endswith("VISIBLE_DEVICES"):
            monkeypatch.delenv(name)
    return jax


def slurm(tasks, rank, gpus, **more):
    return {"SLURM_STEP_TASKS_PER_NODE": tasks, "SLURM_LOCALID": rank, "CUDA_VISIBLE_DEVICES": gpus, **more}


def mpi(tasks, rank, gpus=""):
    own = {"OMPI_MCA_orte_hnp_uri": "", "OMPI_COMM_WORLD_LOCAL_SIZE": tasks, "OMPI_COMM_WORLD_LOCAL_RANK": rank}
    return slurm("1(x2)", 0, gpus) | own


CASES = {
    "a task per node": (slurm("1(x2)", 0, "0,1,2,3"), ALL),
    "a task per GPU": (slurm("4(x2)", 2, "0,1,2,3", SLURM_GPUS_ON_NODE=4), [2]),
    "a task per bound GPU": (slurm("4(x2)", 2, "2"), ALL),
    "two bound GPUs per task": (slurm("2", 1, "0,1", SLURM_GPUS_PER_TASK="a100:2"), ALL),
    "bound by --gpu-bind": (slurm("2", 1, "2,3", SLURM_GPUS_ON_NODE=4), ALL),
    "--gpus-per-task without binding": (slurm("2", 1, "4,5,6,7", SLURM_GPUS_PER_TASK=2), [2, 3]),
    "alone on the last node": (slurm("4(x2),1", 0, "0,1,2,3"), [0]),
    "ROCm": (slurm("2", 1, "", ROCR_VISIBLE_DEVICES="0,1,2,3"), [2, 3]),
    "the user's choice": (slurm("1(x2)", 0, "0,1,2,3", JAX_LOCAL_DEVICE_IDS="1,2"), LEFT_TO_JAX),
    "MPI, a rank per node": (mpi(1, 0), ALL),
    "MPI, a rank per GPU": (mpi(4, 3, "0,1,2,3"), [3]),
    "MPI, bound": (mpi(4, 3, "3"), ALL),
    "MPI, GPUs not listed": (mpi(4, 3), LEFT_TO_JAX),
    "another cluster": ({}, LEFT_TO_JAX),
}


@pytest.mark.parametrize("case", CASES)
def test_the_gpus_of_a_task(jax, monkeypatch, case):
    environment, expected = CASES[case]
    for name, value in environment.items():
        monkeypatch.setenv(name, str(value))
    devices.start_jax("auto")
    jax.distributed.initialize.assert_called_once_with(local_device_ids=expected)


@pytest.mark.parametrize(("hosts", "given", "cached"), [(1, None, True), (2, None, False), (2, "shared", True)])
def test_several_hosts_use_only_the_users_compilation_cache(jax, hosts, given, cached):
    jax.process_count.return_value = hosts
    jax.config.values["jax_compilation_cache_dir"] = given
    devices.start_jax("auto" if hosts > 1 else None)
    assert bool(jax.config.values["jax_compilation_cache_dir"]) == cached


def test_no_cluster(jax):
    jax.distributed.initialize.side_effect = ValueError("coordinator_address should be defined.")
    with pytest.raises(UserError, match=r"no cluster.*srun"):
        devices.start_jax("auto")


def test_unequal_hosts(jax):
    jax.devices.return_value.append(SimpleNamespace(process_index=1))
    with pytest.raises(UserError, match="have 1 and 2 devices"):
        devices.start_jax("auto")


@pytest.mark.parametrize("flag", ["--distributed", "nodes=2", "slurm_ntasks_per_node=4"])
def test_a_task_of_a_job_array_is_one_process(jax, cli, tmp_path, flag):
    sweep = "sweep", "--config", "demo", "--vary", "model.attention=none,se", "--workdir", tmp_path
    assert "one process" in cli.refused(*sweep, "--slurm", "cluster=local", flag)


@pytest.mark.parametrize(("given", "expected"), [(None, "false"), ("true", "true")])
def test_a_command_takes_gpu_memory_as_it_needs_it(jax, monkeypatch, given, expected):
    monkeypatch.setattr(os, "environ", {"XLA_PYTHON_CLIENT_PREALLOCATE": given} if given else {})
    seen = []
    jax.process_count.side_effect = lambda: seen.append(os.environ.get("XLA_PYTHON_CLIENT_PREALLOCATE")) or 1
    devices.start_jax()
    assert seen[0] == expected  # at the first call that starts JAX


def test_xla_keeps_no_cache_of_its_own_in_the_folder(monkeypatch):
    """It would end a compilation on a GPU if it could not write there."""
    from jax._src.compiler import get_compile_options

    monkeypatch.delenv("JAX_PERSISTENT_CACHE_ENABLE_XLA_CACHES", raising=False)
    devices.start_jax()
    assert not get_compile_options(1, 1).executable_build_options.debug_options.xla_gpu_per_fusion_autotune_cache_dir
