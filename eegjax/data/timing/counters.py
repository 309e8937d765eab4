"""Finds counters of samples or packets, which show the rows that were lost or written twice."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from jaxtyping import Float, Int

from eegjax.data.channels import is_scalp_site, name_words

#: A column with one of these words in its name does not count samples.
_OTHER_THINGS = {"time", "timestamp", "stamp", "trial", "epoch", "marker", "event", "trigger", "stim", "block", "run"}
_LARGEST_PACKET = 32


@dataclass(frozen=True, eq=False)
class Counts:
    """Holds the values of a device's counter."""

    #: The values are scaled to count from 0 in steps of one.
    values: Int[np.ndarray, " row"]
    #: The counter starts again after this many steps. It is 0 if the counter never does.
    cycle: int

    def lost(self, rows: Int[np.ndarray, " kept"]) -> Float[np.ndarray, " kept"]:
        """Returns the samples missing before each of these rows, or -1 where the counter steps back or stands."""
        steps = np.diff(self.values[rows])
        steps = steps % self.cycle if self.cycle else steps
        packet = round(len(steps) / max(int(np.count_nonzero(steps)), 1))
        regular = (steps == 1) | ((steps == 0) & (np.mean(steps == 0) > 0.3))
        return np.concatenate([[0.0], np.where(regular, 0, np.where(steps > 1, (steps - 1) * packet, -1))])


def find_counter(columns: Iterable[tuple[str, Float[np.ndarray, " row"]]]) -> Counts | None:
    """Returns the device's own counter among the columns, or None. A mere numbering of the rows does not count."""
    named = ((name, values) for name, values in columns if not _OTHER_THINGS & set(name_words(name)))
    found = [counts for name, values in named if not is_scalp_site(name) and (counts := as_counter(values))]
    telling = [counts for counts in found if (np.diff(counts.values) != 1).any()]
    return max(telling, key=lambda counts: (counts.cycle > 0, np.count_nonzero(np.diff(counts.values))), default=None)


def as_counter(column: Float[np.ndarray, " row"]) -> Counts | None:
    """Returns a column as a counter, or None if it does not count.

    Some boards count in twos, and EDF stores whole numbers inexactly.
    """
    if not _step(column[:2000]):
        return None
    known = np.isfinite(column)
    if known.mean() < 0.5 or not (step := _step(column[known])):
        return None
    filled = column[np.maximum.accumulate(np.where(known, np.arange(len(column)), known.argmax()))]
    values = np.round((filled - filled.min()) / step).astype(int)
    steps, top = np.diff(values), values.max()
    wraps = (steps < -top / 2).any() and ((top < 2**16 and (top + 1) % 128 == 0) or (steps == -top).any())
    return Counts(values, top + 1 if wraps else 0)


def _step(values: Float[np.ndarray, " row"]) -> int:
    """Returns 1 or 2 if the values mostly rise by that much, and else 0."""
    with np.errstate(invalid="ignore"):
        steps = np.diff(values[np.isfinite(values)])
    moves = steps[steps != 0]
    if len(moves) < max(20, len(steps) / (_LARGEST_PACKET + 1)):
        return 0
    return next((step for step in (1, 2) if np.mean(np.abs(moves - step) < 0.1) > 0.8), 0)
