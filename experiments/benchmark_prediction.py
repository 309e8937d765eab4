"""Times the warm classification of one trial, with BaseNet+SE on 22 channels × 1,000 samples of noise.

    python experiments/benchmark_prediction.py

The time does not depend on the weights, so they get one epoch of training.
"""

import time
from collections.abc import Callable

import jax
import numpy as np

import eegjax

REPEATS = 500


def milliseconds(call: Callable[[], object]) -> tuple[float, float]:
    """Times the call, and returns the median and the 95th percentile in milliseconds."""
    for _ in range(20):
        call()
    times = []
    for _ in range(REPEATS):
        start = time.perf_counter()
        call()
        times.append(1000 * (time.perf_counter() - start))
    return float(np.median(times)), float(np.percentile(times, 95))


def main() -> None:
    X, y = np.random.default_rng(0).normal(0, 10, (8, 22, 1000)), np.arange(8) % 4
    classifier = eegjax.EEGClassifier("basenet", "se", sfreq=250, epochs=1, batch_size=8, band=(None, 40))
    decoder = classifier.fit(X, y).decoder_
    ready = decoder.preprocess(X[0]).X
    cases = {
        "raw trial, with checks and the 40 Hz low-pass": lambda: decoder.predict_proba(X[0]),
        "preprocessed trial": lambda: decoder.predict_proba(ready, preprocessed=True),
    }
    print(f"One member, one trial, on {jax.devices()[0].device_kind}; {REPEATS} calls each")
    for name, call in cases.items():
        median, slow = milliseconds(call)
        print(f"{name}: median {median:.2f} ms, 95th percentile {slow:.2f} ms")


if __name__ == "__main__":
    main()
