"""Members trained per hour by eegjax and by braindecode, which take turns within one run.

    EEGJAX_PEER_PYTHON=/path/to/peer/bin/python python experiments/benchmark.py [--models basenet eegnet] [--shape 2b]

Both train on random numbers with Adam and batches of 64. On a CPU braindecode runs at its best: one single-threaded
process per core, channels last, with an allocator that keeps its memory. On a GPU it runs as one process.
Run it on an idle machine, and trust only the ratios.
"""

import argparse
import json
import os
import resource
import statistics
import subprocess
import sys
import time
from contextlib import ExitStack
from pathlib import Path

SHAPES = {"2a": (288, 22, 1000, 4), "2b": (400, 3, 1000, 2)}  # trials, channels, samples, classes
#: braindecode's class, and the arguments that give it our layers.
PEERS = {
    "basenet": ("AttentionBaseNet", {"attention_mode": "se"}),
    "eegnet": ("EEGNet", {"kernel_length": 32, "drop_prob": 0.5}),
    "shallownet": ("ShallowFBCSPNet", {}),
    "eegtcnet": ("EEGTCNet", {"kern_length": 32, "drop_prob_eeg": 0.2, "drop_prob_tcn": 0.3}),
    "atcnet": ("ATCNet", {}),
    "eegconformer": ("EEGConformer", {}),
    "tcformer": ("TCFormer", {}),
    "deepconvnet": ("Deep4Net", {}),
    "eegsimpleconv": ("EEGSimpleConv", {"sfreq": 250}),
    "tsception": ("TSception", {"sfreq": 250}),
    "fbcnet": ("FBCNet", {"sfreq": 250}),
    "fbmsnet": ("FBMSNet", {"sfreq": 250}),
    "ifnet": ("IFNet", {"sfreq": 250}),
}
TUNED = {"OMP_NUM_THREADS": "1", "MALLOC_MMAP_THRESHOLD_": "4000000000", "MALLOC_TRIM_THRESHOLD_": "8000000000"}
TIMEOUT_SECONDS = 3600
OUR_GB, PEER_GB = 8, 5  # of address space; the tuned allocator never gives memory back


