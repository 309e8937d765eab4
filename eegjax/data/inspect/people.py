"""Recognises a folder in which each person has one class, and proposes the keys that such a study needs."""

import re
from collections import defaultdict
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path

from eegjax.data.datasets.naming import guess_pattern, names_task
from eegjax.data.datasets.patterns import match_name
from eegjax.data.inspect.survey import Proposal, Survey
from eegjax.data.names import control_class, heading_key
from eegjax.data.participants import read_participants, table_path
from eegjax.data.settings import DataSettings
from eegjax.errors import UserError
from eegjax.wording import listing

_CLASS_HEADING = re.compile("group|diagnos|dx|class|label|condition|status|disease|cohort|type")
_OTHER_HEADING = re.compile("sex|gender|hand|site|age|session")
_WINDOW = 4.0
#: A file that lasts so many seconds is rather a person's whole recording than one trial.
_LONG = 30.0
#: Files that store no rate are judged as if they had this one.
_USUAL_RATE = 128.0


def class_column(data: DataSettings) -> Proposal:
    """Proposes the column of the table of participants that is likeliest to hold the classes, if there is one."""
    with suppress(UserError):
        columns = read_participants(path).columns if (path := table_path(data)) else {}
        values = {heading: [cell.casefold() for cell in cells if cell] for heading, cells in columns.items()}
        few = [heading for heading, own in values.items() if 1 < len(set(own)) <= min(max(len(own) // 2, 2), 10)]
        named = [each for each in few if _CLASS_HEADING.search(heading_key(each)) or control_class(values[each])]
        if likely := named or [each for each in few if not _OTHER_HEADING.match(heading_key(each))]:
            others = [heading for heading in few if heading != likely[0]]
            remark = "A guess among the participants' columns" + (f"; also: {listing(others)}." if others else ".")
            return {"data.label_key": (likely[0], remark)}
    return {}


def pattern_of_people(names: list[Path], pattern: str, found: Survey, data: DataSettings) -> str:
    """Returns a pattern that reads people from these names, if the classes are groups of people, and else `pattern`."""

    def pairs(pattern: str) -> set[tuple[str, str]]:
        return {(tags["subject"], tags["label"]) for name in names if (tags := match_name(pattern, name))}

    classes = {label for _, label in pairs(pattern)}
    controls = control_class(name for name in classes if len(name) > 1)
    if any(map(names_task, classes)) or not (controls or _shortest(found, data) >= _LONG):
        return pattern
    own = pattern if "{subject}" in pattern else guess_pattern(names, with_label=True, of_people=True) or pattern
    if len(dict(pairs(own))) == len(pairs(own)):
        return own
    # Groups often count their people from 1 each. Other classes with the same numbers are one person's conditions.
    return own.replace("{label}", "{group}") if controls and "{subject}" in own else pattern


def people_keys(found: Survey, data: DataSettings, given: Collection[str]) -> Proposal:
    """Proposes folds of people, and windows for long recordings, if every subject has one class."""
    classes, parts = defaultdict[str, set[str]](set), defaultdict(set)
    for entry, recording in ((summary.entry, summary.recording) for summary in found.summaries):
        classes[entry.subject].update([entry.label] if entry.label else recording.labels if recording.epoched else "")
        parts[entry.subject].add(entry.part)
    if any(len(own) != 1 for own in classes.values()) or len(set().union(*classes.values())) < 2:
        return {}
    tested = [name for name in parts if parts[name] == {"test"}]
    keys = {} if "split.name" in given else split_of_people(tested, len(found.tags("subject")))
    is_whole = all(len(each.recording.labels) <= 1 for each in found.summaries)
    if is_whole and data.window is None and _shortest(found, data) >= 2 * _WINDOW:
        keys["data.window"] = (0.0, _WINDOW), "Each recording is cut into windows of so many seconds."
        keys["data.stride"] = _WINDOW, ""
        keys["train.epochs"] = 20, "Every epoch has many windows of each person."
    return keys


def split_of_people(tested: list[str], n_people: int) -> Proposal:
    """Proposes to test on the people who have only test files, or else folds of people."""
    why = "Every subject has one class, so whole people are held out."
    if 0 < len(tested) < n_people:
        return {"split.name": ("subject_holdout", why), "split.test_subjects": (tuple(tested), "")}
    return {"split.name": ("subject_kfold", why)} | ({"split.folds": (n_people, "")} if n_people < 5 else {})


def _shortest(found: Survey, data: DataSettings) -> float:
    recordings = (summary.recording for summary in found.summaries)
    return min((each.signal.shape[-1] / (each.sfreq or data.sfreq or _USUAL_RATE) for each in recordings), default=0)
