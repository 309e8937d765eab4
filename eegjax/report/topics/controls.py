"""Writes the sentences, notes and table on whether a score rests on the brain."""

from collections.abc import Iterable, Mapping
from functools import partial
from typing import Any

import pandas as pd

from eegjax.notes import Kind, Note
from eegjax.report.blocks import Column, Table
from eegjax.report.metric_names import heading
from eegjax.report.topics.run import SUBJECT
from eegjax.results.controls import CONTROLS
from eegjax.results.record import Record
from eegjax.wording import MISSING, percent, series

Controls = Iterable[Mapping[str, Any]]


def control_notes(record: Record, controls: Controls | None = None) -> list[Note]:
    """Notes the suspect sources that the decoder could see, and a search that kept the eyes out."""
    rows, notes = list(record.summary.get("controls", ()) if controls is None else controls), []
    for control, (name, _) in CONTROLS.items():
        if own := [row for row in rows if row["control"] == control and row["suspect"] and row["visible"]]:
            scores = series((f"{percent(row['score'])}%" for row in own), 6)
            whose = _for(record, (row["subject"] for row in own))
            sentence = f"This may not be the task's brain signal: a decoder of {name} alone scores {scores}{whose}."
            notes.append(Note(Kind.SUSPECT_SOURCE, sentence, control=control, source=name))
    choices = (record.summary.get("search") or {}).get("choices", ())
    if subjects := dict.fromkeys(choice["subject"] for choice in choices if choice.get("without_eyes")):
        sentence = (
            f"The eyes predict the class in the training trials{_for(record, subjects)}, so the search kept out all "
            "that could see them. model.allow_eyes=true lets them in."
        )
        notes.append(Note(Kind.EYES_KEPT_OUT, sentence, subjects=list(subjects)))
    return notes


def _for(record: Record, subjects: Iterable[str]) -> str:
    names = list(subjects)
    return "" if record.people else f" for subject{'s' * (len(names) > 1)} {series(names, 6)}"


def control_table(record: Record, controls: Controls) -> Table | str | None:
    """Has a column for each control. The caption says what those without a score would need."""
    if (frame := pd.DataFrame(controls)).empty:
        return None
    data = (
        frame.astype({"score": float}).set_index(["subject", "control"])[["score", "p", "suspect"]].unstack(sort=False)
    )
    data = data.set_axis([f"{control}_{what}" for what, control in data.columns], axis=1).reset_index()

    def cell(control: str, row: dict[str, Any]) -> str:
        return percent(row[f"{control}_score"]) + (" (suspect)" if row[f"{control}_suspect"] else "")

    columns = [Column(f"{name.capitalize().replace('_', ' ')} (%)", partial(cell, name)) for name in CONTROLS]
    lacking = [
        f"that of {name} needs {needs}" for key, (name, needs) in CONTROLS.items() if data[f"{key}_score"].isna().any()
    ]
    if frame["score"].isna().all():
        return f"The recordings allow none of the controls: {'; '.join(lacking)}."
    hidden = frame.loc[frame["suspect"] & ~frame["visible"], "control"].unique()
    caption = (
        f"{heading(record.metric)} of decoders that see only the eyes, the muscles or the time before the cue, on the "
        "run's own splits. One is suspect if it is above chance, and high enough to matter."
        + (
            f" The run's own decoder could not see {series(CONTROLS[name][0] for name in hidden)}."
            if len(hidden)
            else ""
        )
        + (f" {MISSING} marks a control that the recordings do not allow: {'; '.join(lacking)}." if lacking else "")
    )
    return Table("controls", caption, data, [SUBJECT, *columns])
