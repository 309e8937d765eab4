"""This module bounds the numbers that size memory or time, far beyond real use. docs/config.md states the bounds.

They hold for what is about to be trained or read. A stored run opens whatever its numbers.
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

from eegjax.errors import UserError


class Limit(NamedTuple):
    """Holds the least and the most that each number of a config value may be."""

    least: float = -math.inf
    most: float = math.inf
    #: The most entries that a list may have.
    entries: int = 1_000


_HERTZ = Limit(0.001, 1_000_000, entries=256)
LIMITS = {
    "seeds": Limit(entries=1_000),
    "permutations": Limit(0, 100_000),
    "data.window": Limit(-100_000, 100_000),
    "data.stride": Limit(0.0001, 100_000),
    "data.sfreq": Limit(0.01, 1_000_000),
    "data.unit": Limit(1e-12, 1e12),
    "preprocess.band": _HERTZ,
    "preprocess.bank": _HERTZ,
    "preprocess.notch": _HERTZ,
    "preprocess.order": Limit(most=64),
    "preprocess.sfreq": Limit(1, 50_000),
    "preprocess.moving_standardize": Limit(least=1e-9),
    "split.folds": Limit(most=10_000),
    "train.epochs": Limit(most=1_000_000),
    "train.calibration_epochs": Limit(most=1_000_000),
    "train.pretrain": Limit(most=1_000),
    "train.segments": Limit(most=256),
    "train.mixup": Limit(most=1_000_000),
    # These three size nothing. They only have to fit in 32 bits.
    "train.warmup_epochs": Limit(most=1_000_000_000),
    "train.plateau_epochs": Limit(most=1_000_000_000),
    "train.batch_size": Limit(most=1_000_000_000),
}
#: These limit the options of built-in models and attention modules, by name. Each of them adds layers to compile.
OPTION_LIMITS = {
    **dict.fromkeys(("blocks", "branches"), Limit(most=64)),
    **dict.fromkeys(("causal_blocks", "wavelet_levels"), Limit(most=10)),
    **dict.fromkeys(("windows", "heads", "key_heads", "kernels", "depth", "expansion"), Limit(most=256)),
    "temporal_seconds": Limit(most=60, entries=64),
    "resample": Limit(1, 5_000),
    "bands": _HERTZ._replace(entries=64),
    "band": _HERTZ,
}
OTHER_OPTIONS = Limit(-4_096, 4_096, entries=64)
MOST_MEMBERS = 1_000_000
MOST_PARAMETERS = 500_000_000
#: The most windows that one recording may give, counted before any is dropped.
MOST_WINDOWS = 1_000_000
MOST_UPSAMPLING = 50
#: The most taps of a zero-phase FIR filter, and of a causal one, whose design takes 200 times its length.
MOST_TAPS, MOST_CAUSAL_TAPS = 2_000_000, 40_000


def require_within(key: str, value: Any, limit: Limit) -> None:
    """Raises a `UserError` that names the key if the value, or any number in it, passes the limit."""
    if isinstance(value, tuple | range) and len(value) > limit.entries:
        raise UserError(f"{key} has {len(value):,} entries, and the limit is {limit.entries:,}. Give fewer.")
    for number in _numbers(value):
        if not limit.least <= number <= limit.most:
            bound, remedy = (limit.most, "Lower") if number > limit.most else (limit.least, "Raise")
            verb = "holds" if isinstance(value, tuple) else "is"
            raise UserError(f"{key} {verb} {number:,}, and the limit is {bound:,}. {remedy} it.")


def _numbers(value: Any) -> Iterator[float]:
    if isinstance(value, tuple):
        for item in value:
            yield from _numbers(item)
    elif isinstance(value, int | float):
        yield value
