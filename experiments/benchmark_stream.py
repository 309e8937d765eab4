"""Times a stream's decisions over an hour of simulated noise: BaseNet on 22 channels, windows of 4 s at 250 Hz.

    taskset -c 0 python experiments/benchmark_stream.py [--minutes 60]

A decision is one push of 0.1 s, with its filters and checks. The time does not depend on the weights, so they get one
epoch of training.
"""

import argparse
import os
import time

import jax
import numpy as np
import psutil

import eegjax

BASENET = {"model.name": "basenet", "preprocess.sfreq": 250, "preprocess.band": (4, 40), "preprocess.notch": (50,)}
ADAPTIVE = {"preprocess.align": "train_and_test", "train.adapt_batch_norm": True, "train.adapt_online": True}
#: Each case is the amplifier's rate, and the changes to the config `live`.
CASES = {
    "BaseNet": (250, BASENET),
    "BaseNet, from 1000 Hz": (1000, BASENET),
    "BaseNet, adapting": (250, BASENET | ADAPTIVE),
    "live, 5 seeds": (250, {"seeds": range(5)}),
}


def measure(rate: int, keys: dict, minutes: float, compiled: list) -> str:
    rng = np.random.default_rng(0)
    trials = eegjax.Trials.from_arrays(rng.normal(0, 10, (8, 22, 4 * rate)), np.arange(8) % 4, rate)
    settings = {"split.name": "all", "seeds": (0,), "train.epochs": 1} | keys
    stream = eegjax.fit("live", trials, settings=settings, quiet=True).decoder(seed=None).stream(0.1)
    offsets, times, memory = rng.uniform(-5000, 5000, (22, 1)), np.full(round(600 * minutes), np.nan), []
    assert compiled, "JAX no longer reports its compilations under this name."
    compiled.clear()
    for index in range(len(times)):
        chunk = offsets + rng.normal(0, 10, (22, rate // 10))
        start = time.perf_counter()
        if (decisions := stream.push(chunk)) and decisions[0].label:
            times[index] = 1000 * (time.perf_counter() - start)
        if index % 600 == 599:
            memory.append(psutil.Process().memory_info().rss / 1e6)
    median, slow, slowest = np.nanpercentile(times, [50, 99, 100])
    return (
        f"{np.isfinite(times).sum()} decisions, median {median:.2f} ms, 99th percentile {slow:.2f} ms, slowest "
        f"{slowest:.1f} ms; {len(compiled)} compilations; memory {max(memory) - memory[0]:+.1f} MB after a minute"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=int, default=60)
    minutes, compiled = parser.parse_args().minutes, []
    jax.monitoring.register_event_duration_secs_listener(
        lambda event, _, **__: "compile" in event and compiled.append(1)
    )
    print(f"On {len(os.sched_getaffinity(0))} core(s)")
    for name, (rate, keys) in CASES.items():
        print(f"{name}: {measure(rate, keys, minutes, compiled)}", flush=True)


if __name__ == "__main__":
    main()
