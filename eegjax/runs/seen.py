"""Recognises the recorded trials that have shaped a member's weights, by their checksums."""

import numpy as np
from jaxtyping import Bool, Int

from eegjax.data.trials import Trials
from eegjax.store.store import Checksums


def checksums_of(trials: Trials, rows: Int[np.ndarray, " _row"]) -> Checksums:
    """Returns what identifies these windows and their cues, so that another window of the same trial is known too."""
    return np.setdiff1d(np.r_[trials.checksum[rows], trials.cue_checksum[rows]], np.zeros(1, np.uint64))


def among_seen(trials: Trials, seen: Checksums) -> Bool[np.ndarray, " trial"]:
    return np.isin(trials.checksum, seen) | np.isin(trials.cue_checksum, seen)
