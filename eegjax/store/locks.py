"""Lets only one process write a folder. A lock never outlasts its process for long, however that ends."""

import errno
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from pathlib import Path

import filelock

from eegjax.errors import UserError

#: A lease lapses if its holder has not renewed it for so long.
_LEASE_SECONDS = 10.0


@contextmanager
def lock(folder: Path) -> Iterator[None]:
    with ExitStack() as stack:
        try:
            folder.mkdir(parents=True, exist_ok=True)
            stack.enter_context(_acquire(folder))
        except filelock.Timeout:
            raise UserError(f"Another process is writing {folder}. Wait for it, or give another --workdir.") from None
        except OSError as error:
            raise UserError(f"Cannot write to {folder}: {error.strerror}. Give another --workdir.") from None
        yield


def _acquire(folder: Path) -> AbstractContextManager[object]:
    try:
        return filelock.FileLock(folder / ".lock", fallback_to_soft=False).acquire(blocking=False)
    except OSError as error:
        if error.errno not in (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP):
            raise
    # Some network file systems have no locks. Only waiting tells whether a holder on another machine is alive.
    lease = filelock.SoftFileLease(
        folder / ".lease", lease_duration=_LEASE_SECONDS, heartbeat_interval=_LEASE_SECONDS / 10
    )
    return lease.acquire(timeout=1.2 * _LEASE_SECONDS)
