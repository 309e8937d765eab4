"""Measures the time and peak memory of loading one long recording: an hour of 64 channels at 1,000 Hz.

    python experiments/benchmark_long_file.py [--hours 1]

The files hold noise as 16-bit numbers, 0.46 GB an hour, with a cue every 18 s. Each row plans a run in a fresh process,
with all that this imports, and its windows of 4 s are resampled to 250 Hz. Linux and macOS only.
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

RATE, N_CHANNELS = 1000, 64
KEYS = {"data.events": (1, 2), "data.window": (0, 4), "preprocess.sfreq": 250, "split.name": "kfold"}
FILTERED = {"preprocess.reference": "average", "preprocess.notch": 50, "preprocess.band": (1, 40)}
ROWS = (("1.vhdr", {}), ("1.edf", {}), ("1.edf", FILTERED), ("1_raw.fif", FILTERED | {"data.reject": 200}))


def write_files(folder: Path, seconds: int) -> None:
    """Writes the same signal as BrainVision, as EDF, and as FIF with one channel marked as bad."""
    import edfio
    import mne

    names = mne.channels.make_standard_montage("biosemi64").ch_names
    x = np.random.default_rng(0).integers(-300, 300, (seconds * RATE, N_CHANNELS), np.int16)
    cues = [(second, number % 2 + 1) for number, second in enumerate(range(2, seconds - 5, 18))]
    x.tofile(folder / "1.eeg")
    (folder / "1.vhdr").write_text(
        "Brain Vision Data Exchange Header File Version 1.0\n[Common Infos]\nDataFile=1.eeg\nMarkerFile=1.vmrk\n"
        f"DataFormat=BINARY\nDataOrientation=MULTIPLEXED\nNumberOfChannels={N_CHANNELS}\nSamplingInterval=1000\n"
        "[Binary Infos]\nBinaryFormat=INT_16\n[Channel Infos]\n"
        + "".join(f"Ch{row + 1}={name},,0.1,uV\n" for row, name in enumerate(names))
    )
    (folder / "1.vmrk").write_text(
        "Brain Vision Data Exchange Marker File, Version 1.0\n[Marker Infos]\n"
        + "".join(f"Mk{i + 1}=Stimulus,S{code:3},{second * RATE + 1},1,0\n" for i, (second, code) in enumerate(cues))
    )
    signals = [
        edfio.EdfSignal(0.1 * own, RATE, label=name, physical_dimension="uV")
        for name, own in zip(names, x.T, strict=True)
    ]
    annotations = [edfio.EdfAnnotation(second, None, str(code)) for second, code in cues]
    edfio.Edf(signals, annotations=annotations).write(folder / "1.edf")
    raw = mne.io.read_raw_brainvision(folder / "1.vhdr", verbose="error")
    raw.info["bads"] = ["Cz"]
    raw.save(folder / "1_raw.fif", verbose="error")


def measure(path: Path, keys: dict) -> tuple[float, int, int]:
    """Plans a run on the file, and returns the seconds, the bytes of the trials, and the process's peak bytes."""
    from eegjax.config.loading import configure
    from eegjax.runs.loader import make_loader
    from eegjax.runs.plan import make_plan

    start = time.perf_counter()
    plan = make_plan(configure("own_data", KEYS | keys | {"data.path": path}), make_loader(None))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return time.perf_counter() - start, plan.trials.X.nbytes, peak


def in_own_process(function, *arguments):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        return process.submit(function, *arguments).result()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--hours", type=float, default=1)
    hours = parser.parse_args().hours
    print("| File | Further keys | Seconds | Trials, GB | Peak, GB |\n" + "|---" * 5 + "|")
    with tempfile.TemporaryDirectory() as scratch:
        os.environ["EEGJAX_CACHE"] = str(Path(scratch, "cache"))
        in_own_process(write_files, Path(scratch), round(3600 * hours))
        for name, keys in ROWS:
            seconds, size, peak = in_own_process(measure, Path(scratch, name), keys)
            print(f"| {name} | {', '.join(keys)} | {seconds:.1f} | {size / 1e9:.2f} | {peak / 1e9:.2f} |", flush=True)


if __name__ == "__main__":
    main()
