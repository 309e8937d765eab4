"""Decides what each column of a table of samples holds: the time, labels, or a channel."""

import re
from contextlib import suppress
from functools import cached_property

import numpy as np
from jaxtyping import Float

from eegjax.data.channels import eeg_channels, is_scalp_site, name_words, numbered, tidy
from eegjax.data.events.markers import LIKELY, RECORDED, may_hold_codes, name_key, suggests_markers
from eegjax.data.formats.text import Sheet, name_and_unit, unix_seconds
from eegjax.data.screening import named_as_other
from eegjax.data.settings import DataSettings
from eegjax.data.timing.counters import as_counter
from eegjax.data.timing.stamps import ticks_per_second
from eegjax.data.units import microvolts_per
from eegjax.notes import Kind, Note
from eegjax.wording import listing

# Headings are compared with these in lower case, with only their letters and digits.
_LABELS = re.compile(
    r"y|(class)?labels?|class|target|condition|trialtype|(event|marker|trigger|stim|annotation)s?(channel|id|code)?"
)
_TIMES = re.compile(r"t|(unix|lsl|elapsed)?time(stamp)?s?(m?s|sec|seconds|\d+hz)?|seconds|secs?|ms|zeit|temps|tiempo")
_TICKS = {"s": 1, "sec": 1, "seconds": 1, "ms": 1e3, "us": 1e6, "ns": 1e9}
_RATE = re.compile(
    r"(?:sampl\w*[ _]?(?:rate|freq\w*)[^\d\n]{0,12}|\b(?:fs|sfreq|srate) *[=:] *|\btime:(?=\d+hz))(\d+(?:[.,]\d+)?)",
    re.IGNORECASE,
)


