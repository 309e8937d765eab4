"""Checks the external scores that a user gives against the runs, and turns them into entries of sweep.json."""

import os
import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from eegjax.data.datasets.public import PUBLIC
from eegjax.data.recording import blaming
from eegjax.errors import UserError
from eegjax.notes import Kind, Note, notes_to_json
from eegjax.results.external import MARK, UNNAMED, External
from eegjax.results.manifest import Manifest
from eegjax.results.metrics import METRICS, common_metric
from eegjax.results.ranking import Ranking
from eegjax.store.migrations import caveats_in
from eegjax.sweeps.external.cells import Rows, rows_of_file, rows_of_frame
from eegjax.sweeps.external.headings import key
from eegjax.sweeps.external.tables import Method, read_methods
from eegjax.wording import listing, series

_MOABB_RULE = "MOABB's score is ROC-AUC for paradigms of two classes, and else accuracy"
#: These columns of eegjax's own tables change the meaning of their scores.
_MARKS = {"simulated": "on simulated data", "readstesttrials": "that read test trials", "leaky": "with a leak"}


@dataclass(frozen=True)
class ScoreTable:
    #: Messages and notes call the table `source`. A method without a name of its own is called `name`.
    source: str
    name: str
    methods: list[Method]
    #: These tell whether the user gave that name, and whether the user chose the table's data set.
    named: bool = False
    dataset_chosen: bool = False


class Tested(NamedTuple):
    """Says which subjects a run tests, or is going to test."""

    manifest: Manifest
    subjects: Sequence[str]


def read_external(given: Any) -> list[ScoreTable]:
    """Reads the tables in `given`, which is a path, DataFrame or Series, or a list or dictionary of them."""
    if given is None:
        return []
    if isinstance(given, list | tuple):
        return [_read(each, None) for each in given]
    if isinstance(given, Mapping) and not all(isinstance(each, int | float) for each in given.values()):
        return [_read(each, str(name)) for name, each in given.items()]
    return [] if isinstance(given, Mapping) and not given else [_read(given, None)]


def external_entries(tables: Sequence[ScoreTable], runs: Sequence[Tested]) -> list[dict[str, Any]]:
    """Returns the entries for sweep.json, and raises if any method cannot be compared with these runs."""
    metric, entries = common_metric(run.manifest.metric for run in runs), []
    data_names = list(dict.fromkeys(run.manifest.tested_data for run in runs))
    for table in tables:
        for data_name, methods in _by_data(table, data_names).items():
            alike = [run for run in runs if run.manifest.tested_data == data_name]
            n_classes = {len(run.manifest.data.classes) for run in alike}
            subjects = list(dict.fromkeys(subject for run in alike for subject in run.subjects))
            for method in methods:
                name = method.name or table.name
                if table.named and method.name:
                    name = table.name if len(methods) == 1 else f"{table.name} {method.name}"
                name += f" name={data_name}" if len(data_names) > 1 else ""
                entries.append(_entry(name, table.source, method, n_classes) | {"data": data_name})
                External.of(entries[-1], metric, subjects)
    if twice := [name for name, count in Counter(entry["name"] for entry in entries).items() if count > 1]:
        raise UserError(f"Two external scores are named {twice[0]}. Rename a file or method, or use a dictionary.")
    return entries


def joined(index: Mapping[str, Any], ranking: Ranking, given: Any) -> dict[str, Any]:
    """Returns the sweep's index with further external scores. They replace earlier ones of the same name."""
    if not (tables := read_external(given)):
        raise UserError("No external scores are given. Give a CSV file, a DataFrame or a Series.")
    if not ranking.ranked:
        raise UserError("No run has a test score that external ones could be compared with. Finish one first.")
    runs = [Tested(run.record.manifest, list(run.scores.index)) for run in ranking.ranked]
    entries = {entry["name"]: entry for entry in (*index.get("external", ()), *external_entries(tables, runs))}
    return {**index, "external": list(entries.values())}


def _read(given: Any, name: str | None) -> ScoreTable:
    wanted: dict[str, str] = {}
    if isinstance(given, str | os.PathLike):
        path, wanted = _path_and_choice(os.fspath(given))
        own = path.stem in ("results", "ensemble") and (path.parent / "summary.json").exists()
        source, default = path.name, path.absolute().parent.name if own else path.stem
        source = f"{default}/{source}" if own else source
        with blaming(path):
            methods = read_methods(rows_of_file(path), wanted)
    else:
        source, default = f"The table '{name}'" if name else "The external table", "scores"
        rows = _rows(given)
        with blaming(source):
            methods = read_methods(rows, wanted)
    return ScoreTable(source, name or default, methods, bool(name), "dataset" in map(key, wanted))


