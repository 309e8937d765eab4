import os
import socket
import sys

import pytest


@pytest.fixture(autouse=True)
def offline(monkeypatch, tmp_path_factory):
    """No connection can be made, an attempt fails the test, and each test has its own cache and MNE settings."""
    attempts = []

    def refuse(*arguments, **_):
        attempts.append(arguments)
        raise OSError("the tests are offline")

    def look_up(host, *_, **__):
        sys.audit("socket.getaddrinfo", host)  # as the real function does before it asks anyone
        refuse(host)

    monkeypatch.setattr(socket.socket, "connect", refuse)
    monkeypatch.setattr(socket, "getaddrinfo", look_up)
    home = tmp_path_factory.mktemp("home")
    for key in [key for key in os.environ if key.startswith(("MNE_DATA", "MOABB_"))]:
        monkeypatch.delenv(key)
    monkeypatch.setenv("EEGJAX_CACHE", str(home / "cache"))
    monkeypatch.setenv("_MNE_FAKE_HOME_DIR", str(home))
    yield
    assert not attempts
