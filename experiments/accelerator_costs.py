"""Estimates what training costs on a TPU v5e or an RTX A6000, with XLA's real compilers and without the hardware.

    python experiments/accelerator_costs.py --device tpu --model basenet --attention se --members 45

It compiles the program that users run, for one epoch of one batch of 64 trials of 22 × 1000. Nothing is timed.
docs/development.md says how to install the compilers.
"""

import argparse
import importlib.util
import os
import shutil
import socket
import subprocess
import sys
import time
from collections import Counter
from pathlib import Path

N_CHANNELS, N_SAMPLES, N_CLASSES, SEEDS = 22, 1000, 4, 5
JOB_TRIALS, JOB_EPOCHS, BATCH = 288, 1000, 64
AUGMENTATION = {"segments": 8, "mixup": 0.2, "time_shift": 0.1, "channel_dropout": 0.1, "noise": 0.1}
#: eegjax takes nine tenths of what JAX offers, which on a GPU is three quarters of the memory.
MEMORY_GB = {"tpu": 0.9 * 16, "gpu": 0.9 * 0.75 * 48}
COMPILERS = {"tpu": "libtpu", "gpu": "jax_cuda12_plugin"}
ENVIRONMENT = {
    # libtpu would otherwise ask a cloud's metadata service for these.
    "tpu": {
        "TPU_ACCELERATOR_TYPE": "v5litepod-4",
        "TPU_WORKER_HOSTNAMES": "localhost",
        "TPU_WORKER_ID": "0",
        "TPU_SKIP_MDS_QUERY": "1",
        "ENABLE_RUNTIME_UPTIME_TELEMETRY": "0",
        "TPU_LOG_DIR": "disabled",
    },
    "gpu": {"JAX_SKIP_CUDA_CONSTRAINTS_CHECK": "1"},
}
A6000 = {
    "core_count": 84,
    "fpus_per_core": 128,
    "clock_rate_ghz": 1.8,
    "device_memory_size": 51_041_271_808,
    "memory_bandwidth": 768_096_000_000,
    "l2_cache_size": 6 * 2**20,
    "threads_per_warp": 32,
    "threads_per_block_limit": 1024,
    "threads_per_core_limit": 1536,
    "registers_per_block_limit": 2**16,
    "registers_per_core_limit": 2**16,
    "shared_memory_per_block": 48 * 1024,
    "shared_memory_per_block_optin": 99 * 1024,
    "shared_memory_per_core": 100 * 1024,
    "block_dim_limit_x": 2**31 - 1,
    "block_dim_limit_y": 2**16 - 1,
    "block_dim_limit_z": 2**16 - 1,
    "cuda_compute_capability": "{ major: 8 minor: 6 }",
}


def is_offline():
    """Tells whether the only network interfaces are loopback and unconfigured tunnels, as in a new namespace."""
    tunnels = ("tunl0", "sit0", "gre0", "gretap0", "erspan0", "ip_vti0", "ip6_vti0", "ip6tnl0", "ip6gre0")
    return sys.platform == "linux" and all(name in ("lo", *tunnels) for _, name in socket.if_nameindex())


def run_offline():
    """Starts this command again in a network namespace of its own. Returns only if it cannot."""
    if not shutil.which("unshare"):
        return
    for options in (["--net"], ["--net", "--map-root-user"]):
        if subprocess.run(["unshare", *options, "true"], capture_output=True).returncode == 0:
            os.execvp("unshare", ["unshare", *options, sys.executable, *sys.argv, "--isolated"])


def described_device(kind):
    """Returns a description of the device that its compiler accepts. It must be called before JAX is imported."""
    if not (compiler := importlib.util.find_spec(COMPILERS[kind])):
        sys.exit(f"Error: {COMPILERS[kind]} is not installed. See 'Compiling for accelerators' in docs/development.md.")
    os.environ.update(ENVIRONMENT[kind], JAX_PLATFORMS="cpu")
    if kind == "gpu":  # autotuning needs a device, and Triton's products need autotuning
        tools = Path(compiler.submodule_search_locations[0]).parent / "nvidia" / "cuda_nvcc"
        flags = f"--xla_gpu_autotune_level=0 --xla_gpu_enable_triton_gemm=false --xla_gpu_cuda_data_dir={tools}"
        os.environ["XLA_FLAGS"] = f"{flags} {os.environ.get('XLA_FLAGS', '')}"

    from jax.experimental.topologies import get_topology_desc

    if kind == "tpu":
        return get_topology_desc("v5e:2x2", "tpu").devices[0]
    fields = " ".join(f"{name}: {value}" for name, value in A6000.items())
    target = (
        f'gpu_device_info {{ {fields} }} platform_name: "CUDA" dnn_version_info {{ major: 9 minor: 10 }} '
        'device_description_str: "NVIDIA RTX A6000"'
    )
    return get_topology_desc("", "cuda", target_config=target, topology="1x1x1").devices[0]