def _rows(given: Any) -> Rows:
    if isinstance(given, Mapping):
        given = pd.Series(given)
    if isinstance(given, pd.Series):
        given = given.to_frame(UNNAMED if given.name is None else given.name)
    if not isinstance(given, pd.DataFrame):
        raise UserError(
            f"External scores of type {type(given).__name__} name no subjects. Give a CSV file, a DataFrame, or a "
            "Series by subject."
        )
    return rows_of_frame(given)


def _path_and_choice(text: str) -> tuple[Path, dict[str, str]]:
    """Splits `FILE:COLUMN=VALUE,COLUMN=VALUE` into the path and the values that rows must have."""
    match = re.fullmatch(r"(.+?):([^:=/\\]+=.+)", text)
    if not match or Path(text).expanduser().is_file():
        return Path(text).expanduser(), {}
    return Path(match[1]).expanduser(), dict(pair.split("=", 1) for pair in re.split(r",(?=[^,=]+=)", match[2]))


def _by_data(table: ScoreTable, data_names: Sequence[str | None]) -> dict[str | None, list[Method]]:
    """Assigns the table's methods to the runs' data sets."""
    datasets = list(dict.fromkeys(method.facts.get("dataset", "") for method in table.methods))
    matching = {
        name: methods
        for name in data_names
        if (methods := [each for each in table.methods if _known_as(each.facts.get("dataset")) == _known_as(name)])
    }
    if matching:
        return matching
    if len(data_names) > 1:
        raise UserError(
            f"The runs test {series(data_names)}, and {table.source} names none of them. Give it a dataset column."
        )
    ours, theirs = _known_as(data_names[0]), _known_as(datasets[0])
    if ours in PUBLIC:
        another = theirs in PUBLIC or _is_moabbs(table.methods[0])
    else:  # own files may be a copy of any
        another = theirs in PUBLIC and ours not in ("files", "arrays")
    if len(datasets) > 1 or (another and not table.dataset_chosen):
        raise UserError(
            f"{table.source} has scores on {listing(datasets)}, and data.name is {data_names[0]}. Choose the data set "
            f"of the runs: write FILE:dataset={datasets[0]}, or give a DataFrame of its rows without that column."
        )
    remarks = [f"has scores on {datasets[0]}, which was taken for the runs' data."] if datasets[0] else []
    return {data_names[0]: [replace(each, remarks=[*each.remarks, *remarks]) for each in table.methods]}


def _known_as(dataset: str | None) -> str:
    """Returns eegjax's name for a data set, whether it is given by that name, by MOABB's class or by MOABB's code."""
    for name, public in PUBLIC.items():
        if key(dataset or "") in map(key, (public.moabb_class, public.mirror[0], public.folder.rpartition("/")[2])):
            return name
    return key(dataset or "")


def _is_moabbs(method: Method) -> bool:
    return {"pipeline", "dataset"} <= method.facts.keys()


def _entry(name: str, source: str, method: Method, n_classes: set[int]) -> dict[str, Any]:
    scores, facts = dict(method.scores), method.facts
    notes = [Note(Kind.EXTERNAL_READING, f"{source} {remark}") for remark in method.remarks]
    notes += _own_notes(source, facts)
    stated = "2" if facts.get("paradigm") in ("LeftRightImagery", "P300") else facts.get("nclasses", "")
    if stated.isdecimal() and int(stated) not in n_classes:
        raise UserError(
            f"{source} has scores of {name} on {stated} classes, and the runs have {series(sorted(n_classes))}. Train "
            "on the same classes with data.events, or give other scores."
        )
    if UNNAMED in scores and _is_moabbs(method):
        metric = "roc_auc" if (int(stated) if stated.isdecimal() else min(n_classes)) == 2 else "accuracy"
        scores[metric] = scores.pop(UNNAMED)
        notes.append(
            Note(
                Kind.EXTERNAL_MOABB_METRIC,
                f"{_MOABB_RULE}, so its score in {source.replace('The ', 'the ', 1)} was taken for {METRICS[metric]}. "
                "If it is another metric, rename that column after it.",
            )
        )
    elif UNNAMED in scores and "pipeline" in facts:
        notes.append(Note(Kind.EXTERNAL_MOABB_METRIC, f"{source} may come from MOABB. {_MOABB_RULE}."))
    return {"name": name.removesuffix(MARK) + MARK, "source": source, "scores": scores, **notes_to_json(notes)}


def _own_notes(source: str, facts: Mapping[str, str]) -> Iterator[Note]:
    """Passes on what a table that eegjax wrote says about its scores."""
    for column, mark in _MARKS.items():
        if facts.get(column, "").casefold() == "true":
            yield Note(
                Kind.EXTERNAL_CAVEATS, f"{source} holds scores {mark}.", source=source, caveats=f"scores {mark}."
            )
    if notes := facts.get("notes"):
        caveats = facts["caveats"] if "caveats" in facts else caveats_in(notes)
        kind = Kind.EXTERNAL_CAVEATS if caveats else Kind.EXTERNAL_READING
        yield Note(kind, f"{source} notes: {notes}", source=source, caveats=caveats)
