"""The keys of `data` that a folder seems to need."""

import re
from collections.abc import Collection
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from eegjax.data.channels import find_channels, name_words
from eegjax.data.datasets.folder import BIDS, PUBLIC_NAMES, find_files, recording_names
from eegjax.data.datasets.naming import guess_pattern
from eegjax.data.datasets.patterns import has_label, match_name
from eegjax.data.events.classes import IDLE, is_wanted
from eegjax.data.events.cues import Schedule, guess_cues, is_bookkeeping, pauses
from eegjax.data.inspect.survey import Glimpse, Survey, survey
from eegjax.data.names import ordered
from eegjax.data.settings import DEFAULT_PATTERN, MICROVOLTS, DataSettings
from eegjax.data.units import PLAUSIBLE, amplitude_note
from eegjax.errors import UserError
from eegjax.wording import listing

#: A value for each config key, and a remark on it.
Proposal = dict[str, tuple[Any, str]]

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
_LONGEST_WINDOW = 4.0


def propose(data: DataSettings, given: Collection[str]) -> tuple[Proposal, Survey]:
    """`given` are the config keys that the user has set, which stay as they are."""
    path, keys = Path(data.path or ""), Proposal()

    def settled() -> DataSettings:
        return replace(data, **{key[5:]: value for key, (value, _) in keys.items() if key.startswith("data.")})

    free_names = data.name == "files" and "data.pattern" not in given and path.is_dir()
    names = recording_names(path) if free_names else []
    if free_names:
        keys |= _naming(path, names, given)
    found = survey(settled())
    if data.name == "files" and not keys.get("data.name") and not has_label(data.pattern):
        labels = _labels(found.glimpses, data, given)
        classes = labels.get("data.events", (data.events or _all_labels(found.glimpses, labels),))[0]
        if len(classes or ()) < 2 and (pattern := _with_label(names)):
            labels = {"data.pattern": (pattern, "The files hold no classes, so these come from their names.")} | labels
            keys |= labels
            found = survey(settled()) if "data.events" not in labels and data.events is None else found
        keys |= labels
    keys |= _window(found.glimpses, settled(), keys) | _signals(found.glimpses, data)
    return {key: proposed for key, proposed in keys.items() if key not in given}, found


def _naming(folder: Path, names: list[Path], given: Collection[str]) -> Proposal:
    if len(names) > 1 and "data.name" not in given:
        own = [name for name in names if "extractedfeatures" not in name.parent.name.lower()]
        if all(re.fullmatch(r"\d+_\d{8}\.mat|label\.mat", name.name) for name in own):
            return {"data.name": ("seed", "")}
    found = find_files(folder, DEFAULT_PATTERN)
    if found.pattern in PUBLIC_NAMES:
        return {"data.pattern": (found.pattern, "")}
    if found.pattern == BIDS or (found.pattern == DEFAULT_PATTERN and not found.notes):
        return {}
    pattern = guess_pattern(names)
    return {"data.pattern": (pattern, "A guess from the names.")} if pattern else {}


def _with_label(names: list[Path]) -> str | None:
    pattern = guess_pattern(names, with_label=True)
    labels = {tags.get("label") for name in names if pattern and (tags := match_name(pattern, name))}
    return pattern if len(labels) > 1 else None


def _schedules(glimpses: list[Glimpse], key: str | None) -> list[Schedule]:
    schedules = []
    for glimpse in glimpses:
        events = glimpse.events(key)
        if not glimpse.recording.epoched and len(events.onsets):
            order = np.argsort(events.onsets, kind="stable")
            seconds = events.onsets[order] / (glimpse.recording.sfreq or 1)
            schedules.append(Schedule(np.array(events.labels)[order], seconds))
    return schedules


def _held(glimpses: list[Glimpse], key: str | None) -> list[str]:
    return [label for glimpse in glimpses for label in glimpse.events(key).labels if label]


def _all_labels(glimpses: list[Glimpse], labels: Proposal) -> tuple[str, ...]:
    return ordered(_held(glimpses, labels.get("data.label_key", (None,))[0]))


