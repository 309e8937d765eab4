"""The roll call, with threads for hosts."""

import errno
import re
import threading
from concurrent.futures import ThreadPoolExecutor

import jax
import numpy as np
import pytest

from eegjax.errors import UserError
from eegjax.training import hosts

COUNT = 3


@pytest.fixture
def on_all(monkeypatch):
    """Gives what a function of the rank returned or raised on each host."""
    own, barrier, sent = threading.local(), threading.Barrier(COUNT, timeout=10), [None] * COUNT

    def gather(value, tiled=False):
        sent[own.rank] = value
        barrier.wait()
        gathered = np.stack(sent)
        barrier.wait()
        return gathered

    monkeypatch.setattr(jax, "process_count", lambda: COUNT)
    monkeypatch.setattr(jax, "process_index", lambda: own.rank)
    monkeypatch.setattr(hosts.multihost_utils, "process_allgather", gather)
    monkeypatch.setattr(hosts.multihost_utils, "broadcast_one_to_all", lambda value: gather(value)[0])

    def run(function):
        def host(rank):
            own.rank = rank
            try:
                with hosts.together():
                    return function(rank)
            except BaseException as error:
                return error

        with ThreadPoolExecutor(COUNT) as pool:
            outcomes = list(pool.map(host, range(COUNT)))
        assert not barrier.broken, "a host was left waiting"
        return outcomes

    return run


def fail(error):
    raise error


@pytest.mark.parametrize("meeting", [hosts.agreed, hosts.largest, hosts.to_host, lambda _: hosts.on_first(int), int])
def test_an_error_reaches_the_others_wherever_they_wait(on_all, meeting):
    outcomes = on_all(lambda rank: fail(UserError("No data.")) if rank == 1 else meeting(np.int32(1)))
    assert list(map(type, outcomes)) == [UserError] * COUNT
    assert all(re.search(r"\b1\b.*No data", str(error)) for error in outcomes)


@pytest.mark.parametrize(
    ("error", "kind", "named"),
    [
        (OSError(errno.ENOSPC, "Full", "é"), OSError, rf"{errno.ENOSPC}.*\b0\b.*é.*Full"),
        (KeyError("x"), RuntimeError, r"\b0\b.*KeyError.*'x'"),
        (KeyboardInterrupt(), KeyboardInterrupt, "^$"),
        (UserError("\0" * 50_000), UserError, r"\b0\b[^\0]*\0{2000}$"),
        # Not a device's error any more: the others would retry, while this host has given up.
        (jax.errors.JaxRuntimeError("out of memory"), RuntimeError, r"\b0\b.*JaxRuntimeError.*out of memory"),
    ],
)
def test_all_raise_the_same(on_all, error, kind, named):
    first, *others = on_all(lambda _: hosts.on_first(lambda: fail(error)))
    assert type(first) is kind and re.search(named, str(first))
    assert list(map(repr, others)) == [repr(first)] * (COUNT - 1)


def test_an_error_of_all_hosts_is_left_as_it_is(on_all):
    errors = [KeyError("x") for _ in range(COUNT)]
    assert on_all(lambda rank: fail(errors[rank])) == errors


def test_ctrl_c_counts_before_an_error_that_a_sweep_would_pass_over(on_all):
    outcomes = on_all(lambda rank: fail(KeyboardInterrupt() if rank == 2 else UserError("No data.")))
    assert set(map(type, outcomes)) == {KeyboardInterrupt}


def test_hosts_are_in_step_after_errors(on_all):
    def host(rank):
        with pytest.raises(UserError), hosts.together(), hosts.together():
            fail(UserError("No data.")) if rank else hosts.agreed(np.int32(1))
        with pytest.raises(jax.errors.JaxRuntimeError, match=r"\b2\b.*out of memory"):
            hosts.on_devices(lambda: fail(jax.errors.JaxRuntimeError("out of memory")) if rank == 2 else None)
        with pytest.raises(UserError, match=r"\b0\b.*\b2\b.*the data"):
            hosts.require_same("the data", lambda: rank // 2)
        return hosts.largest(rank), hosts.on_first(lambda: f"runs/{rank}")

    assert on_all(host) == [(2, "runs/0")] * COUNT
