"""Proposes the keys of `data` that a folder seems to need."""

import re
from collections import defaultdict
from collections.abc import Collection
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from eegjax.data.channels import find_channels, name_words
from eegjax.data.datasets.folder import BIDS, PUBLIC_NAMES, find_files, recording_names
from eegjax.data.datasets.naming import guess_pattern
from eegjax.data.datasets.patterns import has_label, match_name
from eegjax.data.datasets.sessions import sessions_meant
from eegjax.data.events.classes import IDLE, is_wanted
from eegjax.data.events.cues import guess_cues, is_bookkeeping, pauses
from eegjax.data.inspect.people import class_column, pattern_of_people, people_keys
from eegjax.data.inspect.survey import Proposal, Summary, Survey, schedules_of, survey
from eegjax.data.inspect.windows import propose_windows, timed_trials
from eegjax.data.names import ordered
from eegjax.data.participants import table_path
from eegjax.data.settings import DEFAULT_PATTERN, MICROVOLTS, DataSettings
from eegjax.data.units import PLAUSIBLE, amplitude_note
from eegjax.errors import UserError
from eegjax.wording import listing

_CLASS_WORDS = {
    "label",
    "labels",
    "class",
    "condition",
    "cue",
    "cues",
    "task",
    "target",
    "paradigm",
    "stimulus",
    "side",
}
_NO_CLASS_WORDS = {"subject", "participant", "session", "run", "block", "trial", "epoch", "index", "sample", "id"}
_TESTED_SESSIONS = ("online", "feedback")


def propose(data: DataSettings, given: Collection[str]) -> tuple[Proposal, Survey]:
    """Returns the proposed keys and the survey that they rest on.

    The keys in `given` are the user's, and stay as they are.
    """
    path, keys = Path(data.path or ""), Proposal()

    def settled() -> DataSettings:
        return replace(data, **{key[5:]: value for key, (value, _) in keys.items() if key.startswith("data.")})

    free_names = data.name == "files" and "data.pattern" not in given and path.is_dir()
    names = recording_names(path, table_path(data)) if free_names else []
    if free_names:
        keys |= _naming(data, names, given)
    found = survey(settled())
    is_labelled = has_label(data.pattern) or found.source.labelled_by_table
    if data.name == "files" and not keys.get("data.name") and not is_labelled:
        labels = _labels(found.summaries, data, given)
        classes = labels.get("data.events", (data.events or _all_labels(found.summaries, labels),))[0]
        if len(classes or ()) < 2 and "data.label_key" not in given and (column := class_column(data)):
            keys |= column
            found = survey(settled())
        elif len(classes or ()) < 2 and (pattern := _with_label(names)):
            pattern = pattern_of_people(names, pattern, found, data)
            keys |= {"data.pattern": (pattern, "The files hold no classes, so these come from their names.")} | labels
            found = survey(settled()) if "data.events" not in labels and data.events is None else found
        else:
            keys |= labels
    found.trials = timed_trials(found.summaries, settled(), keys.get("data.label_key", (None,))[0])
    keys |= propose_windows(found, settled()) | _signals(found.summaries, data) | _split(found, given)
    keys |= people_keys(found, data, given)
    return {key: proposed for key, proposed in keys.items() if key not in given}, found


def _naming(data: DataSettings, names: list[Path], given: Collection[str]) -> Proposal:
    """Proposes data.name or data.pattern from the names of the files."""
    if len(names) > 1 and "data.name" not in given:
        own = [name for name in names if "extractedfeatures" not in name.parent.name.lower()]
        if all(re.fullmatch(r"\d+_\d{8}\.mat|label\.mat", name.name) for name in own):
            return {"data.name": ("seed", "")}
    found = find_files(Path(data.path or ""), DEFAULT_PATTERN, table_path(data))
    if found.pattern in PUBLIC_NAMES:
        return {"data.pattern": (found.pattern, "")}
    if found.pattern == BIDS or (found.pattern == DEFAULT_PATTERN and not found.notes):
        return {}
    pattern = guess_pattern(names)
    return {"data.pattern": (pattern, "A guess from the names.")} if pattern else {}


def _with_label(names: list[Path]) -> str | None:
    """Returns a pattern that reads at least two classes from these names, or None."""
    pattern = guess_pattern(names, with_label=True)
    labels = {tags.get("label") for name in names if pattern and (tags := match_name(pattern, name))}
    return pattern if len(labels) > 1 else None


def _held(summaries: list[Summary], key: str | None) -> list[str]:
    """Returns all labels that this data.label_key gives."""
    return [label for summary in summaries for label in summary.events(key).labels if label]


def _all_labels(summaries: list[Summary], labels: Proposal) -> tuple[str, ...]:
    return ordered(_held(summaries, labels.get("data.label_key", (None,))[0]))