def _labels(glimpses: list[Glimpse], data: DataSettings, given: Collection[str]) -> Proposal:
    """data.label_key and data.events."""
    key = None if "data.label_key" in given else _label_key(glimpses, data)
    others = [name for name in dict.fromkeys(name for glimpse in glimpses for name in glimpse.keys) if name != key]
    keys: Proposal = (
        {"data.label_key": (key, "A guess" + (f"; also: {listing(others)}." if others else "."))} if key else {}
    )
    open_ended = [
        glimpse for glimpse in glimpses if not glimpse.recording.epoched and glimpse.recording.classes is None
    ]
    if data.events is None and (cues := guess_cues(_schedules(open_ended, key))) and set(cues) - IDLE:
        rest = ordered(set(_held(open_ended, key)) - set(cues) - IDLE)
        keys["data.events"] = (
            cues,
            "A guess: one entry per class." + (f" Not taken: {listing(rest, 30)}." if rest else ""),
        )
    return keys


def _label_key(glimpses: list[Glimpse], data: DataSettings) -> str | None:
    """None if the labels that are read without it will do."""
    labelled = [glimpse.keys for glimpse in glimpses if glimpse.keys]
    shared = [name for name in labelled[0] if all(name in keys for keys in labelled)] if labelled else []
    ranks = {name: labelled[0][name][1] for name in shared}
    epoched = any(glimpse.recording.epoched for glimpse in glimpses)

    def merit(key: str | None) -> tuple[Any, ...]:
        held, schedules = _held(glimpses, key), _schedules(glimpses, key)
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


def _window(glimpses: list[Glimpse], data: DataSettings, keys: Proposal) -> Proposal:
    spans, rates = set(), [glimpse.recording.sfreq or data.sfreq for glimpse in glimpses]
    for recording, rate in zip((glimpse.recording for glimpse in glimpses), rates, strict=True):
        if recording.epoched and rate:
            spans.add((recording.start, recording.start + recording.signal.shape[-1] / rate))
        elif recording.window:
            spans.add(recording.window)
    if spans and (start := max(span[0] for span in spans)) < (stop := min(span[1] for span in spans)):
        shared = float(np.ceil(1000 * start) / 1000), float(np.floor(1000 * stop) / 1000)
        return {"data.window": (shared, "The seconds that all trials have.")} if len(spans) > 1 else {}
    if not data.events or data.name != "files":
        return {}
    timed = [
        replace(g, recording=replace(g.recording, sfreq=rate)) for g, rate in zip(glimpses, rates, strict=True) if rate
    ]
    schedules = _schedules(timed, keys.get("data.label_key", (None,))[0])
    cues = {label for each in schedules for label in set(each.labels.tolist()) if is_wanted(label, data)}
    steps = pauses(schedules, cues)
    seconds = np.percentile(steps, 10, method="nearest") if len(steps) else _LONGEST_WINDOW
    # A little is spared, as cues fall on whole samples.
    seconds = min(_LONGEST_WINDOW, max(float(np.floor(2 * seconds + 0.05) / 2), 0.5))
    return {"data.window": ((0.0, seconds), "A guess: seconds from the event.")}


def _signals(glimpses: list[Glimpse], data: DataSettings) -> Proposal:
    """The rate, the unit and the channels."""
    keys, rates = Proposal(), {glimpse.recording.sfreq or data.sfreq for glimpse in glimpses}
    if None in rates:
        keys["data.sfreq"] = None, "The files store no rate: put it here, in Hz."
    if len(known := [rate for rate in rates if rate]) > 1 and data.name == "files":
        keys["preprocess.sfreq"] = min(known), "The files differ in rate."
    amplitudes = [glimpse.amplitude for glimpse in glimpses if glimpse.amplitude]
    if amplitudes and amplitude_note(amplitude := float(np.median(amplitudes))):
        # data.unit is that of the stored numbers, which a header may have claimed to be volts.
        stored = np.median(
            [g.amplitude / np.median(g.recording.gain * g.recording.scale) for g in glimpses if g.amplitude]
        )
        fitting = [unit for unit, factor in MICROVOLTS.items() if 1 <= stored * factor < PLAUSIBLE[1]]
        keys["data.unit"] = (
            fitting[0] if fitting else None,
            f"A guess, as amplitudes of {amplitude:.2g} µV are implausible.",
        )
    named = dict.fromkeys(tuple(glimpse.deviations) for glimpse in glimpses if glimpse.recording.channels)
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
