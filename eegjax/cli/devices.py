"""Makes the settings of JAX that only a whole process may make. As a library, eegjax uses the devices that it finds."""

import contextlib
import gc
import os
import re
from collections import Counter
from collections.abc import Mapping

import jax
from rich.console import Console

from eegjax.cli.compiled import keep_compiled_programs
from eegjax.console import make_console
from eegjax.errors import UserError
from eegjax.training.hosts import largest

_VISIBLE_GPUS = ("CUDA_VISIBLE_DEVICES", "HIP_VISIBLE_DEVICES", "ROCR_VISIBLE_DEVICES")


def start_jax(distributed: str | None = None, cpu_only: bool = False) -> Console:
    """Configures JAX's devices, joins any other hosts, and returns a console that is silent on all but the first."""
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")  # or JAX takes 75% of every GPU at once
    if cpu_only:  # not in the environment, which tasks inherit
        jax.config.update("jax_platforms", "cpu")
    if jax.config.values["jax_num_cpu_devices"] < 1 and "device_count" not in os.environ.get("XLA_FLAGS", ""):
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
        with contextlib.suppress(RuntimeError):  # JAX has started, as when `main` is called from Python
            jax.config.update("jax_num_cpu_devices", cores)
    if distributed:
        _join(distributed)
        _require_equal_hosts()
        largest(0)  # CPUs connect at their first exchange, and wait only 30 s for a host that is still reading data
    keep_compiled_programs()
    # Tracing makes millions of objects that live on. Collecting as often as by default would take a fifth of its time.
    gc.set_threshold(max(gc.get_threshold()[0], 50_000))
    return make_console(quiet=jax.process_index() != 0)


def _join(distributed: str) -> None:
    jax.config.update("jax_enable_preemption_service", False)  # it would swallow a SIGTERM that comes before training
    if distributed == "auto":
        try:
            jax.distributed.initialize(local_device_ids=_own_gpus(os.environ))
        except ValueError as error:
            raise UserError(
                f"--distributed found no cluster to join: {str(error).rstrip('.')}. Start the command with srun or "
                "mpirun, or give --distributed HOST:PORT,RANK,COUNT."
            ) from None
        return
    match = re.fullmatch(r"(.+:\d+),(\d+),(\d+)", distributed)
    if not match or int(match[2]) >= int(match[3]):
        raise UserError(f"--distributed is '{distributed}'. Give HOST:PORT,RANK,COUNT, with ranks counted from 0.")
    address, rank, count = match[1], int(match[2]), int(match[3])
    # Listens only where it was told to; by default JAX would listen on every interface.
    jax.distributed.initialize(
        address, count, rank, cluster_detection_method="deactivate", coordinator_bind_address=address
    )


def _own_gpus(environment: Mapping[str, str]) -> list[int] | None:
    """Returns this task's `local_device_ids` for JAX.

    With [] JAX takes all GPUs that it sees. With None it takes those that the user named, or one for each task.
    """
    if environment.get("JAX_LOCAL_DEVICE_IDS"):
        return None
    if "OMPI_MCA_orte_hnp_uri" in environment:  # as in JAX, mpirun counts before a Slurm job around it
        rank, counts = environment.get("OMPI_COMM_WORLD_LOCAL_RANK"), environment.get("OMPI_COMM_WORLD_LOCAL_SIZE")
    else:
        rank, counts = environment.get("SLURM_LOCALID"), environment.get("SLURM_STEP_TASKS_PER_NODE")
    if not rank or not counts:
        return None
    # Slurm writes "4(x2),3". The fullest node sets the share, so that all tasks get the same.
    tasks = max(int(count.partition("(")[0]) for count in counts.split(","))
    if tasks == 1:
        return []
    visible = next((len(environment[name].split(",")) for name in _VISIBLE_GPUS if environment.get(name)), None)
    if visible is None:
        return None
    per_task = environment.get("SLURM_GPUS_PER_TASK", "").rpartition(":")[2]
    if visible < max(tasks, int(environment.get("SLURM_GPUS_ON_NODE") or 0)) or per_task == str(visible):
        return []  # the launcher has bound GPUs to this task
    share = visible // tasks
    return list(range(int(rank) * share, (int(rank) + 1) * share))


def _require_equal_hosts() -> None:
    """Refuses hosts with different numbers of devices, since JAX's exchanges assume equal ones.

    Every host sees all devices, and so all refuse.
    """
    counts = Counter(device.process_index for device in jax.devices())
    if others := [host for host in range(jax.process_count()) if counts[host] != counts[0]]:
        raise UserError(
            f"Hosts 0 and {others[0]} have {counts[0]} and {counts[others[0]]} devices, but all need the same number. "
            "Set JAX_LOCAL_DEVICE_IDS for GPUs, or JAX_NUM_CPU_DEVICES for CPUs."
        )
