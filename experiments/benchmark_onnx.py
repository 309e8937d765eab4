"""Times ONNX exports in onnxruntime on one thread, beside eegjax: simulated windows of 22 channels and 4 s at 250 Hz.

    taskset -c 0 python experiments/benchmark_onnx.py

The time does not depend on the weights, so they get one epoch of training.
"""

import json
import tempfile
import time
import timeit
from pathlib import Path

import numpy as np
import onnxruntime

import eegjax

STEPS = {"preprocess.reference": "average", "preprocess.notch": 50, "preprocess.band": (4, 40)}
BASENET = STEPS | {"model.attention": "se"}
#: Each case is a config, the changes to it, and whether the file is a stream.
CASES = {
    "BaseNet+SE": ("own_data", BASENET, False),
    "BaseNet+SE, 5 seeds": ("own_data", BASENET | {"seeds": range(5)}, False),
    "BaseNet+SE, stream": ("own_data", BASENET | {"preprocess.causal": True}, True),
    "recommended": ("recommended", {}, False),
    "tslr": ("own_data", STEPS | {"model.name": "tslr"}, False),
}


def milliseconds(call, repeat: int = 1000) -> float:
    return 1000 * float(np.median(timeit.repeat(call, number=1, repeat=repeat)))


def measure(config: str, keys: dict, stream: bool, file: Path) -> str:
    x = np.random.default_rng(0).normal(0, 10, (64, 22, 1000)).astype(np.float32)
    keys = {"split.name": "all", "seeds": 0} | ({} if "model.name" in keys else {"train.epochs": 1}) | keys
    run = eegjax.fit(config, eegjax.Trials.from_arrays(x, np.arange(64) % 4, 250), settings=keys, quiet=True)
    decoder, start = run.decoder(seed=None), time.perf_counter()
    about = json.loads(eegjax.export_decoder(decoder, file, overwrite=True, stream=stream).read_text())
    export = f"export {time.perf_counter() - start:.1f} s, {file.stat().st_size / 1e6:.1f} MB"
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = 1
    session = onnxruntime.InferenceSession(file, options)
    if stream:
        inputs, own = {"chunk": x[0, :, :25].copy(), "state": np.zeros(about["state_size"])}, decoder.stream()
        for chunk in np.split(x[0], 40, axis=1):
            inputs["state"] = session.run(None, inputs | {"chunk": chunk})[1]
        own.push(x[0])
        ours, theirs = milliseconds(lambda: session.run(None, inputs)), milliseconds(lambda: own.push(x[0, :, :25]))
        return f"{ours:.2f} ms a chunk (eegjax {theirs:.2f}); {export}"
    one = milliseconds(lambda: session.run(None, {"x": x[:1]}))
    many = milliseconds(lambda: session.run(None, {"x": x}), 20)
    theirs = milliseconds(lambda: decoder.predict_proba(x[:1]), 100)
    return f"{one:.2f} ms a window (eegjax {theirs:.2f}), {many / len(x):.2f} ms each of {len(x)}; {export}"


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        for name, case in CASES.items():
            print(f"{name}: {measure(*case, Path(folder, 'decoder.onnx'))}", flush=True)
