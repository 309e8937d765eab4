"""braindecode's classifier as a model of eegjax. A process of its own imports both libraries."""

import json
import os
import subprocess

import pytest

from tests import tiny

pytestmark = pytest.mark.peer

STUDY = """
import json, site
site.addsitedir({packages!r})

from braindecode import EEGClassifier
from torch.optim import Adam
import eegjax

net = EEGClassifier(
    "ShallowFBCSPNet", optimizer=Adam, lr=1e-3, max_epochs=30, batch_size=32, train_split=None, verbose=0
)
eegjax.register_model("shallow_torch", net)
keys = {{"data.subjects": ("1", "2"), "seeds": (0, 1)}}
vary = {{"model.name": ["basenet", "shallow_torch"]}}
study = eegjax.compare("demo", vary=vary, settings=keys, workdir={folder!r}, quiet=True)
ours, theirs = study.runs["basenet"], study.runs["shallow_torch"]
again = theirs.decoder(1, refit=True).predict_proba(theirs.trials(1))
print(json.dumps({{
    "accuracy": [run.summary["accuracy_mean"] for run in (ours, theirs)],
    "tested": [[member.test.tolist() for member in run.record.members] for run in (ours, theirs)],
    "seeds": float(abs(theirs.probabilities(1, 0) - theirs.probabilities(1, 1)).max()),
    "again": float(abs(again - theirs.probabilities(1)).max()),
    "seconds": theirs.summary["train_seconds"],
}}))
"""


def test_braindecodes_classifier_is_compared_with_basenet(tmp_path):
    python = os.environ.get("EEGJAX_PEER_PYTHON") or pytest.fail("Set EEGJAX_PEER_PYTHON; see docs/development.md.")
    packages = subprocess.check_output([python, "-c", "import site; print(site.getsitepackages()[0])"], text=True)
    code = STUDY.format(packages=packages.strip(), folder=str(tmp_path))
    found, resumed = (json.loads(tiny.python(code).splitlines()[-1]) for _ in range(2))
    print(found["accuracy"])
    assert min(found["accuracy"]) > 0.65 and found["tested"][0] == found["tested"][1]
    assert found["seeds"] > 0.01 and found["again"] < 1e-5
    assert resumed["seconds"] == found["seconds"]  # a new process knows the estimator again, and keeps its results
