"""Real liblsl and a real recording. This process never loads liblsl; lsl_scene.py does, where nothing can leave."""

import json
import os
import shutil
import subprocess
import sys

import mne
import numpy as np
import pytest

import eegjax
from tests.decoding import lsl_scene
from tests.decoding.signals import probabilities

ISOLATED = ["unshare", "--map-root-user", "--net", "--pid", "--fork", "--kill-child", "--mount-proc"]
ON_LOOPBACK = "[multicast]\nResolveScope = machine\n[ports]\nIPv6 = disable\n[lab]\nKnownPeers = {127.0.0.1}\n"


@pytest.mark.recordings
def test_a_recording_through_liblsl_gives_the_streams_decisions(recordings_folder, tmp_path):
    if not shutil.which("unshare") or subprocess.run([*ISOLATED, "true"], capture_output=True).returncode:
        pytest.skip("No network namespace can be made here.")
    for number in ("04", "08", "12"):
        shutil.copy(next(recordings_folder.rglob(f"S001R{number}.edf")), recording := tmp_path / f"S001R{number}.edf")
    keys = {"data.path": str(tmp_path), "data.pattern": "S{subject}R{run}.edf", "data.events": ("T1", "T2")}
    keys |= {"data.window": (0.5, 2.5), "split.name": "all", "seeds": (0, 1), "train.epochs": 30}
    run = eegjax.fit("live", settings=keys, quiet=True)
    (tmp_path / "lsl_api.cfg").write_text(ON_LOOPBACK)
    scene = [sys.executable, lsl_scene.__file__, "listen", run.save(tmp_path / "run"), recording, tmp_path / "out.json"]
    environment = os.environ | {"LSLAPICFG": str(tmp_path / "lsl_api.cfg")}
    subprocess.run([*ISOLATED, *scene], env=environment, check=True, timeout=400)
    found = json.loads((tmp_path / "out.json").read_text())

    assert found["absent"][0] == 2 and "Bob's EEG" in found["absent"][1]
    code, output = found["live"]
    print(output)
    assert code == 2 and "15 s" in output and "Traceback" not in output
    for value in ("64 channels", "160 Hz", "8 samples", "2 outages", "T1 0."):
        assert value in output
    assert found["labels"] == ["T1", "T2"]

    x, stream = 1e6 * mne.io.read_raw(recording, verbose="error").get_data(), run.decoder(seed=None).stream(0.25)
    first = stream.push(x[:, :960]) + stream.skip(8) + stream.push(x[:, 968:1920]) + stream.skip()
    parts = [[d for d in part if not d.faults] for part in (first, stream.push(x[:, 1920:2880]))]
    stamps = [zero + (d.sample - 1) / 160 for zero, part in zip(found["zeros"], parts, strict=True) for d in part]
    sound = [(values, stamp) for values, stamp in found["published"] if np.isfinite(values).all()]
    assert len(sound) == len(stamps) > 40
    np.testing.assert_allclose([values for values, _ in sound], probabilities(parts[0] + parts[1]), atol=1e-4)
    np.testing.assert_allclose([stamp for _, stamp in sound], stamps, rtol=0, atol=0.003)
