"""Measures the members trained per hour by eegjax and by its baseline, which take turns within one run.

    EEGJAX_PEER_PYTHON=/path/to/peer/bin/python python experiments/benchmark.py [--models all] [--shapes 2a 2b]

The baseline is braindecode at its best, or for a model that braindecode lacks, its literal form in our engine.
On a CPU, braindecode is fastest as one single-threaded process per core, with an allocator that never gives memory
back. To bound the memory, one such process runs alone and is credited with perfect scaling to all cores.
On a GPU it also tries CUDA graphs, and then several processes that share the card, whose rates are added.
Save your work first: small virtual machines have gone down while it ran, for an unknown reason.
Both sides train on random numbers with Adam and batches of 64. Run it on an idle machine, and trust only the ratios.
"""

import argparse
import itertools
import json
import os
import resource
import statistics
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path

SHAPES = {"2a": (288, 22, 1000, 4), "2b": (400, 3, 1000, 2)}  # trials, channels, samples, classes
#: Each model maps to braindecode's class, and to the arguments that give it our layers.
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
LITERAL = ("msattnet", "mdconvnet", "kamnet")
LITERAL_TRIALS = 4  # on a CPU a literal batch of 64 takes minutes, so this many are timed, and scaled up
ATTENTION = {"basenet": "se", "kamnet": "kam"}
TUNED = {"OMP_NUM_THREADS": "1", "MALLOC_MMAP_THRESHOLD_": "4000000000", "MALLOC_TRIM_THRESHOLD_": "8000000000"}
GPU_PROCESSES = (1, 2, 4, 8)
TIMEOUT_SECONDS = 3600
CORES = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
OUR_GB, THEIR_GB = 3.6 * max(CORES, 2), 11.8  # of address space
OURS = [sys.executable, __file__, "--serve"]
THEIRS = [os.environ.get("EEGJAX_PEER_PYTHON"), str(Path(__file__).with_name("benchmark_peer.py"))]


def make_trainer(model, shape, n_members, *, attention=None, devices=None, seeds=5, **train):
    import eegjax
    from eegjax.training.synthetic import synthetic_trainer

    network = eegjax.create_model(model, shape[3], attention or ATTENTION.get(model, "none"))
    return synthetic_trainer(network, shape[:3], n_members, seeds, devices, **train)


def peak_gb():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9


def serve(request):
    """Runs eegjax's side. For each line of input, it trains a wave for that many seconds and prints the cost."""
    import jax

    from eegjax.cli.devices import start_jax

    start_jax()
    jax.config.update("jax_enable_compilation_cache", False)
    n_trials, *sizes = request["shape"]
    n_timed = LITERAL_TRIALS if request.get("literal") and jax.default_backend() == "cpu" else n_trials
    trainer = make_trainer(request["model"], (n_timed, *sizes), request["members"], seeds=request["seeds"])
    if request.get("literal"):
        from benchmark_literal import Literal

        trainer.recipe = replace(trainer.recipe, model=Literal(request["model"], trainer.recipe.model))
    lanes, epoch_seconds = min(trainer.compile().lanes, request["members"]), float("inf")
    about = {"setting": "literal JAX", "compile": trainer.compile_seconds}
    for line in sys.stdin:
        epoch_seconds = trainer.train_wave(max(round(float(line) / epoch_seconds), 1))
        seconds = epoch_seconds / lanes * n_trials / n_timed
        print(json.dumps(about | {"seconds": seconds, "peak": peak_gb()}), flush=True)


@contextmanager
def worker(command, request, gigabytes, environment=None):
    """Yields a worker process with a limit on its CPU time, and on its address space if `gigabytes` is given."""

    def limit():
        resource.setrlimit(resource.RLIMIT_CPU, (TIMEOUT_SECONDS * CORES,) * 2)
        if gigabytes:
            resource.setrlimit(resource.RLIMIT_AS, (int(gigabytes * 1e9),) * 2)

    with subprocess.Popen(
        [*command, json.dumps(request)],
        env={"PYTHONWARNINGS": "ignore"} | os.environ | (environment or {}),
        preexec_fn=limit,
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
    ) as process:
        try:
            yield process
        finally:
            process.kill()


def answer_of(process):
    if not (line := process.stdout.readline()):
        raise ChildProcessError("a worker ended; its error is above. If it ran out of memory, lower --members.")
    return json.loads(line)


def best_setting(model, shape, file, on_cpu):
    """Returns braindecode's fastest setting.

    A separate process finds it, so that the others do not count as its memory.
    """
    known = json.loads(file.read_text()) if file and file.exists() else {}
    if (case := f"{model} {shape}") not in known:
        request = {"model": model, "shape": SHAPES[shape], "peer": PEERS[model]}
        with worker(THEIRS, request, on_cpu and THEIR_GB, TUNED) as process:
            known[case] = answer_of(process)
        if file:
            file.write_text(json.dumps(known, indent=1))
    return min(known[case], key=known[case].get)


