"""Real liblsl. This process never loads it; lsl_scene.py and lsl_troubles.py do, where nothing can leave."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import mne
import numpy as np
import pytest

import eegjax
from tests.decoding import lsl_scene, lsl_troubles
from tests.decoding.signals import probabilities

ISOLATED = ["unshare", "--map-root-user", "--net", "--pid", "--fork", "--kill-child", "--mount-proc"]
ON_LOOPBACK = "[multicast]\nResolveScope = machine\n[ports]\nIPv6 = disable\n[lab]\nKnownPeers = {127.0.0.1}\n"


@pytest.fixture
def isolated(tmp_path):
    """Runs a scene in a network namespace of its own, and returns what it found."""
    if not shutil.which("unshare") or subprocess.run([*ISOLATED, "true"], capture_output=True).returncode:
        pytest.skip("No network namespace can be made here.")
    (tmp_path / "lsl_api.cfg").write_text(ON_LOOPBACK)
    environment = os.environ | {
        "LSLAPICFG": str(tmp_path / "lsl_api.cfg"),
        "PYTHONPATH": str(Path(__file__).parents[2]),
    }

    def play(module, *arguments):
        scene = [sys.executable, module.__file__, *arguments, tmp_path / "out.json"]
        subprocess.run([*ISOLATED, *scene], env=environment, check=True, timeout=400)
        return json.loads((tmp_path / "out.json").read_text())

    return play


@pytest.fixture(scope="module")
def simulated_run(tmp_path_factory):
    if not shutil.which("tc"):
        pytest.skip("Packets are dropped with tc, of iproute2.")
    keys = {"data.name": "simulated", "data.subjects": "1", "data.window": (0.5, 1.5), "seeds": 0, "train.epochs": 2}
    return eegjax.fit("live", settings=keys, quiet=True).save(tmp_path_factory.mktemp("run"))


@pytest.mark.slow
def test_a_stream_behind_a_firewall_ends_the_command(isolated, simulated_run):
    for code, output in isolated(lsl_troubles, "firewall", simulated_run):
        print(output)
        assert code == 2 and output.count("cannot be reached") == 1 and "went away" not in output


@pytest.mark.slow
def test_outages_are_survived_and_no_stale_decision_is_published(isolated, simulated_run):
    found = isolated(lsl_troubles, "outages", simulated_run)
    code, output = found["ending"]
    print(output, found["returns"], f"Ages up to {max(found['ages']):.2f} s, of {len(found['ages'])}.")
    assert None not in found["returns"].values()
    assert max(found["ages"]) < 2  # the limit is 1 s, and each trouble lasts 8 s
    assert code == 2 and "cannot be reached" in output and "15 s" in output


@pytest.mark.recordings
def test_a_recording_through_liblsl_gives_the_streams_decisions(isolated, recordings_folder, tmp_path):
    for number in ("04", "08", "12"):
        shutil.copy(next(recordings_folder.rglob(f"S001R{number}.edf")), recording := tmp_path / f"S001R{number}.edf")
    keys = {"data.path": str(tmp_path), "data.pattern": "S{subject}R{run}.edf", "data.events": ("T1", "T2")}
    keys |= {"data.window": (0.5, 2.5), "split.name": "all", "seeds": (0, 1), "train.epochs": 30}
    run = eegjax.fit("live", settings=keys, quiet=True)
    found = isolated(lsl_scene, "listen", run.save(tmp_path / "run"), recording)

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
