"""This module keeps the processes of a multi-host run in step. With one process, it exchanges nothing.

Every exchange begins with a roll call: each host sends all others a value or an error, in a message of fixed size. A
host that fails inside `together` answers the others' next roll call with its error, and so all raise it. Hosts must
communicate in no other way.
"""

import hashlib
import json
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

import jax
import numpy as np
from jax.experimental import multihost_utils

from eegjax.errors import UserError

T = TypeVar("T")

_ANSWER_BYTES = 16384
_MESSAGE_LENGTH = 2000  # JSON takes up to six bytes for a character
#: Callers and the exit code tell these errors apart. If hosts fail in different ways, all raise the first kind listed.
_KINDS = (KeyboardInterrupt, UserError, OSError, BaseException)


@contextmanager
def together() -> Iterator[None]:
    """Makes all hosts leave the block at once. If one of them raises in it, all do. Blocks may nest."""
    try:
        yield
    except BaseException as error:
        if jax.process_count() == 1 or hasattr(error, "known_to_all_hosts"):
            raise
        _answers(error=error)
    else:
        _answers()


def only_first(action: Callable[[], T]) -> T | None:
    """Runs `action` on the first host and returns its result there, and None elsewhere.

    If it fails, all hosts raise.
    """
    with together():
        return action() if jax.process_index() == 0 else None


def on_first(action: Callable[[], T]) -> T:
    """Runs `action` on the first host and returns its result on all hosts.

    The result must be short and fit for JSON.
    """
    return _answers(only_first(action))[0]


def on_devices(action: Callable[[], T]) -> T:
    """Runs `action` on every host. If a device fails on any of them, all raise its error, so that all can retry alike.

    The action itself must not communicate with other hosts.
    """
    if jax.process_count() == 1:
        return action()
    try:
        result, message = jax.block_until_ready(action()), None
    except jax.errors.JaxRuntimeError as error:
        message = f"On host {jax.process_index()}: {error}"[:_MESSAGE_LENGTH]
    if messages := list(filter(None, _answers(message))):
        raise jax.errors.JaxRuntimeError(messages[0])
    return result


def require_same(what: str, value: Callable[[], Any]) -> None:
    """Raises a `UserError` unless `value()` is the same on all hosts, which would otherwise hang or mix members up."""
    if jax.process_count() > 1:
        digests = _answers(hashlib.sha256(json.dumps(value(), sort_keys=True, default=str).encode()).hexdigest())
        if others := [host for host, digest in enumerate(digests) if digest != digests[0]]:
            raise UserError(f"Hosts 0 and {others[0]} differ in {what}. Give every host the same command and files.")


def agreed(values: Any) -> Any:
    """Returns the first host's `values` on every host, so that all launch the same programs."""
    if jax.process_count() == 1:
        return values
    with _roll_call():
        return multihost_utils.broadcast_one_to_all(values)


def largest(value: int) -> int:
    """Returns the largest of all hosts' values."""
    return max(_answers(int(value)))


def smallest(value: int) -> int:
    """Returns the smallest of all hosts' values."""
    return -largest(-value)


def to_host(tree: Any) -> Any:
    """Returns all members' arrays as NumPy arrays, whichever host's devices hold them."""
    if jax.process_count() == 1:
        return jax.device_get(tree)
    on_devices(lambda: tree)  # a program's error may show only now
    with _roll_call():
        return multihost_utils.process_allgather(tree, tiled=True)


def _answers(value: Any = None, error: BaseException | None = None) -> list[Any]:
    """Holds a roll call, and returns every host's value."""
    if jax.process_count() == 1:
        return [value]
    with _roll_call(value, error) as values:
        return values


@contextmanager
def _roll_call(value: Any = None, error: BaseException | None = None) -> Iterator[list[Any]]:
    """Yields each host's `value`, or raises if any host brings an `error`."""
    with _ctrl_c_afterwards():
        try:
            own = json.dumps([value, error and _described(error)], ensure_ascii=False).encode(errors="replace")
            rows = multihost_utils.process_allgather(np.frombuffer(own.ljust(_ANSWER_BYTES), np.uint8))
            values, failures = zip(*(json.loads(row.tobytes()) for row in rows), strict=True)
            if any(failures):
                first = min(filter(None, failures), key=lambda failure: failure[0])
                if error and all(failure == first for failure in failures):
                    raise error
                raise _rebuilt(failures.index(first), *first) from error
            yield list(values)
        except BaseException as raised:
            # This also marks an error of the exchange itself, after which no further roll call would be answered.
            vars(raised)["known_to_all_hosts"] = True
            raise


def _described(error: BaseException) -> tuple[int, str, int | None]:
    kind = next(index for index, known in enumerate(_KINDS) if isinstance(error, known))
    message, errno = str(error), None
    if isinstance(error, OSError) and error.errno is not None:
        message, errno = f"{error.filename}: {error.strerror}" if error.filename else str(error.strerror), error.errno
    elif _KINDS[kind] in (OSError, BaseException):
        message = f"{type(error).__name__}: {error}"
    return kind, message[:_MESSAGE_LENGTH], errno


def _rebuilt(host: int, kind: int, message: str, errno: int | None) -> BaseException:
    text = f"On host {host}: {message}" if message else ""
    if errno is not None:
        return OSError(errno, text)
    return RuntimeError(text) if _KINDS[kind] is BaseException else _KINDS[kind](text)


@contextmanager
def _ctrl_c_afterwards() -> Iterator[None]:
    """Delays Ctrl-C until the block ends, since a host that left in mid-exchange would be out of step with the rest."""
    if threading.current_thread() is not threading.main_thread() or signal.getsignal(signal.SIGINT) is None:
        yield
        return
    received = []
    previous = signal.signal(signal.SIGINT, lambda number, _: received.append(number))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, previous)
    for number in received:
        signal.raise_signal(number)