def compile_program(flags, device):
    import eegjax
    from eegjax.training.synthetic import synthetic_trainer

    model = eegjax.create_model(flags.model, N_CLASSES, flags.attention)
    settings = {key: AUGMENTATION[key] for key in flags.augment} | {"forms": flags.forms, "precision": flags.precision}
    shape = JOB_TRIALS if flags.job else BATCH, N_CHANNELS, N_SAMPLES
    trainer = synthetic_trainer(
        model, shape, flags.members, SEEDS, [device], epochs=JOB_EPOCHS, memory_gb=MEMORY_GB[flags.device], **settings
    )
    if not trainer.unfinished():
        raise eegjax.UserError(f"{flags.model} is fitted on the host, and has no training program.")
    return trainer.compile()


def report(flags, program):
    from accelerator_hlo import Module, flops

    text, n_waves = program.compiled.as_text(), -(-flags.members // program.width)
    if flags.hlo:
        flags.hlo.write_text(text)
    module = Module(text, flags.device)
    kernels = module.milliseconds((JOB_EPOCHS, JOB_TRIALS // BATCH) if flags.job else ())
    print(f"Waves:      {n_waves}, of {program.width} members, in the {program.form} form")
    if flags.job:
        print(f"Time:       {n_waves * kernels.total() / 1e3:.0f} s for {JOB_EPOCHS} epochs of {JOB_TRIALS} trials")
    else:
        print(f"Time:       {n_waves * kernels.total():.1f} ms for a step of all members")
        print(f"Arithmetic: {n_waves * flops(program.traced().jaxpr.jaxpr) / 1e9:.0f} GFLOP")
    work = program.compiled.memory_analysis().temp_size_in_bytes
    print(
        f"Memory:     {work / 1e9:.2f} GB for a wave, and {program.planned_bytes / 1e9:.2f} GB with trials and states"
    )
    print("Kernels:   ", ", ".join(f"{kind} {ms / kernels.total():.0%}" for kind, ms in kernels.most_common(6)))
    if calls := module.convolutions():
        print(f"cuDNN:      {'routine':<27}{'window':>6}{'groups':>8}  {'result':<20}layer")
    for call, count in Counter(calls).items():
        result, times = " × ".join(map(str, call.result)), f"{count} ×" if count > 1 else ""
        remark = " (a kernel's gradient, over the whole signal)" if call.spans_signal else ""
        print(f"{times:>11} {call.routine:<27}{call.window:>6}{call.groups:>8}  {result:<20}{call.layer}{remark}")


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--device", required=True, choices=COMPILERS)
    parser.add_argument("--model", required=True)
    parser.add_argument("--attention", default="none")
    parser.add_argument("--members", type=int, default=45, help="five share a subject's trials (default: 45)")
    parser.add_argument("--hlo", type=Path, metavar="FILE", help="write the optimised HLO here")
    parser.add_argument("--job", action="store_true", help="a whole job of 2a's size, in place of a step")
    parser.add_argument("--augment", nargs="+", default=[], choices=AUGMENTATION)
    parser.add_argument("--forms", default="auto", choices=("auto", "cpu", "matrix", "reference"))
    parser.add_argument("--precision", default="float32", choices=("float32", "bfloat16"))
    parser.add_argument("--isolated", action="store_true", help=argparse.SUPPRESS)
    flags = parser.parse_args()
    if flags.members < 1:
        parser.error("--members must be 1 or more")
    if flags.hlo and not flags.hlo.parent.is_dir():
        parser.error(f"--hlo: there is no folder {flags.hlo.parent}")
    if not flags.isolated:
        run_offline()
    if not is_offline():
        sys.exit(
            "Error: the compilers run only without a network, and `unshare --net` gave no namespace. Use Linux with "
            "user namespaces, or a container with --network=none."
        )
    device, start = described_device(flags.device), time.perf_counter()

    from eegjax.errors import UserError
    from eegjax.models import describe

    try:
        program = compile_program(flags, device)
    except UserError as error:
        sys.exit(f"Error: {error}")
    name, seconds = describe(flags.model, flags.attention), time.perf_counter() - start
    print(f"Estimates for {flags.members} members of {name} on a {device.device_kind}, compiled in {seconds:.0f} s")
    report(flags, program)


if __name__ == "__main__":
    main()