def make_trainer(model, shape, n_members, *, attention=None, devices=None, seeds=5, **train):
    """The engine that users run, with its scaler and masks. Each subject has its own trials."""
    import numpy as np

    import eegjax
    from eegjax.training.inference import transformed
    from eegjax.training.member import Member, Recipe, first_states
    from eegjax.training.settings import TrainSettings
    from eegjax.training.trainer import Trainer

    n_trials, n_channels, n_samples, n_classes = shape
    network = eegjax.create_model(model, n_classes, attention or ("se" if model == "basenet" else "none"))
    total = n_trials * -(-n_members // seeds)
    x = transformed(network, np.random.default_rng(0).standard_normal((total, n_channels, n_samples), np.float32))
    y = np.arange(total, dtype=np.int32) % n_classes
    rows = np.arange(total).reshape(-1, n_trials)
    members = [Member(str(i // seeds), i % seeds, 0, rows[i // seeds], rows[0, :0], 1e-3) for i in range(n_members)]
    recipe = Recipe(network, TrainSettings(**train), "channel_time", n_channels)
    return Trainer(recipe, members, first_states(recipe, members, x, y), x, y, devices)


def peak_gb():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9


def serve(request):
    """Our side: for each line of input, trains one wave as a run does, and answers with the cost."""
    import jax

    from eegjax.cli.devices import start_jax

    start_jax()
    jax.config.update("jax_enable_compilation_cache", False)
    trainer = make_trainer(request["model"], request["shape"], request["members"])
    lanes = trainer.compile().lanes
    n_epochs = max(round(2 / trainer.train_wave(1)), 1)
    for _ in sys.stdin:
        seconds = trainer.train_wave(n_epochs) / min(lanes, request["members"])
        print(json.dumps({"seconds": seconds, "compile": trainer.compile_seconds, "peak": peak_gb()}), flush=True)


def compare(model, flags, on_cpu):
    request = {"model": model, "shape": SHAPES[flags.shape], "members": flags.members, "peer": PEERS[model]}
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    ours = [sys.executable, __file__, "--serve"]
    theirs = [os.environ["EEGJAX_PEER_PYTHON"], str(Path(__file__).with_name("benchmark_peer.py"))]
    with ExitStack() as stack:

        def start(command, gigabytes, environment=None, **how):
            def limit():
                resource.setrlimit(resource.RLIMIT_CPU, (TIMEOUT_SECONDS * cores,) * 2)
                if on_cpu:
                    resource.setrlimit(resource.RLIMIT_AS, (int(gigabytes * 1e9),) * 2)

            shared_gpu = {"XLA_PYTHON_CLIENT_MEM_FRACTION": "0.6"}
            process = subprocess.Popen(
                [*command, json.dumps(request | how)],
                env=shared_gpu | os.environ | (environment or {}),
                preexec_fn=limit,
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                text=True,
            )
            stack.callback(process.kill)
            return process

        sides = {"eegjax": [start(ours, OUR_GB * max(cores / 2, 1))]}
        turn(sides["eegjax"])  # compiles while nothing else runs
        sides["peer"] = [start(theirs, PEER_GB, TUNED, tuned=True) for _ in range(cores if on_cpu else 1)]
        turn(sides["peer"])
        rounds = [{name: turn(processes) for name, processes in sides.items()} for _ in range(flags.rounds)]
        installed = None
        if flags.installed:
            for process in sides["peer"]:
                process.kill()
            process = start(theirs, 2 * PEER_GB, tuned=False)
            installed = min(turn([process])["seconds"] for _ in range(2))

    seconds = {name: statistics.median(each[name]["seconds"] for each in rounds) for name in sides}
    ratios = [each["peer"]["seconds"] / each["eegjax"]["seconds"] for each in rounds]
    last = rounds[-1]
    cells = [
        model,
        *(f"{3.6 / seconds[name]:.1f}" for name in sides),
        f"{statistics.median(ratios):.1f}× ({min(ratios):.1f}–{max(ratios):.1f})",
        f"{last['eegjax']['compile']:.0f}",
        *(f"{last[name]['peak']:.1f}" for name in sides),
    ]
    print("|", " | ".join(cells), "|", flush=True)
    if installed:
        print(f"  braindecode as installed: {installed / seconds['eegjax']:.0f}× our time", flush=True)


def turn(processes):
    """One measurement by processes that run side by side, in seconds per member and epoch."""
    for process in processes:
        print(file=process.stdin, flush=True)
    lines = [process.stdout.readline() for process in processes]
    if not all(lines):
        sys.exit("A worker ended; its error is above. If it ran out of memory, try --members 5.")
    answers = [json.loads(line) for line in lines]
    seconds = statistics.mean(answer["seconds"] for answer in answers) / len(answers)
    return answers[0] | {"seconds": seconds, "peak": sum(answer["peak"] for answer in answers)}


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--models", nargs="+", default=["basenet"], choices=[*PEERS, "all"])
    parser.add_argument("--shape", default="2a", choices=SHAPES)
    parser.add_argument("--members", type=int, default=45)
    parser.add_argument("--rounds", type=int, default=7)
    parser.add_argument("--installed", action="store_true", help="also time braindecode with its default settings")
    parser.add_argument("--serve", help=argparse.SUPPRESS)
    flags = parser.parse_args()
    if flags.serve:
        return serve(json.loads(flags.serve))
    if "EEGJAX_PEER_PYTHON" not in os.environ:
        parser.error("set EEGJAX_PEER_PYTHON to a Python that has braindecode; see docs/development.md")
    # Asked in a process of its own, so that this one never holds an accelerator.
    device = subprocess.check_output([sys.executable, "-c", "import jax; print(jax.default_backend())"], text=True)
    print(
        f"{time.strftime('%F')}, {device.strip()}, shape {flags.shape}, members of 1,000 epochs, {flags.rounds} turns"
    )
    print("| Model | Our members/h | Peer's members/h | Ratio (range) | Compile, s | Our GB | Peer's GB |")
    for model in PEERS if "all" in flags.models else flags.models:
        compare(model, flags, device.strip() == "cpu")


if __name__ == "__main__":
    main()
