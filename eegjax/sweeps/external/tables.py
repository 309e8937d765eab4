"""Turns the cells of a long or wide table into each method's scores by subject."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import pandas as pd

from eegjax.errors import UserError, unknown
from eegjax.results.external import UNNAMED
from eegjax.results.metrics import METRICS
from eegjax.sweeps.external.cells import Rows, is_score, score_in
from eegjax.sweeps.external.headings import (
    CONDITIONS,
    IDENTIFIER,
    METHOD,
    METRIC,
    REPEAT,
    SUBJECT,
    SUMMARY,
    Heading,
    is_deviation,
    key,
    metric_in,
    read_heading,
)
from eegjax.wording import listing, series

_LAYOUT = "Give it a column named subject, and one named accuracy or one for each method."


@dataclass(frozen=True)
class Method:
    #: The name is empty if the table does not give one.
    name: str
    #: The scores are fractions, by metric and subject. A metric that no comparison goes by has none.
    scores: dict[str, dict[str, float]]
    #: The value of each column that has only one for this method, by the `key` of its heading.
    facts: dict[str, str]
    #: Each remark completes a sentence that begins with the name of the table.
    remarks: list[str]


def read_methods(rows: Rows, wanted: Mapping[str, str]) -> list[Method]:
    """Reads the methods of each data set in the table.

    `wanted` keeps only the rows with these values in these columns.
    """
    table, title = _table(rows)
    for heading, value in wanted.items():
        column = _column(table, re.escape(key(heading)))
        if column is None:
            raise unknown("column", heading, table.columns)
        if (kept := table[column].map(_plain) == _plain(value)).sum() == 0:
            raise unknown(column, value, table[column].unique())
        table = table[kept]
    dataset = _column(table, "dataset")
    parts = [part for _, part in table.groupby(dataset, sort=False)] if dataset else [table]
    methods = [method for part in parts for method in _methods(part, metric_in(title) or UNNAMED)]
    if not methods:
        raise UserError(f"it holds no test scores. {_LAYOUT}")
    return methods


def _table(rows: Rows) -> tuple[pd.DataFrame, str]:
    """Returns the rows of single subjects, with their column named `subject`, and the text above the headings."""
    full = [index for index, row in enumerate(rows) if len(row) > 1]
    if not full:
        raise UserError(f"it holds no subjects with scores. {_LAYOUT}")
    width = Counter(len(rows[index]) for index in reversed(full)).most_common(1)[0][0]
    full.sort(key=lambda index: len(rows[index]) < width)  # a narrower row is rather a title
    top = next((index for index in full if any(SUBJECT.fullmatch(key(cell)) for cell in rows[index])), full[0])
    title, header, body = " ".join(cell for row in rows[:top] for cell in row), rows[top], rows[top + 1 :]
    if len(header) == 2 and is_score(header[1]) and header[1] != "0" and not SUBJECT.fullmatch(key(header[0])):
        header, body = ["subject", UNNAMED], rows[top:]
    body = [row for row in body if row != header and sum(map(bool, row)) > 1 and not re.match(r"#\s", row[0])]
    body = [row for row in body if any(map(key, row))]  # a row of units has nothing but percent signs
    if wide := [row for row in body if len(row) > len(header)]:
        raise UserError(
            f"the row '{listing(wide[0], 6)}' has more cells than there are headings. Give each column a heading, and "
            "quote cells that hold commas."
        )
    header = [re.sub(r"^(Unnamed: \d+|index)$", "", name) for name in header]  # as pandas heads an index
    header, *body = _by_subject([header, *(row + [""] * (len(header) - len(row)) for row in body)])
    for heading in (heading for heading, count in Counter(header).items() if count > 1 and heading):
        if not is_deviation(heading):
            raise UserError(f"two columns are named '{heading}'. Give each its own name, as in 'CSP accuracy'.")
    table = pd.DataFrame(body, columns=header, dtype=object)
    subject = table.iloc[:, place := _subject_column(table)].map(_plain)
    table = table.loc[:, [index != place and bool(name) for index, name in enumerate(header)]]
    table = table.loc[:, ~table.columns.duplicated()].assign(subject=subject)
    names = [name for name in table if name == "subject" or REPEAT.fullmatch(key(name)) or METHOD.fullmatch(key(name))]
    table = table[~table[names].map(lambda cell: bool(SUMMARY.fullmatch(key(cell)))).any(axis=1)]
    table = table[(table["subject"] != "")[::-1].cummax()[::-1]]  # a closing row may have no name
    return table, title


def _by_subject(rows: Rows) -> Rows:
    """Transposes a table that has a column for each subject, and leaves any other as it is."""
    corner, *headings = rows[0]
    numbered = [re.fullmatch(r"(\D*)\d+", name) for name in headings if not SUMMARY.match(key(name))]
    alike = len(numbered) > 2 and all(numbered) and len({match and match[1] for match in numbered}) == 1
    named = not any(re.fullmatch(r"\D{0,8}\d+", row[0]) for row in rows[1:2])
    if alike and (METHOD.fullmatch(key(corner)) or named) and not REPEAT.fullmatch(key(headings[0])):
        return [list(column) for column in zip(["subject", *headings], *rows[1:], strict=True)]
    return rows


def _subject_column(table: pd.DataFrame) -> int:
    keys = [key(heading) for heading in table.columns]
    for pattern in (SUBJECT, IDENTIFIER):
        if found := [index for index, each in enumerate(keys) if pattern.fullmatch(each)]:
            return found[0]
    first = table.iloc[:, 0]
    counted = first.tolist()[:3] == ["1", "2", "3"]
    otherwise_named = METHOD.fullmatch(keys[0]) or REPEAT.fullmatch(keys[0]) or keys[0] == "rank"
    if not otherwise_named and (counted or not keys[0] or not first.map(is_score).any()):
        return 0
    raise UserError(f"none of its columns ({listing(table.columns, 6)}) names the subjects. {_LAYOUT}")


def _methods(table: pd.DataFrame, unnamed: str) -> Iterator[Method]:
    """Yields the methods in the rows of one data set."""
    method, metric = _column(table, METHOD.pattern), _column(table, METRIC.pattern)
    repeats = [name for name in table if REPEAT.fullmatch(key(name)) and not key(name)[-1].isdigit()]
    if not method and (run := _column(table, "run")) and not table[run].str.match(r"(?i)(run)?[\W_]*\d").all():
        method = repeats.pop(repeats.index(run))
    for name in filter(None, ["subject", method]):
        if (table[name] == "").any():
            raise UserError(f"some rows have no {name}. Fill it in on every row, without merged cells.")
    keys = ["subject", *filter(None, [method, metric]), *repeats]
    columns, remarks = _score_columns(table.drop(columns=keys))
    conditions = _conditions(table.drop(columns=list(columns)), keys)
    if table.duplicated([*keys, *conditions]).any():
        remarks.append("has several rows for a subject, which no column tells apart. They were averaged.")

    labels = [table[method].groupby(table[method].str.casefold()).transform("first")] if method else []
    labels += [f"{name}=" + table[name].map(_plain) for name in conditions]
    for label, rows in table.groupby(labels or [pd.Series("", table.index)], sort=False):
        facts = {key(name): _plain(rows[name].iloc[0]) for name in rows if rows[name].nunique() == 1}
        found: dict[str, dict[str, list[pd.Series]]] = {}
        for name, heading in columns.items():
            own = found.setdefault("" if REPEAT.fullmatch(key(heading.method)) else heading.method, {})
            for said, part in rows.groupby(metric, sort=False) if metric else [("", rows)]:
                named = heading.metric if heading.metric not in (None, UNNAMED) else metric_in(said) or said or unnamed
                own.setdefault(str(named), []).append(_means(part, name, str(named), repeats))
        for name, by_metric in found.items():
            scores = {
                each: pd.concat(parts, axis=1).mean(axis=1).dropna().to_dict() for each, parts in by_metric.items()
            }
            if scores := {each: own for each, own in scores.items() if own or each not in (*METRICS, UNNAMED)}:
                yield Method(" ".join(filter(None, [name, *label])), scores, facts, remarks)


def _score_columns(table: pd.DataFrame) -> tuple[dict[str, Heading], list[str]]:
    """Finds the columns that hold test scores, and remarks on numeric ones that were left out.

    Beside a column that is named after a metric alone, no other column is a method.
    """
    numeric = [name for name in table if table[name].map(is_score).any() and key(name) != "dataset"]
    headings = {name: heading for name in numeric if (heading := read_heading(name))}
    if plain := {name: heading for name, heading in headings.items() if heading.metric and not heading.method}:
        if any(name.startswith("score_") for name in plain):  # MOABB repeats the first of these as `score`
            plain.pop("score", None)
        if twice := [metric for metric, count in Counter(h.metric for h in plain.values()).items() if count > 1]:
            same = series(f"'{name}'" for name, heading in plain.items() if heading.metric == twice[0])
            raise UserError(f"{same} name the same score. Keep one, or name each method, as in 'CSP accuracy'.")
        return plain, []
    methods = {name: h for name, h in headings.items() if h.method and not SUMMARY.fullmatch(key(name))} or headings
    others = [name for name in numeric if name not in methods and not (is_deviation(name) or SUMMARY.match(key(name)))]
    remark = f"has columns that were not taken for test scores: {series(others)}. If one is, head it accuracy:NAME."
    return methods, [remark] if others else []


def _conditions(table: pd.DataFrame, keys: list[str]) -> list[str]:
    """Finds the columns whose values make entries of their own: the known ones, and any that tell like rows apart."""
    found = [name for name in table if key(name) in CONDITIONS and table[name].nunique() > 1]
    for name in table.columns.drop([*keys, *found]):
        shared = 2 * table[name].nunique() <= len(table) and not is_deviation(name)
        if shared and table.groupby([*keys, *found])[name].nunique().max() > 1:
            found.append(name)
    return found


def _means(rows: pd.DataFrame, column: str, metric: str, repeats: list[str]) -> pd.Series:
    """Returns each subject's mean score, with folds averaged first, as in a run."""
    if metric not in (*METRICS, UNNAMED):
        return pd.Series(dtype=float)
    scores = _fractions(rows[column].set_axis(rows["subject"]), metric).set_axis(rows.index)
    others = [name for name in repeats if "fold" not in key(name)]
    by_repeat = scores.groupby([rows[name] for name in ("subject", *others)], sort=False).mean()
    return by_repeat.groupby("subject", sort=False).mean()


