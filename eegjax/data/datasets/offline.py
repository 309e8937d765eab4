"""Running a library's loader without the network, which is the one way to learn whether its files are at hand."""

import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any


class NeedsNetwork(BaseException):
    """Not an Exception, since some loaders catch those and carry on with part of their files."""


@contextmanager
def offline(refusal: type[BaseException]) -> Iterator[None]:
    """Raises `refusal` where this thread would look up a host, which HTTP and FTP clients do before they connect."""
    import pooch

    look_up, thread = socket.getaddrinfo, threading.get_ident()

    def refuse(host: Any, *arguments: Any, **keys: Any) -> Any:
        if threading.get_ident() == thread:
            raise refusal(f"it needs a connection to {host}")
        return look_up(host, *arguments, **keys)

    def elsewhere(_: object) -> bool:
        return threading.get_ident() != thread

    socket.getaddrinfo = refuse
    pooch.get_logger().addFilter(elsewhere)  # It would announce a download that never starts.
    try:
        yield
    finally:
        socket.getaddrinfo = look_up
        pooch.get_logger().removeFilter(elsewhere)
