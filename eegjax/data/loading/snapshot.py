"""Hashes trials when they are loaded, and later tells from those hashes whether the caller has changed them."""

import hashlib
import zlib
from pathlib import Path
from typing import Any

import numpy as np
from jaxtyping import Int, Real

from eegjax.data.settings import TAGS
from eegjax.data.trials import Snapshot, Stamp, Trials


def take_snapshot(trials: Trials, cache_file: Path, stamp: Stamp) -> Snapshot:
    """Returns the hashes of trials that have just been read."""
    sample_hashes = np.array([_sample_hash(x) for x in trials.X])
    return Snapshot(cache_file, stamp, _layout(trials), trials.checksum.copy(), sample_hashes, _label_hash(trials))


def unchanged_rows(trials: Trials, snapshot: Snapshot) -> Int[np.ndarray, " trial"] | None:
    """Returns the row that each trial had when it was loaded, or None if the samples of any have changed."""
    row_of = {checksum: row for row, checksum in enumerate(snapshot.checksums.tolist())}
    rows = np.array([row_of.get(checksum, 0) for checksum in trials.checksum.tolist()], int)
    if _layout(trials) != snapshot.layout:
        return None
    same = all(_sample_hash(x) == known for x, known in zip(trials.X, snapshot.sample_hashes[rows], strict=True))
    return rows if same else None


def with_labels_of(trials: Trials, snapshot: Snapshot) -> Snapshot:
    """Returns a snapshot by which these trials, which are some of those that were read, count as all of them."""
    return snapshot._replace(label_hash=_label_hash(trials))


def has_same_labels(trials: Trials, snapshot: Snapshot) -> bool:
    """Tells whether these are all the loaded trials, in their order and with their labels and tags."""
    return _label_hash(trials) == snapshot.label_hash


def _layout(trials: Trials) -> tuple[Any, ...]:
    return trials.sfreq, trials.channels, trials.start, trials.X.shape[1:]


def _sample_hash(x: Real[np.ndarray, "channel time"]) -> int:
    """Hashes the values, whatever their type. Values that float32 cannot hold were not loaded, and give -1."""
    single = np.add(x, 0, dtype="<f4", order="C")  # Adding zero turns -0.0 into 0.0.
    return zlib.crc32(single.data) if x.dtype == single.dtype or np.array_equal(x, single) else -1


def _label_hash(trials: Trials) -> str:
    columns = [np.asarray(getattr(trials, name)).tolist() for name in ("checksum", "classes", "y", *TAGS)]
    return hashlib.sha256(repr(columns).encode()).hexdigest()
