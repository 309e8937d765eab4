"""Turns the rows of a file into samples in time: repeats are taken out, and losses become gaps."""

from dataclasses import dataclass, replace

import numpy as np
from jaxtyping import Bool, Float, Int, Real

from eegjax.data.recording import Recording
from eegjax.data.timing import stamps
from eegjax.data.timing.counters import Counts
from eegjax.notes import Kind, Note

#: A packet that is sent again follows within so many rows.
_REACH = 64


@dataclass(frozen=True, eq=False)
class Clock:
    """A clock says which rows of a file are samples, when each was taken, and where samples are missing."""

    #: The rows of the file that are samples.
    kept: Int[np.ndarray, " sample"]
    #: The sample of each row. For a repeat it is the sample that is repeated, and for an empty row the next one.
    sample: Int[np.ndarray, " row"]
    #: The number of samples that are missing before each sample, or -1 where time starts anew.
    lost: Float[np.ndarray, " sample"]
    #: The rate and the times as the time stamps give them, without jitter.
    rate: float | None = None
    seconds: Float[np.ndarray, " sample"] | None = None
    #: The gaps that are too short to be pauses.
    losses: tuple[int, ...] = ()
    notes: tuple[Note, ...] = ()

    @property
    def gaps(self) -> Int[np.ndarray, " _gap"]:
        return np.flatnonzero(self.lost)

    def applied_to(self, recording: Recording) -> Recording:
        """Takes the repeated and empty rows out of a recording that has a sample for each row, and adds the gaps."""
        signal = recording.signal if len(self.kept) == len(self.sample) else recording.signal[:, self.kept]
        gaps = tuple((gap, gap) for gap in self.gaps.tolist())
        return replace(recording, signal=signal, gaps=gaps, losses=self.losses).noted(*self.notes)

    def after(self, samples: Real[np.ndarray, " event"]) -> Float[np.ndarray, " event"]:
        """Returns the places in the recording of sample numbers that count the lost samples too."""
        return self._find(samples, np.arange(len(self.lost)) + np.cumsum(np.maximum(self.lost, 0)), 1.0)

    def at(self, seconds: Float[np.ndarray, " event"]) -> Float[np.ndarray, " event"]:
        """Returns the places in the recording of times on the clock of the time stamps."""
        assert self.seconds is not None and self.rate
        return self._find(seconds, np.maximum.accumulate(self.seconds), 1 / self.rate)

    def _find(self, times: np.ndarray, axis: np.ndarray, period: float) -> Float[np.ndarray, " event"]:
        """Returns the places of times on an axis.

        A time outside it stays outside, and one in a gap goes to the gap's middle, so that the trials of both are
        dropped and counted.
        """
        if not len(self.gaps) and period == 1:
            return np.asarray(times, float)
        places = np.interp(times, axis, np.arange(len(axis))) + (times - np.clip(times, axis[0], axis[-1])) / period
        following = np.clip(np.searchsorted(axis, times), 0, len(axis) - 1)
        apart = np.minimum(axis[following] - times, times - axis[following - 1])
        return np.where((self.lost[following] != 0) & (apart > period / 2), following - 0.5, places)


