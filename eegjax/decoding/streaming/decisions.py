"""What a stream and a replay give. Nothing here imports JAX."""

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
    """What a `Stream` makes of one window.

    `sample` is one past the window's last sample, counted from the first push. `probabilities` are in the order of the
    decoder's classes, and NaN if the window has a NaN, a gap or an amplitude unlike the training's. `faults` names all
    that is wrong with the signal, such as `("C3: flat or saturated",)`. `label` is the likeliest class, or None if
    there is a fault.
    """

    sample: int
    probabilities: Float[np.ndarray, " class"]
    label: str | None
    faults: tuple[str, ...] = ()


class Cue(NamedTuple):
    """Times are in seconds from the first sample."""

    time: float
    #: An index into the classes, or -1.
    label: int
    #: Of its task: the end of the training's window, or of the event if that lasts longer.
    end: float
    #: Up to here the signal is its own: the end of its epoch, if it has one.
    last: float = math.inf


@dataclass(frozen=True, eq=False)
class Replay:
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
        """NaN where a decision has a fault."""
        return np.array([np.nan * d.probabilities if d.faults else d.probabilities for d in self.decisions])

    def during(self, cue: Cue) -> slice:
        """The decisions after this cue, up to the end of its task."""
        return slice(*np.searchsorted(self.times, np.array([cue.time, cue.end]) + 0.5 / self.sfreq))


def in_brief(faults: Iterable[str]) -> str:
    """Each kind once, with its channels."""
    kinds: dict[str, list[str]] = {}
    for channel, _, kind in (fault.rpartition(": ") for fault in dict.fromkeys(faults)):
        kinds.setdefault(kind, []).append(channel)
    return "; ".join(f"{kind} ({listing(channels, 4)})" if any(channels) else kind for kind, channels in kinds.items())
