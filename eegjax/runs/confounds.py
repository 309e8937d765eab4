"""Finds how well a person's class can be told without the EEG: from age, sex, site or the length of the recording."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float

from eegjax.config.schema import Config
from eegjax.data.participants import read_participants, table_path
from eegjax.data.settings import TRAINING_SET, DataSettings
from eegjax.data.trials import Trials, rows_by_subject
from eegjax.errors import UserError
from eegjax.notes import Kind, Note
from eegjax.results.metrics import ALPHA
from eegjax.results.people import People
from eegjax.results.statistics import holm
from eegjax.splits.protocols import Split
from eegjax.wording import percent, series

LENGTH = "recording length"
#: Numbers with at most so many distinct values may be codes, as of sites, so each value also gets a weight of its own.
_MOST_CODES = 10


def find_confounds(config: Config, trials: Trials, splits: list[Split]) -> tuple[dict[str, dict[str, Any]], list[Note]]:
    """Scores a logistic regression on each property alone, on the run's own folds, and notes those that beat chance.

    Only scores are returned, so that no run folder holds anyone's age or name.
    """
    rows = rows_by_subject(trials)
    columns, notes = {LENGTH: [f"{np.log(len(own))}" for own in rows.values()]}, []
    try:
        columns |= dict(_other_columns(config, trials))
    except UserError as error:
        if config.data.participants:
            raise
        notes.append(Note(Kind.UNREAD_TABLE, f"The table of participants was not checked for confounds. {error}"))
    first, place = np.array([own[0] for own in rows.values()]), {name: i for i, name in enumerate(rows)}
    folds = dict[object, tuple[np.ndarray, list[int]]]()
    for split in splits:
        if (model := split.cohort or split.subject) not in folds:
            folds[model] = np.array([np.isin(own, split.train).any() for own in rows.values()]), []
        folds[model][1].append(place[split.subject])

    def scored(cells: list[str]) -> dict[str, Any]:
        features, y, probabilities = _features(cells), trials.y[first], np.zeros((len(rows), len(trials.classes)))
        for train, test in folds.values():
            probabilities[np.ix_(np.array(test), np.unique(y[train]))] = _predicted(
                features[train], y[train], features[test]
            )
        everyone = People(list(rows), y, probabilities, trials.classes, cross_validated=len(folds) > 1)
        return everyone.among([split.subject for split in splits]).summary()

    found = {name: scored(cells) for name, cells in columns.items()}
    corrected = holm(np.nan_to_num([each["p"] for each in found.values()], nan=1))
    if telling := [name for name, p in zip(found, corrected, strict=True) if p <= ALPHA]:
        named = series(f"{name} (ROC-AUC {percent(found[name]['roc_auc'])}%)" for name in telling)
        sentence = f"The class can be told without the EEG, from {named}. The model may have found that in the signal."
        notes.append(Note(Kind.CONFOUNDED, sentence, names=series(telling)))
    return found, notes


def _other_columns(config: Config, trials: Trials) -> Iterator[tuple[str, list[str]]]:
    """Yields the subjects' cells in each column of the table, apart from the classes and texts such as names."""
    subjects = trials.subjects
    training = [name for name in subjects if not config.tested_data or name.startswith(TRAINING_SET)]
    columns = _columns(config.data, training)
    if config.tested_data:
        others = _columns(config.tested_data, [name for name in subjects if name not in training])
        columns = {heading: own | others[heading] for heading, own in columns.items() if heading in others}
    labels = [trials.classes[trials.y[own[0]]].casefold() for own in rows_by_subject(trials).values()]
    for heading, own in columns.items():
        cells = [own.get(subject, "") for subject in subjects]
        filled = [cell.casefold() for cell in cells if cell]
        names_people = len(set(filled)) == len(filled) and _numbers(cells) is None
        if len(set(cells)) > 1 and filled != labels and not names_people:
            yield heading, cells


def _columns(data: DataSettings, subjects: list[str]) -> dict[str, dict[str, str]]:
    """Returns the cells of these subjects by heading, for all columns but that of data.label_key."""
    if not (path := table_path(data)):
        return {}
    table, names = read_participants(path), {name.removeprefix(TRAINING_SET): name for name in subjects}
    rows = table.rows_of(names)
    return {
        heading: {names[name]: cells[own[0]] for name, own in rows.items()}
        for heading, cells in table.columns.items()
        if heading != table.column(data.label_key)
    }


def _numbers(cells: list[str]) -> Float[np.ndarray, " person"] | None:
    """Returns the cells as numbers, with NaN for empty ones, or None if many hold no number."""
    texts = pd.Series(cells).str.replace(",", ".").str.extract(r"^[<>~]?\s*([+-]?\d+\.?\d*(?:e[+-]?\d+)?)\D*$")[0]
    numbers = texts.to_numpy(float, na_value=np.nan)
    return numbers if np.isfinite(numbers).sum() > 0.8 * sum(map(bool, cells)) else None


def _features(cells: list[str]) -> Float[np.ndarray, "person feature"]:
    """Codes each value on its own, or else numbers by their size. An empty cell stands at the mean."""
    codes = pd.get_dummies(pd.Series(cells).str.casefold()).to_numpy(float)
    if (numbers := _numbers(cells)) is None:
        return codes
    standard = np.nan_to_num((numbers - np.nanmean(numbers)) / (np.nanstd(numbers) or 1))[:, None]
    return np.c_[standard, codes] if codes.shape[1] <= _MOST_CODES else standard


def _predicted(train: np.ndarray, y: np.ndarray, test: np.ndarray) -> Float[np.ndarray, "person _class"]:
    from sklearn.linear_model import LogisticRegression

    # Rounding keeps the solver's noise from ranking people whom the property does not tell apart.
    return LogisticRegression(class_weight="balanced").fit(train, y).predict_proba(test).round(3)