def compare(model, shape, flags, on_cpu):
    # A CPU trains one member per core at a time, however many are waiting.
    members = {"members": flags.members or (CORES if on_cpu else 45), "seeds": 1 if on_cpu else 5}
    request = {"model": model, "shape": SHAPES[shape], "peer": PEERS.get(model)} | members
    our_gb, their_gb = on_cpu and OUR_GB, on_cpu and THEIR_GB
    if model in LITERAL:
        baseline, counts = partial(worker, OURS, request | {"literal": True}, max(our_gb, their_gb)), [1]
    else:
        tuned = request | {"setting": best_setting(model, shape, flags.settings, on_cpu)}
        baseline = partial(worker, THEIRS, tuned, their_gb, TUNED)
        counts = flags.processes or ([1] if on_cpu else GPU_PROCESSES)
    with worker(OURS, request, our_gb) as ours:
        turn([ours], 0)  # compiles while nothing else runs
        with ExitStack() as running:
            theirs = fastest_group([running.enter_context(baseline()) for _ in range(max(counts))], counts)
            credit = max(CORES / len(theirs), 1) if on_cpu and model in PEERS else 1
            rounds = [(turn([ours], flags.seconds), turn(theirs, flags.seconds, credit)) for _ in range(flags.rounds)]
        print_row(model, shape, rounds)
        if flags.installed and model in PEERS:
            with worker(THEIRS, request | {"setting": "eager", "as_installed": True}, their_gb) as installed:
                ratio = turn([installed], flags.seconds)["seconds"] / turn([ours], flags.seconds)["seconds"]
            print(f"  as installed: {ratio:.0f}× our time", flush=True)


def fastest_group(processes, counts):
    """Returns as many of the processes as train fastest together, among these counts. The others stay idle."""
    turn(processes, 0)
    if len(counts) == 1:
        return processes
    seconds = {count: turn(processes[:count], 1)["seconds"] for count in counts}
    rates = ", ".join(f"{3.6 / each:.1f} with {count}" for count, each in seconds.items())
    print(f"braindecode's members per hour by its processes: {rates}", file=sys.stderr)
    return processes[: min(seconds, key=seconds.get)]


def print_row(model, shape, rounds):
    ratios = [theirs["seconds"] / ours["seconds"] for ours, theirs in rounds]
    ours, theirs = rounds[-1]
    cells = [
        f"`{model}`",
        shape,
        *(f"{3.6 / statistics.median(each['seconds'] for each in side):.2f}" for side in zip(*rounds, strict=True)),
        f"**{statistics.median(ratios):.1f}×** ({min(ratios):.1f}–{max(ratios):.1f})",
        f"{ours['compile']:.0f}",
        f"{ours['peak']:.1f} / {theirs['peak']:.1f}",
        theirs["setting"],
    ]
    print("|", " | ".join(cells), "|", flush=True)


def turn(processes, duration, credit=1):
    """Times processes that train at once, and returns their seconds per member and epoch, and their memory."""
    for process in processes:
        print(duration, file=process.stdin, flush=True)
    answers = list(map(answer_of, processes))
    return answers[0] | {
        "seconds": 1 / (credit * sum(1 / each["seconds"] for each in answers)),
        "peak": sum(each["peak"] for each in answers),
        "setting": answers[0]["setting"] + (f", {len(answers)} processes" if len(answers) > 1 else ""),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--models", nargs="+", default=["basenet"], choices=[*PEERS, *LITERAL, "all"])
    parser.add_argument("--shapes", nargs="+", default=list(SHAPES), choices=SHAPES)
    parser.add_argument("--members", type=int, help="default: one per core on a CPU, else 45")
    parser.add_argument(
        "--processes", type=int, nargs="+", help="braindecode's counts to try (default: 1 on a CPU, else 1 2 4 8)"
    )
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--seconds", type=float, default=2, help="of each turn, unless one epoch takes longer")
    parser.add_argument("--installed", action="store_true", help="also time braindecode with its default settings")
    parser.add_argument("--settings", type=Path, help="a file that remembers braindecode's best settings here")
    parser.add_argument("--serve", help=argparse.SUPPRESS)
    flags = parser.parse_args()
    if flags.serve:
        return serve(json.loads(flags.serve))
    models = [*PEERS, *LITERAL] if "all" in flags.models else flags.models
    if "EEGJAX_PEER_PYTHON" not in os.environ and PEERS.keys() & models:
        parser.error("set EEGJAX_PEER_PYTHON to a Python that has braindecode; see docs/development.md")
    # A separate process asks for the backend, so that this one never holds an accelerator.
    device = subprocess.check_output([sys.executable, "-c", "import jax; print(jax.default_backend())"], text=True)
    print(f"{time.strftime('%F')}, {device.strip()}, members of 1,000 epochs, {flags.rounds} turns")
    print("| Model | Shape | Members/h | Baseline's | Ratio (range) | Compile, s | GB, ours / its | Its best setting |")
    failed = False
    for model, shape in itertools.product(models, flags.shapes):
        try:
            compare(model, shape, flags, device.strip() == "cpu")
        except ChildProcessError as error:
            print(f"{model} at {shape}: {error}", file=sys.stderr)
            failed = True
    sys.exit(failed)


if __name__ == "__main__":
    main()
