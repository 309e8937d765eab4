"""Free memory under control groups, on copies of the files that Linux shows."""

from types import SimpleNamespace

import numpy as np
import pytest

from eegjax import memory
from eegjax.errors import UserError
from eegjax.training.batches import transformed

MACHINE, OWN, UNLIMITED = 10_000, 50, 9223372036854771712
V1, V2 = "cgroup cgroup rw,memory", "cgroup2 cgroup2 rw"


def v1(limit, inherited=UNLIMITED):
    stat = f"inactive_file 1\ntotal_inactive_file 200\ntotal_active_file 100\nhierarchical_memory_limit {inherited}"
    return {"memory.limit_in_bytes": limit, "memory.usage_in_bytes": 400, "memory.stat": stat}


def v2(limit, high="max"):
    stat = "anon 100\ninactive_file 200\nactive_file 100"
    return {"memory.max": limit, "memory.high": high, "memory.current": 400, "memory.stat": stat}


@pytest.fixture
def system(tmp_path, monkeypatch):
    monkeypatch.setattr(memory, "_PROCESS", tmp_path)
    monkeypatch.setattr("psutil.virtual_memory", lambda: SimpleNamespace(available=MACHINE))
    monkeypatch.setattr("psutil.Process.memory_info", lambda _: SimpleNamespace(rss=OWN))

    def write(membership, kind, root, groups):
        (tmp_path / "cgroup").write_text(membership)
        mounts = "20 1 8:1 / / rw - ext4 /dev/sda1 rw", f"40 36 0:36 {root} {tmp_path}/fs rw shared:9 - {kind}"
        (tmp_path / "mountinfo").write_text("\n".join(mounts))
        for group, files in groups.items():
            (folder := tmp_path / "fs" / group).mkdir(parents=True, exist_ok=True)
            for name, content in files.items():
                (folder / name).write_text(f"{content}\n")

    return write


CASES = {
    "v2 job above its task": ("0::/job/step/task", V2, "/", {"job": v2(1000), "job/step/task": v2("max")}, 900),
    "v2 tightest level": ("0::/job/step", V2, "/", {"job": v2(1000), "job/step": v2(600)}, 500),
    "v2 throttled": ("0::/job", V2, "/", {"job": v2(1000, high=800)}, 700),
    "v2 container": ("0::/", V2, "/", {".": v2(1000)}, 900),
    "v2 unlimited": ("0::/user", V2, "/", {"user": v2("max")}, MACHINE),
    "v2 overdrawn": ("0::/job", V2, "/", {"job": v2(10)}, 0),
    "v1 job": ("4:memory:/job/task\n1:cpu:/\n0::/", V1, "/", {"job": v1(1000), "job/task": v1(UNLIMITED)}, 900),
    "v1 container": ("4:cpu,memory:/docker/a:b/in", V1, "/docker/a:b", {".": v1(1000), "in": v1(600)}, 500),
    "v1 hidden parent": ("4:memory:/pod/box", V1, "/pod/box", {".": v1(UNLIMITED, inherited=1000)}, 900),
    "v1 unlimited": ("4:memory:/", V1, "/", {".": v1(UNLIMITED)}, MACHINE),
    "a limit without a usage": ("4:memory:/", V1, "/", {".": {"memory.limit_in_bytes": 1000}}, 1000 - OWN),
    "an unknown format": ("what", V2, "/", {}, MACHINE),
}


@pytest.mark.parametrize("case", CASES)
def test_limits(system, case):
    *layout, free = CASES[case]
    system(*layout)
    assert memory.available_bytes() == free


def test_a_system_without_control_groups(system):
    assert memory.available_bytes() == MACHINE


def test_a_filter_bank_beyond_the_limit_is_refused(system):
    system(*CASES["v1 job"][:-1])
    bank = SimpleNamespace(defines=lambda _: True, transform=lambda x: x.repeat(9, axis=1))
    with pytest.raises(UserError, match=r"data\.subjects"):
        transformed(bank, np.zeros((2, 2, 10), np.float32))