def _fractions(cells: pd.Series, metric: str) -> pd.Series:
    def refuse(wrong: pd.Series, remedy: str) -> None:
        if wrong.any():
            subject, cell = next(cells[wrong.to_numpy()].items())
            raise UserError(f"subject {subject} has '{cell}' under '{cells.name}'. {remedy}")

    refuse(cells.map(lambda cell: score_in(cell) is None), "Write a score such as 0.782 or 78.2, or leave it empty.")
    scores, bare = cells.map(score_in).astype(float), ~cells.str.contains("%").astype(bool)
    if (bare & (scores.abs() > 1)).any():
        if metric != "kappa":
            refuse(
                bare & (scores > 0) & (scores <= 1), "Others there exceed 1. Write all as fractions, or all in percent."
            )
        scores = scores.mask(bare, scores / 100)
    least = -1 if metric in ("kappa", UNNAMED) else 0
    refuse((scores > 1) | (scores < least), "That is no score. Mend it, or leave out the column.")
    return scores


def _column(table: pd.DataFrame, pattern: str) -> str | None:
    return next((name for name in table if re.fullmatch(pattern, key(name))), None)


def _plain(cell: str) -> str:
    """Removes the `.0` from a name that is a whole number and has passed through a float."""
    return re.sub(r"^(\d+)[.,]0+$", r"\1", cell)
