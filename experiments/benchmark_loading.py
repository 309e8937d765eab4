"""Measures the time and peak memory of loading, from BCI IV 2a's size to ten times that.

    python experiments/benchmark_loading.py [--scales 1 10]

The files hold noise in 2a's format and size: 9 subjects per scale, each with two sessions of six runs of 48 trials.
Each load runs in a fresh process, with BaseNet's 40 Hz low-pass, and makes the leave-one-subject-out splits.
Ten times 2a needs about 5 GB of memory and as much temporary disk space. Linux and macOS only.
"""

import argparse
import multiprocessing
import os
import resource
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import scipy.io

from eegjax.data.loading.load import read_trials
from eegjax.data.settings import DataSettings
from eegjax.preprocess.settings import PreprocessSettings
from eegjax.splits.protocols import make_splits
from eegjax.splits.settings import SplitSettings

SUBJECTS, RUNS, TRIALS, SAMPLES = 9, 6, 48, 96_735


def write_session(path: Path) -> None:
    random = np.random.default_rng(0)
    starts, y = 251 + 2000 * np.arange(TRIALS), np.arange(TRIALS) % 4 + 1
    runs = [{"X": random.normal(0, 10, (SAMPLES, 25)), "trial": starts, "y": y, "fs": 250} for _ in range(RUNS)]
    scipy.io.savemat(path, {"data": np.array(runs, object)})


def measure(folder: Path) -> tuple[float, float, int, int]:
    """Loads the folder, and returns the wall and CPU seconds, the bytes of the trials, and the process's peak bytes."""
    clock, cpu = time.perf_counter(), time.process_time()
    trials = read_trials(DataSettings(path=str(folder)), PreprocessSettings(band=(None, 40)))
    make_splits(trials, SplitSettings(name="loso"))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return time.perf_counter() - clock, time.process_time() - cpu, trials.X.nbytes, peak


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--scales", type=int, nargs="+", default=[1, 10], help="multiples of 2a's size")
    scales = parser.parse_args().scales
    print("| Size | Cache | Seconds | CPU seconds | Trials, GB | Peak, GB | 3 × trials + one file, GB |")
    print("|---" * 7 + "|")
    for scale in scales:
        with tempfile.TemporaryDirectory() as scratch:
            os.environ["EEGJAX_CACHE"] = scratch
            write_session(session := Path(scratch, "session.mat"))
            (folder := Path(scratch, "data")).mkdir()
            for subject in range(1, SUBJECTS * scale + 1):
                for part in ("train", "test"):
                    os.link(session, folder / f"{subject}_{part}.mat")
            for cache in ("cold", "warm"):
                with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
                    clock, cpu, size, peak = process.submit(measure, folder).result()
                sizes = " | ".join(f"{n / 1e9:.2f}" for n in (size, peak, 3 * size + session.stat().st_size))
                print(f"| {scale} × 2a | {cache} | {clock:.1f} | {cpu:.1f} | {sizes} |", flush=True)


if __name__ == "__main__":
    main()
