"""Runs a library's loader without the network, which is the one way to learn whether its files are on disk.

MOABB has no offline mode. Python announces every look-up of a host as an audit event (PEP 578), which a hook can
refuse.
"""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from typing import Any


class NeedsNetwork(BaseException):
    """A file is missing. This is no Exception, since some loaders catch those and carry on with part of their files."""


#: A look-up in this thread raises this error. It is None outside `offline`.
_refusal: ContextVar[type[BaseException] | None] = ContextVar("refusal", default=None)


@contextmanager
def offline(refusal: type[BaseException]) -> Iterator[None]:
    """Raises `refusal` where this thread would look up a host, which HTTP and FTP clients do before they connect."""
    _install_hooks()
    token = _refusal.set(refusal)
    try:
        yield
    finally:
        _refusal.reset(token)


@cache
def _install_hooks() -> None:
    """Installs the hooks once, as an audit hook cannot be removed. They do nothing outside `offline`."""
    import pooch

    sys.addaudithook(_refuse_look_up)
    pooch.get_logger().addFilter(lambda _: _refusal.get() is None)  # It would announce a download that never starts.


def _refuse_look_up(event: str, arguments: tuple[Any, ...]) -> None:
    if event == "socket.getaddrinfo" and (refusal := _refusal.get()):
        raise refusal(f"it needs a connection to {arguments[0]}")