class Columns:
    """Sorts the columns of a table by what they hold. Columns are given by their index."""

    def __init__(self, table: Sheet, data: DataSettings) -> None:
        self.table, self.data, self.headed = table, data, table.names is not None
        headings = table.names or [str(i + 1) for i in range(len(table.units))]
        parsed = [name_and_unit(*pair) for pair in zip(headings, table.units, strict=True)]
        self.names, self.units = [name for name, _ in parsed], [unit for _, unit in parsed]
        self.keys = [name_key(name) for name in self.names]
        numbers = {i: table.numbers(i) for i in range(len(self.names))}
        self.numbers = {i: values for i, values in numbers.items() if np.isfinite(values).any()}

    def find(self, key: str) -> int | None:
        """Returns the first column whose heading matches this regular expression, or None."""
        return next((i for i, own in enumerate(self.keys) if re.fullmatch(key, own)), None)

    def cells(self, column: int) -> np.ndarray:
        return self.table.numbers(column) if self.table.cells[column].dtype.kind in "fiu" else self.table.texts(column)

    def cell(self, row: int | np.integer, column: int) -> object:
        return self.table.cells.iat[row, column]

    def microvolts(self, column: int) -> float:
        """Returns the microvolts per number in a column, from its own unit or from the table's title."""
        stated = re.search(r"\bunits?\b\W{1,4}([^\s,;]+)", self.table.preamble, re.IGNORECASE)
        return microvolts_per(self.units[column]) or (stated and microvolts_per(stated[1])) or 1.0

    @cached_property
    def stated_rate(self) -> float | None:
        """Returns the rate that the lines above the table state, or None."""
        stated = _RATE.search(self.table.preamble)
        return float(stated[1].replace(",", ".")) if stated else None

    @cached_property
    def markers(self) -> dict[int, tuple[str, int | None]]:
        """Returns the name and the rank of each column that may hold labels."""
        found: dict[int, tuple[str, int | None]] = {}
        for i, name in enumerate(self.names):
            rank = RECORDED if _LABELS.fullmatch(self.keys[i]) else LIKELY if suggests_markers(name) else None
            cells = self.numbers.get(i, self.table.cells[i].to_numpy())
            if rank is not None or i in self._asked_for or (i != self.time and may_hold_codes(name, cells)):
                found[i] = name or str(i + 1), rank
        return found

    @cached_property
    def labels(self) -> list[int]:
        """Returns the columns that are taken for labels, and so are no channels."""
        return [i for i, (_, rank) in self.markers.items() if rank is not None or i in self._asked_for]

    @cached_property
    def channels(self) -> list[int]:
        """Returns the columns that become channels of the recording. Which of them are EEG is settled later."""
        picked = {tidy(name).casefold() for name in self.data.channels or ()}
        rows = [
            i
            for i, name in enumerate(self.names)
            if i in self.numbers
            and ((name and i != self.time and i not in self.labels) or tidy(name).casefold() in picked)
        ]
        if self.headed:
            return rows
        # A board's channels count from the first column after its sample index.
        while len(rows) > 1 and (as_counter(self.numbers[rows[0]]) or _rises(self.numbers[rows[0]])):
            rows.pop(0)
        stated = re.search(r"Number of channels\s*=\s*(\d+)", self.table.preamble)
        return rows[: int(stated[1])] if stated and not picked & set(numbered(len(rows))[int(stated[1]) :]) else rows

    @cached_property
    def live(self) -> list[int]:
        """Returns the channels whose names do not speak against EEG."""
        named = set(eeg_channels([self.names[i] for i in self.channels]))
        rows = [i for i in self.channels if self.names[i] in named and not named_as_other(self.names[i])]
        return [i for i in rows if is_scalp_site(self.names[i])] or rows or self.channels

    @cached_property
    def notes(self) -> tuple[Note, ...]:
        """Returns the table's own notes, and one on the columns that hold neither signals nor labels."""
        others = [name for i, name in enumerate(self.names) if name and i not in (*self.channels, *self.labels)]
        if not others:
            return self.table.notes
        sentence = f"No signal is in the columns {listing(others, 100)}."
        return (*self.table.notes, Note(Kind.LEFT_OUT_CHANNELS, sentence, channels=others))

    @cached_property
    def time(self) -> int | None:
        """Returns the column of the time, or None.

        Of several, one that counts from a cue is preferred, then the steadiest.
        """

        def merit(column: int) -> tuple[bool, bool, bool, float]:
            steps = np.diff(stamps := self._clocks[column][np.isfinite(self._clocks[column])])
            step = np.median(steps)
            steady = np.mean(np.abs(steps - step) < step / 2)
            return self._names_time(column), stamps[0] < 0, np.mean(steps < -20 * step) == 0, round(steady, 1)

        return max(self._clocks, key=merit, default=None)

    @property
    def time_is_named(self) -> bool:
        return self.time is not None and self._names_time(self.time)

    @property
    def time_is_dated(self) -> bool:
        """Tells whether the time is written as a date or a time of day, so that its unit is certain."""
        return self.time is not None and self._clocks[self.time] is not self.numbers.get(self.time)

    @cached_property
    def seconds(self) -> Float[np.ndarray, " row"] | None:
        """Returns the time of each row in seconds, or None if there is no time or its unit is unknown."""
        if self.time is None:
            return None
        stamps = self._clocks[self.time]
        if self.time_is_dated:
            return stamps
        named = re.search(r"ms$|(?<!milli)(?<!micro)(?<!nano)(?<![mun])sec(onds)?$", self.keys[self.time])
        unit = self.units[self.time] or (named[0] if named else "")
        ticks = _TICKS.get(unit) or ticks_per_second(stamps[np.isfinite(stamps)], self.stated_rate or self.data.sfreq)
        return None if ticks is None else stamps / ticks

    @cached_property
    def _asked_for(self) -> list[int]:
        """Returns the columns that data.label_key names, by their heading or their number."""
        if (key := self.data.label_key) is None:
            return []
        by_name = [i for i, own in enumerate(self.keys) if own == name_key(key)]
        return by_name or [i for i in range(len(self.keys)) if name_key(key) in (str(i + 1), f"ch{i + 1}")]

    def _names_time(self, column: int) -> bool:
        words = set(name_words(self.names[column]))
        return bool(
            _TIMES.fullmatch(self.keys[column]) or words & {"time", "timestamp", "timestamps", "datetime", "clock"}
        )

    @cached_property
    def _clocks(self) -> dict[int, Float[np.ndarray, " row"]]:
        """Returns the values of each column that may be the time."""
        found = {}
        for i, name in enumerate(self.names):
            if is_scalp_site(name) or i in self._asked_for:
                continue
            values = self.numbers.get(i)
            if values is None or np.isfinite(values).mean() <= 0.5:
                values = self._dates(i)
            if (
                values is None
                or np.isfinite(values).mean() <= 0.5
                or not (np.diff(values[np.isfinite(values)]) > 0).any()
            ):
                continue
            # Unix time in milliseconds counts like a counter at 500 and 1,000 Hz.
            no_counter = self._names_time(i) or np.nanmin(values) > 1e11
            if _TIMES.fullmatch(self.keys[i]) or (_rises(values) and (no_counter or not as_counter(values))):
                found[i] = values
        return found

    def _dates(self, column: int) -> Float[np.ndarray, " row"] | None:
        """Returns the seconds in cells such as `2020-01-01 10:00:00.004`, `10:00:00.004` or `-1 days +23:59:59.5`."""
        import pandas as pd

        cells = self.table.cells[column]
        if not re.search(r"\d:\d\d:\d\d", str(cells.iloc[0])):
            return None
        texts = cells.astype(str).str.replace(r"(?<=:\d\d)[,:](?=\d{3,}$)", ".", regex=True)
        with suppress(ValueError):
            if (seconds := unix_seconds(texts.to_numpy())) is not None:
                return seconds
            # Day and month are in doubt, and only the time of day matters.
            spans = pd.to_timedelta(texts.str.replace(r"^\d+[./-]\d+[./-]\d+[ T]", "", regex=True), errors="coerce")
            return spans.dt.total_seconds().to_numpy(float)
        return None


def _rises(values: Float[np.ndarray, " row"]) -> bool:
    """Tells whether the values rise as a clock does, which may jitter, come in bursts, or start anew for each trial."""
    start = values[:4000][np.isfinite(values[:4000])]
    if len(start) < 20:
        return False
    steps = np.diff(start)
    if start.min() > 1e9:
        return bool(0 < start[-1] - start[0] < 1e-3 * start[0])
    return bool(np.mean(steps < 0) < 0.05 * np.mean(steps > 0) and np.mean(steps > 0) > 0.05)
