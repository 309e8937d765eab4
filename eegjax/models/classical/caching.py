"""This module caches what `fit` computes without labels, since a permutation test fits the same trials many times."""

import hashlib
from collections.abc import Callable
from functools import wraps
from typing import TypeVar

import jax
import numpy as np

T = TypeVar("T")

#: Each function's cached results take at most this much memory, but the latest is kept whatever its size.
MOST_BYTES = 128 * 2**20


def cached_by_content(function: Callable[[np.ndarray], T]) -> Callable[[np.ndarray], T]:
    """Caches a function's results by its array's content.

    Callers share the returned arrays, and must not change them.
    """
    results: dict[object, tuple[T, int]] = {}

    @wraps(function)
    def cached(x: np.ndarray) -> T:
        key = x.shape, x.dtype, hashlib.sha256(np.ascontiguousarray(x).data).digest()
        if (entry := results.pop(key, None)) is None:
            result = function(x)
            entry = result, sum(array.nbytes for array in jax.tree.leaves(result))
            while results and entry[1] + sum(size for _, size in results.values()) > MOST_BYTES:
                del results[next(iter(results))]
        results[key] = entry
        return entry[0]

    return cached
