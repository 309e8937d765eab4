"""Refusing data that cannot fit, before the system starts to swap."""

from contextlib import suppress
from pathlib import Path

import psutil

from eegjax.errors import UserError

REDUCE_TRIALS = "Reduce data.subjects, data.channels, data.window, preprocess.sfreq or preprocess.bank."
REDUCE_FILE = "Split the file into runs, or save it with fewer channels or at a lower rate."


def available_bytes() -> int:
    """What the machine has free, or what a container or batch job may use if that is less."""
    limits = [psutil.virtual_memory().available]
    with suppress(OSError, IndexError):
        root = Path("/sys/fs/cgroup")
        group = root / Path("/proc/self/cgroup").read_text().splitlines()[-1].split(":")[-1].lstrip("/")
        for folder in (group, *group.parents):
            with suppress(OSError, ValueError):
                limits.append(int((folder / "memory.max").read_text()) - psutil.Process().memory_info().rss)
    return max(min(limits), 0)


def require_memory(size: float, what: str, remedy: str, held: int = 0) -> None:
    """`held` is the part of `size` that is in memory already."""
    if size > (free := available_bytes() + held):
        raise UserError(f"{what} would take about {in_units(size)} of memory, and {in_units(free)} is free. {remedy}")


def in_units(size: float) -> str:
    return f"{size / 1e9:.1f} GB" if size >= 1e9 else f"{size / 1e6:.1f} MB"
