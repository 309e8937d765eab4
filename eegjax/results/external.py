"""Matches scores that were computed elsewhere to a sweep's subjects and metric."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from eegjax.data.names import find_names
from eegjax.errors import UserError, unknown
from eegjax.notes import Kind, Note, notes_from_json, notes_to_json, of_kind
from eegjax.results.intervals import Shown
from eegjax.results.metrics import METRICS
from eegjax.results.statistics import Paired
from eegjax.wording import listing, series

MARK = " (external)"
#: This stands for the metric of scores that name none.
UNNAMED = "score"
_WORD_FOR_SUBJECT = re.compile(r"^(participant|subject|subj|sub|s)[\s_.#-]*(?=\d)", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class External(Paired):
    """Holds one method's scores from elsewhere, under the runs' names for the subjects. Its `name` ends in `MARK`."""

    name: str
    scores: pd.Series
    data_name: str | None
    #: These subjects have a score here, but are in no run.
    unmatched: list[str]
    notes: list[Note]

    @property
    def shown(self) -> Shown:
        return Shown.of(self.scores)

    @classmethod
    def of(cls, entry: Mapping[str, Any], metric: str, subjects: Sequence[str]) -> "External":
        """Reads an entry of `external` in sweep.json. It raises if the entry has another metric or other subjects."""
        scores, notes = entry["scores"].get(metric) or entry["scores"].get(UNNAMED), list(notes_from_json(entry))
        if not scores:
            raise _other_metric(entry, metric)
        if metric not in entry["scores"]:
            sentence = f"{entry['source']} does not name its metric. Its scores were taken for {METRICS[metric]}."
            notes.append(Note(Kind.EXTERNAL_METRIC, sentence, metric=METRICS[metric]))
        theirs = _match(scores, subjects)
        if not theirs:
            raise UserError(
                f"{entry['source']} has the subjects {listing(scores, 6)}, and the runs have {listing(subjects, 6)}. "
                "Give its subjects the runs' names."
            )
        if len(theirs) < len(subjects) == len(_match(_counted_from_one(scores), subjects)):
            raise UserError(
                f"{entry['source']} counts subjects from 0, and the runs have {listing(subjects, 6)}, so each would "
                "be paired with another. Give its subjects the runs' names."
            )
        own = pd.Series({subject: scores[theirs[subject]] for subject in subjects if subject in theirs}, dtype=float)
        unmatched = [name for name in scores if name not in theirs.values()]
        return cls(entry["name"], own.rename_axis("subject"), entry["data"], unmatched, notes)


def baseline_name(asked: str, runs: Iterable[str], external: Iterable[Mapping[str, Any]]) -> str:
    """Returns the full name of the baseline.

    The mark of an external one may be left out, unless a run has that name.
    """
    known = [*runs, *(entry["name"] for entry in external)]
    if found := [name for name in (asked, asked + MARK) if name in known]:
        return found[0]
    raise unknown("baseline", asked, known)


def with_baseline(index: dict[str, Any], baseline: str | None) -> dict[str, Any]:
    """Returns the sweep's index with another baseline, if one is given."""
    runs, external = (run["name"] for run in index["runs"]), index.get("external", ())
    return index if baseline is None else index | {"baseline": baseline_name(baseline, runs, external)}


def checked_entry(entry: Mapping[str, Any]) -> dict[str, Any]:
    """Returns an entry of `external` with its types checked. A damaged one raises as any damaged file does."""
    by_metric = dict(entry["scores"]).items()
    scores = {metric: {name: float(score) for name, score in dict(own).items()} for metric, own in by_metric}
    return (
        {key: entry[key] for key in ("name", "source", "data")}
        | {"scores": scores}
        | notes_to_json(notes_from_json(entry))
    )


def _other_metric(entry: Mapping[str, Any], metric: str) -> UserError:
    usable = [name for name in entry["scores"] if name in METRICS]
    remedy = f"Give scores of {METRICS[metric]}, in a column named {metric}."
    if usable:
        remedy = (
            f"Set metric={usable[0]} for the sweep, as in --config.metric={usable[0]}; finished runs in its folder "
            f"are not trained again. Or {remedy[0].lower()}{remedy[1:]}"
        )
    held = series(METRICS.get(name, name) for name in entry["scores"])
    cause = f"{entry['source']} gives {held} for {entry['name']}, and the runs are compared by {METRICS[metric]}."
    return UserError(" ".join([cause, *of_kind(notes_from_json(entry), Kind.EXTERNAL_MOABB_METRIC), remedy]))


def _counted_from_one(names: Iterable[str]) -> list[str]:
    numbers = [int(name) for name in _by_bare_name(names) if name.isdecimal()]
    return [str(number + 1) for number in numbers] if 0 in numbers else []


def _match(theirs: Iterable[str], ours: Iterable[str]) -> dict[str, str]:
    """Finds their name for each of our subjects, where that leaves no doubt. 1, 01, S01 and sub-01 are the same."""
    theirs, ours = list(theirs), list(ours)
    same = {name: name for name in ours if name in theirs}
    left, right = (_by_bare_name(name for name in names if name not in same) for names in (ours, theirs))
    pairs = {(own, other) for own, other in find_names(left, right).items() if other}
    pairs |= {(own, other) for other, own in find_names(right, left).items() if own}
    ours_used, theirs_used = Counter(own for own, _ in pairs), Counter(other for _, other in pairs)
    return same | {left[own]: right[other] for own, other in pairs if ours_used[own] == theirs_used[other] == 1}


def _by_bare_name(names: Iterable[str]) -> dict[str, str]:
    bare = {name: _WORD_FOR_SUBJECT.sub("", name) for name in names}
    counts = Counter(bare.values())
    return {short: name for name, short in bare.items() if counts[short] == 1}
