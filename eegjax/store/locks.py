"""One writer for a folder. A lock never outlasts its process, however that ends."""

import json
import os
import socket
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import filelock
import psutil

from eegjax.errors import UserError
from eegjax.training.hosts import on_first

#: A lease is renewed so often. It lapses when its process is seen to have ended, or after so many missed renewals.
_RENEWAL_SECONDS, _MISSED = 1.0, 20


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Of several hosts, the first holds the lock."""
    with ExitStack() as stack:
        on_first(lambda: stack.enter_context(lock(folder)))
        yield


@contextmanager
def lock(folder: Path) -> Iterator[None]:
    with ExitStack() as stack:
        try:
            folder.mkdir(parents=True, exist_ok=True)
            system_locks = _has_system_locks(folder)
            stack.enter_context(filelock.FileLock(folder / ".lock", blocking=False) if system_locks else _lease(folder))
        except (filelock.Timeout, _Held):
            raise UserError(f"Another process is writing {folder}. Wait for it, or give another --workdir.") from None
        except OSError as error:
            raise UserError(f"Cannot write to {folder}: {error.strerror}. Give another --workdir.") from None
        yield


class _Held(Exception):
    pass


def _has_system_locks(folder: Path) -> bool:
    """Some network file systems have none. filelock would then leave a file that blocks for ever, or fail."""
    if filelock.FileLock is filelock.SoftFileLock:
        return False
    if os.name == "nt":
        return True
    import fcntl

    with tempfile.TemporaryFile(dir=folder, prefix=".probe-") as probe:
        try:
            fcntl.flock(probe.fileno(), fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError:
            return False
    return True


@contextmanager
def _lease(folder: Path) -> Iterator[None]:
    """A file that names its process, and that a thread keeps touching."""
    path, done = folder / ".lease", threading.Event()
    with suppress(FileNotFoundError):
        if not _lapsed(path):
            raise _Held
        path.unlink()
    try:
        with path.open("x") as file:
            json.dump({"machine": _machine(), "pid": os.getpid()}, file)
    except FileExistsError:
        raise _Held from None

    def renew() -> None:
        while not done.wait(_RENEWAL_SECONDS):
            with suppress(OSError):
                os.utime(path)

    threading.Thread(target=renew, daemon=True).start()
    try:
        yield
    finally:
        done.set()
        path.unlink(missing_ok=True)


def _lapsed(path: Path) -> bool:
    def renewed_at() -> int:
        with path.open("rb") as file:  # opening makes NFS ask its server
            return os.fstat(file.fileno()).st_mtime_ns

    with suppress(ValueError, KeyError):  # its writer has not finished, or never will
        holder = json.loads(path.read_bytes())
        if holder["machine"] == _machine() and _has_ended(holder["pid"]):
            return True
    first = renewed_at()  # watched rather than compared with the time, since clocks differ
    for _ in range(_MISSED):
        time.sleep(_RENEWAL_SECONDS)
        if renewed_at() != first:
            return False
    return True


def _machine() -> str:
    """A container numbers its processes for itself, and so counts as a machine."""
    with suppress(OSError):
        return f"{socket.gethostname()} {os.readlink('/proc/self/ns/pid')}"
    return socket.gethostname()


def _has_ended(pid: int) -> bool:
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True
