"""Writes the outcome of a replay: its decisions as a table, and a page."""

import math
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from eegjax.decoding.streaming.decisions import Replay, in_brief
from eegjax.notes import Kind, Note
from eegjax.report.blocks import Column, Gallery, Plot, Report, Section, Table
from eegjax.report.figures.replay import score_against_lag, strip, time_to_decide
from eegjax.report.metric_names import heading, stated
from eegjax.report.render.page import write_page
from eegjax.results.activations import OUTCOMES, RIGHT, WRONG, Activations, activations, score_curve
from eegjax.serialization import write_csv
from eegjax.wording import count, number, percent

PAGE, DECISIONS = "replay.html", "decisions.csv"
_STRIP_SECONDS, _MOST_STRIPS = 60, 20
_THRESHOLDS = (0.6, 0.7, 0.8, 0.9)


def write_replay(
    folder: Path, title: str, replay: Replay, metric: str, threshold: float, idle: int | None, notes: Sequence[Note]
) -> str:
    """Writes decisions.csv and replay.html, and returns the page's summary."""
    write_csv(folder / DECISIONS, _decisions(replay))
    curve, found = score_curve(replay, metric), activations(replay, threshold, idle)
    lead = _lead(replay, curve, metric, found, threshold)
    rest = "Rest is all time outside the cues' tasks."
    if idle is not None:
        rest += f" The class “{replay.classes[idle]}” has no task, and activates nothing."
    sections = [
        Section("Probabilities", [_strips(replay, threshold)]),
        Section("Score", _score(replay, curve, metric) if len(curve) else ["No cue has a class and a decision."]),
        Section("Time to decide", _timing(replay, found, threshold) if len(found.cues) else []),
        Section("Activations", [_by_threshold(replay, threshold, idle, rest)]),
    ]
    subtitle = f"{count(len(replay.decisions), 'decision')}, one every {replay.step:g} s"
    write_page(folder / PAGE, Report(title, subtitle, lead, notes, sections))
    return lead


def fault_notes(replay: Replay) -> list[Note]:
    marked = sum(bool(decision.faults) for decision in replay.decisions)
    named = in_brief(fault for decision in replay.decisions for fault in decision.faults)
    return (
        [
            Note(
                Kind.FAULTY_DECISIONS,
                f"{marked} of {len(replay.decisions)} decisions have faults, and count nowhere: {named}.",
                n=marked,
            )
        ]
        if marked
        else []
    )


def _decisions(replay: Replay) -> pd.DataFrame:
    decisions, cues = replay.decisions, np.full(len(replay.decisions), "", object)
    for cue in (cue for cue in replay.cues if cue.label >= 0):
        cues[replay.during(cue)] = replay.classes[cue.label]
    columns = {
        "sample": [d.sample for d in decisions],
        "seconds": replay.times,
        "predicted": [d.label for d in decisions],
    }
    columns |= {f"p_{name}": [d.probabilities[i] for d in decisions] for i, name in enumerate(replay.classes)}
    return pd.DataFrame(columns | {"cue": cues, "faults": ["; ".join(d.faults) for d in decisions]})


def _lead(replay: Replay, curve: pd.DataFrame, metric: str, found: Activations, threshold: float) -> str:
    sentences = [
        f"{stated(metric, row[metric])} on {count(int(row['n_cues']), 'cue')}, {replay.trained_lag:g} s after each, "
        f"where the training's window ends (chance: {percent(row['chance_level'])}%)."
        for row in curve[np.isclose(curve["lag"].astype(float), replay.trained_lag)].to_dict("records")
    ]
    sentences.append(f"At a threshold of {threshold:g}:")
    if len(found.cues):
        time = f", after a median of {found.median_seconds:.2f} s" if found.count(RIGHT) else ""
        sentences.append(
            f"the first activation was right for {found.count(RIGHT)} of {count(len(found.cues), 'cue')}{time}, and "
            f"wrong for {found.count(WRONG)};"
        )
    false = f"{found.false_per_minute:.1f} false activations per minute, in {found.rest_minutes:.1f} min of rest."
    return " ".join([*sentences, false if found.rest_minutes else "no decision fell in rest."])


def _strips(replay: Replay, threshold: float) -> Gallery:
    end = replay.times[-1]
    span = _STRIP_SECONDS * math.ceil(end / _STRIP_SECONDS / _MOST_STRIPS)
    plots = [
        Plot(
            f"probabilities-{start}",
            f"The probabilities and cues from {start} s on",
            partial(strip, replay, threshold, start, start + span),
        )
        for start in range(0, math.ceil(end), span)
    ]
    return Gallery(plots, "Each decision stands at the end of its window. Tasks are shaded by their class.", shown=3)


def _score(replay: Replay, curve: pd.DataFrame, metric: str) -> list[Gallery | Table]:
    draw = partial(score_against_lag, curve, metric, replay.trained_lag)
    caption = "The highest of many points owes something to luck. Go by the one where the training's window ends."
    columns = [
        Column("Time since the cue (s)", lambda row: number(row["lag"], "zg"), numeric=False),
        Column(f"{heading(metric)} (%)", lambda row: percent(row[metric])),
        Column("Cues", lambda row: str(row["n_cues"])),
    ]
    seconds = curve[np.isclose((curve["lag"] - replay.trained_lag + 0.25) % 0.5, 0.25)]
    table = Table("score", "Of the latest decision at that time.", seconds, columns)
    return [Gallery([Plot("score", "The score against the time since the cue", draw)], caption), table]


def _timing(replay: Replay, found: Activations, threshold: float) -> list[Gallery]:
    longest = max(cue.end - cue.time for cue in replay.cues)
    draw = partial(time_to_decide, found, threshold, longest)
    caption = "An activation is a class newly reaching the threshold. The first within a cue's task counts."
    return [Gallery([Plot("time-to-decide", "The share of cues that are decided by each time", draw)], caption)]


def _by_threshold(replay: Replay, chosen: float, idle: int | None, rest: str) -> Table:
    def row(threshold: float) -> dict[str, float]:
        found = activations(replay, threshold, idle)
        values = {key: getattr(found, key) for key in ("median_seconds", "n_false", "rest_minutes", "false_per_minute")}
        return {"threshold": threshold, **{outcome: found.count(outcome) for outcome in OUTCOMES}, **values}

    def counted(outcome: str) -> Column:
        return Column(outcome.capitalize(), lambda row: str(row[outcome]))

    columns = [
        Column("Threshold", lambda row: f"{row['threshold']:g}" + (" (chosen)" if row["threshold"] == chosen else "")),
        *map(counted, OUTCOMES),
        Column("Median time to a right one (s)", lambda row: number(row["median_seconds"], ".2f")),
        Column("False in rest", lambda row: str(row["n_false"])),
        Column("False per minute", lambda row: number(row["false_per_minute"], ".1f")),
    ]
    caption = (
        "Cues by their first activation. “Active already” had none, as a class stayed above the threshold from before "
        f"the cue. {rest} A threshold that is picked here must be checked on another recording."
    )
    return Table("activations", caption, pd.DataFrame(map(row, sorted({chosen, *_THRESHOLDS}))), columns)