def _labels(summaries: list[Summary], data: DataSettings, given: Collection[str]) -> Proposal:
    """Proposes data.label_key and data.events."""
    key = None if "data.label_key" in given else _label_key(summaries, data)
    others = [name for name in dict.fromkeys(name for summary in summaries for name in summary.keys) if name != key]
    keys: Proposal = (
        {"data.label_key": (key, "A guess" + (f"; also: {listing(others)}." if others else "."))} if key else {}
    )
    open_ended = [
        summary for summary in summaries if not summary.recording.epoched and summary.recording.classes is None
    ]
    if data.events is None and (cues := guess_cues(schedules_of(open_ended, key))) and set(cues) - IDLE:
        rest = ordered(set(_held(open_ended, key)) - set(cues) - IDLE)
        keys["data.events"] = (
            cues,
            "A guess: one entry per class." + (f" Not taken: {listing(rest, 30)}." if rest else ""),
        )
    return keys


def _label_key(summaries: list[Summary], data: DataSettings) -> str | None:
    """Returns the likeliest data.label_key, or None if the labels that are read without one will do."""
    labelled = [summary.keys for summary in summaries if summary.keys]
    shared = [name for name in labelled[0] if all(name in keys for keys in labelled)] if labelled else []
    ranks = {name: labelled[0][name][1] for name in shared}
    epoched = any(summary.recording.epoched for summary in summaries)

    def merit(key: str | None) -> tuple[Any, ...]:
        held, schedules = _held(summaries, key), schedules_of(summaries, key)
        classes = set(held) if epoched else set(guess_cues(schedules))
        steps, words = pauses(schedules, classes), set(name_words(key or ""))
        return (
            data.events is not None and any(is_wanted(label, data) for label in set(held)),
            1 < len(classes) <= max(sum(label in classes for label in held) / 2, 2) and not words & _NO_CLASS_WORDS,
            not is_bookkeeping(key or ""),
            key is None or ranks[key] is not None,
            bool(words & _CLASS_WORDS),
            not any(label.lstrip("-").replace(".", "", 1).isdecimal() for label in classes) and epoched,
            -round(float(steps.std() / steps.mean()), 1) if len(steps) > 1 else 0.0,
            (key and ranks[key]) or 0,
        )

    automatic = [name for name in shared if ranks[name] is not None]
    several = len({labelled[0][name][0].labels for name in automatic}) > 1 or (
        len({labelled[0][name][0].onsets.tobytes() for name in automatic}) > 1
    )
    best = max(
        [*([] if several else [None]), *(name for name in shared if several or name not in automatic)], key=merit
    )
    if best is None or several:
        return best
    return best if merit(best)[:2] > merit(None)[:2] else None


def _split(found: Survey, given: Collection[str]) -> Proposal:
    """Proposes to test on the online sessions, if every subject has some of those and some others."""
    if "split.name" in given or "test" in found.tags("part"):
        return {}
    held = defaultdict(set)
    for entry in found.source.entries:
        held[entry.subject].add(entry.session)
    for name in _TESTED_SESSIONS:
        if all(0 < len(sessions_meant(name, own)) < len(own) for own in held.values()):
            return {"split.test_sessions": ((name,), "A guess: the other sessions train.")}
    return {}


def _signals(summaries: list[Summary], data: DataSettings) -> Proposal:
    """Proposes the keys for the rate, the unit and the channels."""
    keys, rates = Proposal(), {summary.recording.sfreq or data.sfreq for summary in summaries}
    if None in rates:
        keys["data.sfreq"] = None, "The files store no rate: put it here, in Hz."
    if len(known := [rate for rate in rates if rate]) > 1 and data.name == "files":
        keys["preprocess.sfreq"] = min(known), "The files differ in rate."
    amplitudes = [summary.amplitude for summary in summaries if summary.amplitude]
    if amplitudes and amplitude_note(amplitude := float(np.median(amplitudes))):
        # data.unit is that of the stored numbers, which a header may have claimed to be volts.
        stored = np.median(
            [
                each.amplitude / np.median(each.recording.gain * each.recording.scale)
                for each in summaries
                if each.amplitude
            ]
        )
        fitting = [unit for unit, factor in MICROVOLTS.items() if 1 <= stored * factor < PLAUSIBLE[1]]
        keys["data.unit"] = (
            fitting[0] if fitting else None,
            f"A guess, as amplitudes of {amplitude:.2g} µV are implausible.",
        )
    named = dict.fromkeys(tuple(summary.deviations) for summary in summaries if summary.recording.channels)
    first = next(iter(named), ())
    shared = tuple(name for name in first if all(_has(name, others) for others in named))
    if shared and len(shared) < len(first):
        keys["data.channels"] = shared, "Those that all files have."
    return keys


def _has(name: str, names: tuple[str, ...]) -> bool:
    try:
        return bool(find_channels((name,), names, ""))
    except UserError:
        return False
