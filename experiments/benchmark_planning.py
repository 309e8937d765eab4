"""Measures the seconds that a dry run takes for many subjects, under each split.

    python experiments/benchmark_planning.py [--subjects 1000] [--trials 10]

Each subject is two files of noise, with so many trials of 3 channels × 250 samples in two runs. Each figure is a whole
`eegjax sweep --dry-run` in a fresh process: imports, reading, splits, and the search for leaks. The first reads the
files, and the second finds the trials in the cache.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

SPLITS = (
    "name=holdout",
    "name=kfold",
    "name=leave_session_out",
    "name=loso",
    "name=all",
    "name=kfold shuffle=False",
    "name=kfold folds=4 group=run",
    "name=loso validation=0.2",
    "name=loso validation=0.2 shuffle=False",
    "name=loso validation=0.2 group=run",
)


def write_subjects(folder: Path, n_subjects: int, n_trials: int) -> None:
    random = np.random.default_rng(0)
    for subject in range(1, n_subjects + 1):
        for session, part in enumerate(("train", "test"), 1):
            X, y = random.normal(0, 10, (n_trials, 3, 250)).astype(np.float32), random.permutation(n_trials) % 2
            tags = {"session": np.full(n_trials, session), "run": 2 * np.arange(n_trials) // n_trials}
            np.savez(folder / f"{subject}_{part}.npz", X=X, y=y, sfreq=250, **tags)


def measure(folder: Path, split: str, cache: str) -> float:
    command = [sys.executable, "-m", "eegjax", "sweep", "--config", "own_data", "--vary", "model.attention=se"]
    command += [f"--config.data.path={folder}", *(f"--config.split.{key}" for key in split.split()), "--dry-run"]
    start = time.perf_counter()
    subprocess.run(command, env=os.environ | {"EEGJAX_CACHE": cache}, check=True, stdout=subprocess.DEVNULL)
    return time.perf_counter() - start


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--subjects", type=int, default=1000)
    parser.add_argument("--trials", type=int, default=10, help="in each of a subject's two files")
    flags = parser.parse_args()
    print("| `split.` | First, s | Again, s |\n|---|--:|--:|")
    with tempfile.TemporaryDirectory() as folder:
        write_subjects(Path(folder), flags.subjects, flags.trials)
        for split in SPLITS:
            with tempfile.TemporaryDirectory() as cache:
                first, again = (measure(Path(folder), split, cache) for _ in range(2))
            print(f"| `{split}` | {first:.1f} | {again:.1f} |", flush=True)


if __name__ == "__main__":
    main()
