"""This module defines the results of a stream and of a replay. It does not import JAX."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from eegjax.notes import Note
from eegjax.wording import listing


@dataclass(frozen=True, eq=False)
class Decision:
    """Holds a `Stream`'s result for one window.

    `sample` is one past the window's last sample, counted from the first push. `probabilities` follow the decoder's
    classes, and are NaN if the window has a NaN, a gap or an amplitude unlike the training's. `faults` lists the
    signal's problems, such as `("C3: flat or saturated",)`. `label` is the likeliest class, or None if there is a
    fault.
    """

    sample: int
    probabilities: Float[np.ndarray, " class"]
    label: str | None
    faults: tuple[str, ...] = ()


class Cue(NamedTuple):
    """Describes one cue of a replayed file. Times are in seconds from the first sample."""

    time: float
    #: The index of its class, or -1 if that is unknown.
    label: int
    #: When its task ends: at data.end_events, or else with the training's window or the event, whichever is later.
    end: float
    #: When its epoch or trial ends, if the file says so. Any later signal belongs to another cue.
    last: float = math.inf


@dataclass(frozen=True, eq=False)
class Replay:
    """Holds the decisions and the cues of a file that was played through a stream."""

    classes: tuple[str, ...]
    decisions: list[Decision]
    cues: list[Cue]
    sfreq: float
    step: float
    #: Seconds from a cue to the end of the window that the decoder was trained on.
    trained_lag: float
    notes: list[Note]

    @cached_property
    def times(self) -> Float[np.ndarray, " decision"]:
        return np.array([decision.sample for decision in self.decisions]) / self.sfreq

    @cached_property
    def probabilities(self) -> Float[np.ndarray, "decision class"]:
        """Returns the probabilities of all decisions, with NaN where a decision has a fault."""
        return np.array([np.nan * d.probabilities if d.faults else d.probabilities for d in self.decisions])

    def during(self, cue: Cue) -> slice:
        """Returns the slice of the decisions that come after this cue, up to the end of its task."""
        return slice(*np.searchsorted(self.times, np.array([cue.time, cue.end]) + 0.5 / self.sfreq))


def in_brief(faults: Iterable[str]) -> str:
    """Summarises faults in one line that names each kind once, with its channels."""
    kinds: dict[str, list[str]] = {}
    for channel, _, kind in (fault.rpartition(": ") for fault in dict.fromkeys(faults)):
        kinds.setdefault(kind, []).append(channel)
    return "; ".join(f"{kind} ({listing(channels, 4)})" if any(channels) else kind for kind, channels in kinds.items())
