"""Two real processes on loopback, each in a folder of its own: trouble on one ends the command on both."""

import json
import os
import socket
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import pytest

from tests import tiny
from tests.helpers import assert_trees_equal, stored_states
from tests.runs.test_processes import own_name_is_loopback

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(not own_name_is_loopback(), reason="Gloo listens on the address of the machine's name"),
]

ON_BOTH = {
    "locked": (2, "On host 0: Another process is writing held"),
    "locked sweep": (2, "On host 0: Another process is writing held"),
    "bad key": (2, "On host 1: Unknown"),
    "no data": (2, "On host 1: "),
    "less data": (2, "Hosts 0 and 1 differ in the data"),
    "unequal configs": (2, "Hosts 0 and 1 differ in the config"),
    "unequal sweeps": (2, "Hosts 0 and 1 differ in the sweep's runs"),
    "no memory": (2, "On host 1: Low"),
    "last save": (2, "Could not write a checkpoint"),
    "signal": (143, "Saved at epoch"),
    "results": (2, "On host 0: Could not write the results"),
    "other config": (2, "On host 0: runs/tiny holds a run with another config"),
    "sweep into a run": (2, "holds a single run"),
    "index": (2, "On host 0: No space left"),
}
ON_THE_FIRST = {
    "no data, dry run": (1, "cannot start. On host 1: "),
    "mended": (0, "Run folder: runs/tiny\n"),
    "diverged": (1, "Run folder: runs/tiny-2\n"),
    "failed run": (1, "failed: RuntimeError: On host 1: KeyError: 'bug'"),
}


@pytest.fixture(scope="module")
def folder(project, tmp_path_factory):
    folder = tmp_path_factory.mktemp("hosts")
    tiny.write_subject(folder / "less", "01", seed=1)
    with socket.create_server(("127.0.0.1", 0)) as probe:
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    environment = {key: value for key, value in os.environ.items() if not key.lower().endswith("_proxy")}
    environment["JAX_NUM_CPU_DEVICES"] = "1"
    with ExitStack() as stack:
        processes = []
        for rank in "01":
            (folder / rank).mkdir()
            command = [sys.executable, Path(__file__).with_name("troubled_host.py"), address, rank, project]
            log = stack.enter_context((folder / f"{rank}.log").open("w"))
            process = subprocess.Popen(command, cwd=folder / rank, env=environment, stdout=log, stderr=log)
            processes.append(stack.enter_context(process))
            stack.callback(process.kill)
        codes = [process.wait(timeout=280) for process in processes]
    logs = [(folder / f"{rank}.log").read_text() for rank in "01"]
    assert codes == [2, 2], logs
    assert all("seeds 1" in log for log in logs), logs
    return folder


@pytest.mark.parametrize("case", ON_BOTH | ON_THE_FIRST)
def test_both_hosts_end_alike(folder, case):
    code, message = (ON_BOTH | ON_THE_FIRST)[case]
    codes, outputs = zip(*(json.loads((folder / f"{r}/outcomes.json").read_text())[case] for r in "01"), strict=True)
    assert codes == (code, code), outputs
    assert [message in output for output in outputs] == [True, case in ON_BOTH], outputs


def test_training_after_trouble_gives_the_result_of_one_host(folder, finished):
    runs = json.loads((folder / "0/sweep/sweep.json").read_text())["runs"]
    assert [bool(run["error"]) for run in runs] == [True, False]
    for run in ("runs/tiny", f"sweep/{runs[1]['folder']}"):
        assert_trees_equal(stored_states(folder / "0" / run), stored_states(finished))
    assert sorted(path.name for path in (folder / "1").rglob("*")) == ["held", "outcomes.json"]
