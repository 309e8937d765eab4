"""This module measures the free memory, so that data which cannot fit is refused before the system starts to swap."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import psutil

from eegjax.errors import UserError

REDUCE_TRIALS = (
    "Reduce data.subjects, data.channels, data.window, preprocess.sfreq or preprocess.bank, or raise any data.stride."
)

_PROCESS = Path("/proc/self")
_MOST_MAPPINGS = Path("/proc/sys/vm/max_map_count")
#: These files hold a control group's memory limits and usage, in cgroup v2 and v1.
_LIMITS = ("memory.max", "memory.high", "memory.limit_in_bytes")
_USAGES = ("memory.current", "memory.usage_in_bytes")


def available_bytes() -> int:
    """Returns the bytes that the machine has free, or that a container or batch job has left if that is less."""
    free = [psutil.virtual_memory().available]
    with suppress(OSError, ValueError):
        for group in _control_groups():
            free += _left_in(group)
    return max(min(free), 0)


def _control_groups() -> Iterator[Path]:
    """Yields the folders of this process's control groups and their parents, since Slurm sets its limit on a parent."""
    own = {}
    for line in (_PROCESS / "cgroup").read_text().splitlines():
        _, controllers, path = line.split(":", 2)
        if not controllers or "memory" in controllers.split(","):
            own["cgroup" if controllers else "cgroup2"] = Path(path)
    for line in (_PROCESS / "mountinfo").read_text(errors="replace").splitlines():
        mount, _, system = line.partition(" - ")
        kind, *_, options = system.split()
        if (group := own.get(kind)) and (kind == "cgroup2" or "memory" in options.split(",")):
            root, folder = map(Path, mount.split()[3:5])
            # A container mounts only its own part of the tree.
            below = group.relative_to(root) if group.is_relative_to(root) else Path()
            yield from (folder / part for part in (below, *below.parents))


def _left_in(group: Path) -> list[int]:
    """Returns the bytes left under each of the group's limits.

    Cached files count as free, as the system can drop them.
    """
    stat: dict[str, int] = {}
    with suppress(OSError, ValueError):
        stat = {key: int(value) for key, value in map(str.split, (group / "memory.stat").read_text().splitlines())}
    limits = _numbers(group, _LIMITS)
    if inherited := stat.get("hierarchical_memory_limit"):  # v1 also tells of the groups that a container hides
        limits.append(inherited)
    cached = sum(stat.get(f"total_{key}", stat.get(key, 0)) for key in ("active_file", "inactive_file"))
    usages = _numbers(group, _USAGES)
    used = usages[0] - cached if usages and stat else psutil.Process().memory_info().rss
    return [limit - used for limit in limits]


def _numbers(group: Path, names: tuple[str, ...]) -> list[int]:
    numbers = []
    for name in names:
        with suppress(OSError, ValueError):  # no limit is written as "max"
            numbers.append(int((group / name).read_text()))
    return numbers


def require_memory(size: float, what: str, remedy: str, held: int = 0) -> None:
    """Raises a `UserError` if `size` bytes do not fit in memory. `held` is the part of them that is there already."""
    if size > (free := available_bytes() + held):
        raise UserError(f"{what} would take about {in_units(size)} of memory, and {in_units(free)} is free. {remedy}")


def require_memory_for_file(size: float, what: str) -> None:
    """Raises a `UserError` if a file's content, of `size` bytes, does not fit in memory."""
    if size > 100_000:  # asking the system takes longer than reading a smaller one
        require_memory(size, what, "Split the file into runs, or save it with fewer channels or at a lower rate.")


def mappings_run_short() -> bool:
    """Tells whether this process has used half of the memory mappings that Linux allows it."""
    with suppress(OSError, ValueError):
        return 2 * (_PROCESS / "maps").read_bytes().count(b"\n") > int(_MOST_MAPPINGS.read_bytes())
    return False


def in_units(size: float) -> str:
    """Formats a number of bytes in MB or GB."""
    return f"{size / 1e9:.1f} GB" if size >= 1e9 else f"{size / 1e6:.1f} MB"
