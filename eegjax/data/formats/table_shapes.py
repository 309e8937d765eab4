"""Brings a table of signals into the shape that has a row for each sample and a column for each channel."""

import re
from dataclasses import replace

from eegjax.data.channels import MOST_CHANNELS
from eegjax.data.formats.event_tables import heading_keys
from eegjax.data.formats.text import Sheet, name_and_unit, transposed
from eegjax.data.settings import DataSettings
from eegjax.data.trials import rows_by
from eegjax.errors import UserError
from eegjax.notes import Kind, Note
from eegjax.wording import listing

_CHANNEL, _VALUE = (
    r"(channel|chan|ch|electrode|sensor)(name|label)?|variable",
    r"values?|sensorvalue|voltage|amplitude|signal|eeg|uv",
)


def from_long_form(table: Sheet) -> Sheet:
    """Turns a table in long form, which has a row for each channel and sample, into one with a column per channel."""
    import pandas as pd

    keys = heading_keys(table)
    named, held = ([i for i, key in enumerate(keys) if re.fullmatch(kind, key)] for kind in (_CHANNEL, _VALUE))
    if not table.names or not named or not held or table.cells[named[0]].nunique() > MOST_CHANNELS:
        return table
    rows = rows_by(table.texts(named[0]))
    channels = sorted(rows, key=lambda name: rows[name][0])
    if len({len(own) for own in rows.values()}) > 1:
        sizes = listing(f"{name} has {len(rows[name])}" for name in channels)
        raise UserError(f"its channels differ in their number of rows: {sizes}. Give each a row for every sample.")
    shared = [i for i in range(len(keys)) if i not in (*named, *held)]
    values, unit = table.numbers(held[0]), name_and_unit(table.names[held[0]], table.units[held[0]])[1]
    columns = [*(table.cells[i].to_numpy()[rows[channels[0]]] for i in shared), *(values[rows[c]] for c in channels)]
    return replace(
        table,
        names=[*(table.names[i] for i in shared), *(f"ch{name}" if name.isdecimal() else name for name in channels)],
        units=[*(table.units[i] for i in shared), *[unit] * len(channels)],
        cells=pd.DataFrame(dict(enumerate(columns))),
    )


def by_sample(table: Sheet, data: DataSettings) -> Sheet:
    """Returns the table with a row per sample. One without headings may have had a row per channel."""
    height, width = table.cells.shape
    if table.names is not None or width <= height:
        if data.axes is None:
            return table
        unused = Note(Kind.UNUSED_KEYS, "This table has no use for data.axes.", keys=["data.axes"])
        return replace(table, notes=(*table.notes, unused))
    if data.axes is not None:
        return transposed(table) if data.axes.index("channel") < data.axes.index("time") else table
    channels_in_rows = width > MOST_CHANNELS or width >= 4 * height
    other = "time,channel" if channels_in_rows else "channel,time"
    note = Note(
        Kind.GUESSED_AXES,
        f"Took its {'rows' if channels_in_rows else 'columns'} for the channels; data.axes=(trial,{other}) turns it.",
    )
    return replace(transposed(table) if channels_in_rows else table, notes=(*table.notes, note))