def read_clock(
    signals: list[Real[np.ndarray, " row"]],
    seconds: Float[np.ndarray, " row"] | None = None,
    counter: Counts | None = None,
    rate: float | None = None,
    filled: Bool[np.ndarray, " row"] | None = None,
) -> Clock:
    """Finds the repeated and lost samples from a file's time stamps and counter.

    `rate` is the one that the file or the config states. `filled` marks the rows that stand for a sample, if not all
    do.
    """
    rows = np.arange(len(signals[0])) if filled is None else np.flatnonzero(filled)
    seconds = _complete(seconds)
    original = _originals([signal[rows] for signal in signals[:8]], rows, seconds, counter, rate)
    kept, row_of = rows[original == rows], np.arange(len(signals[0]))
    row_of[rows] = original
    notes = []
    if repeats := len(rows) - len(kept):
        notes.append(Note(Kind.REPEATED_SAMPLES, f"Left out {repeats} rows that repeat earlier ones.", n=repeats))
    lost, measured, line = np.zeros(len(kept)) if counter is None else counter.lost(kept), None, None
    pauses = np.zeros(len(kept), bool)
    if seconds is not None and (np.diff(seconds := seconds[kept]) > 0).any():
        lost, measured, line = _by_stamps(seconds, lost, counter, rate)
        pauses[1:] = np.abs(np.diff(seconds)) > stamps.pause_seconds(seconds)
    sample = np.minimum(np.searchsorted(kept, row_of), len(kept) - 1)
    clock = Clock(kept, sample, lost, measured, line, tuple(np.flatnonzero((lost != 0) & ~pauses).tolist()))
    if clock.losses:
        notes.append(Note(Kind.LOST_SAMPLES, "Its counter or time stamps show that samples were lost."))
    return replace(clock, notes=tuple(notes))


def _complete(seconds: Float[np.ndarray, " row"] | None) -> Float[np.ndarray, " row"] | None:
    """Fills in missing time stamps from their neighbours."""
    if seconds is None or (known := np.isfinite(seconds)).all():
        return seconds
    return np.interp(np.arange(len(seconds)), np.flatnonzero(known), seconds[known])


def _originals(
    signals: list[np.ndarray], rows: np.ndarray, seconds: np.ndarray | None, counter: Counts | None, rate: float | None
) -> Int[np.ndarray, " row"]:
    """Returns for each row the row that it repeats, or itself.

    A row is a repeat if it has both the values and the count or time of one shortly before it.
    """
    import pandas as pd

    key = counter.values if counter is not None else seconds
    if key is None or (np.diff(key := key[rows]) > 0).all():
        return rows
    content = pd.util.hash_pandas_object(pd.DataFrame(dict(enumerate([key, *signals]))), index=False).to_numpy()
    order = np.argsort(content, kind="stable")
    reach = min(_REACH, counter.cycle // 2) if counter is not None and counter.cycle else _REACH
    new = np.concatenate([[True], (np.diff(content[order]) != 0) | (np.diff(order) > reach)])
    first = np.empty(len(rows), int)
    first[order] = order[np.maximum.accumulate(np.where(new, np.arange(len(rows)), 0))]
    kept = first == np.arange(len(rows))
    # Where many rows share a key, equal values may be chance, or a flat stretch.
    if np.mean(np.diff(key[kept]) == 0) > 0.01:
        expected = None if seconds is None or rate is None else rate * np.ptp(seconds)
        if (
            len(signals) < 3
            or kept.mean() > 0.95
            or (expected and abs(len(rows) - expected) < abs(kept.sum() - expected))
        ):
            return rows
    return rows[first]


def _by_stamps(
    seconds: Float[np.ndarray, " sample"],
    counted: Float[np.ndarray, " sample"],
    counter: Counts | None,
    rate: float | None,
) -> tuple[Float[np.ndarray, " sample"], float, Float[np.ndarray, " sample"]]:
    """Returns the samples lost before each sample, the rate, and the times without jitter."""
    restarts = 1 + np.flatnonzero(np.diff(seconds) < -stamps.pause_seconds(seconds))
    period = stamps.sample_period(seconds, rate)
    # What the counter has shown is taken out, so that the stamps only add what it cannot: whole cycles, and pauses.
    counted = np.where(counted * period > np.diff(seconds, prepend=0) + 1, -1, counted)
    rest = seconds - period * np.cumsum(np.maximum(counted, 0))
    stamped = np.concatenate([stamps.lost_samples(part, period) for part in np.split(rest, restarts)])
    if counter is not None and counter.cycle:
        stamped[stamped < min(counter.cycle / 2, 0.5 / period)] = 0
    lost = np.where(stamped > 0, stamped + np.maximum(counted, 0), counted)
    lost[restarts] = -1
    line, period = stamps.without_jitter(seconds, np.flatnonzero(lost), period)
    return lost, stamps.device_rate(period), line
