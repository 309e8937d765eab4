import json
import os
import subprocess
from pathlib import Path

import jax
import numpy as np
import pytest


@pytest.fixture(autouse=True)
def float64():
    with jax.enable_x64():
        yield


@pytest.fixture(scope="session")
def peer(tmp_path_factory):
    """Asks braindecode for a model's perturbed weights and its logits, in float64 and without dropout.

    `prepare` is Python code that may change `model` first, to remove a documented difference.
    """
    python = os.environ.get("EEGJAX_PEER_PYTHON") or pytest.fail("Set EEGJAX_PEER_PYTHON; see docs/development.md.")
    command = [python, str(Path(__file__).with_name("oracle.py"))]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as process:

        def ask(model, x, y, *, steps=1, weight_decay=0.0, prepare="", **options):
            folder = tmp_path_factory.mktemp("peer")
            options |= {"n_chans": x.shape[1], "n_times": x.shape[2]}
            request = {"model": model, "options": options, "steps": steps, "weight_decay": weight_decay}
            (folder / "request.json").write_text(json.dumps(request | {"prepare": prepare}))
            np.save(folder / "x.npy", x)
            np.save(folder / "y.npy", y)
            print(folder, file=process.stdin, flush=True)
            assert (reply := process.stdout.readline().strip()) == "ok", reply.replace("\\n", "\n")
            return dict(np.load(folder / "answer.npz"))

        yield ask
