"""Writes the sentences and tables that compare like with like: along a sweep's curves, and within its backbones."""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass
from typing import NamedTuple
from weakref import WeakKeyDictionary

import pandas as pd

from eegjax.report.blocks import Column, Table
from eegjax.report.metric_names import heading
from eegjax.report.topics.curves import curve_name, line_name, other_settings, point_header, point_names
from eegjax.report.topics.sweep import roughly, size_in_points, verdict_caption, wilcoxon_column
from eegjax.results.contrasts import Contrast, along, within_backbones
from eegjax.results.curves import CALIBRATION, CHANNELS, TRAIN_TRIALS, WINDOW, Curve, curves_of
from eegjax.results.metrics import METRICS
from eegjax.results.power import POWER
from eegjax.results.ranking import ATTENTION, MODEL, Ranking
from eegjax.results.statistics import BETTER, MIN_SUBJECTS, TOO_FEW, UNCLEAR, WORSE
from eegjax.wording import count, interval, number, p_value, points, series

#: For each key, this has the words for what is held equal, and the words around a list of its values.
_WORDS = {
    TRAIN_TRIALS: ("with the same training trials", "with {} trials per class"),
    CALIBRATION: ("with the same calibration trials", "with {} trials per class"),
    WINDOW: ("on the same window", "on {} s"),
    CHANNELS: ("on the same channels", "on the channels {}"),
    MODEL: ("in the same backbone", "in {}"),
}
_MOST_IN_A_SENTENCE = 4
_POWER = f"{POWER:.0%} power at the observed spread and the level that Holm's correction leaves"


class Row(NamedTuple):
    """A row has one contrast. `what` names the line or module that is compared, and `where` the point or backbone."""

    what: str
    where: str
    contrast: Contrast


@dataclass(frozen=True, eq=False)
class Family:
    """A family has the contrasts that are corrected together, each at one value of `key`. `name` names their files."""

    name: str
    key: str
    against: str
    headers: tuple[str, str]
    rows: list[Row]

    @property
    def reference(self) -> str:
        return f"{self.against} {_WORDS[self.key][0]}"


#: This caches the families, because the verdict and the sections both ask, and exact rank tests take time.
_KNOWN: WeakKeyDictionary[Ranking, list[Family]] = WeakKeyDictionary()


def families_of(ranking: Ranking) -> list[Family]:
    """Returns the comparisons of like with like: one family for each curve, and one for modules."""
    if ranking not in _KNOWN:
        families = [*map(_curve_family, curves_of(ranking)), _module_family(ranking)]
        _KNOWN[ranking] = [family for family in families if family.rows]
    return _KNOWN[ranking]


def _curve_family(curve: Curve) -> Family:
    names = point_names(curve)
    places = {run: (line_name(line), names[at]) for line in curve.lines for at, run in line.runs.items()}
    rows = [Row(*places[contrast.run], contrast) for contrast in along(curve)]
    name, headers = f"{curve_name(curve)}-differences", ("Model", point_header(curve))
    return Family(name, curve.key, line_name(curve.lines[0]), headers, rows)


def _module_family(ranking: Ranking) -> Family:
    contrasts, rows = within_backbones(ranking), []
    plain = [contrast.against.settings for contrast in contrasts]
    for contrast in contrasts:
        own = {key: value for key, value in contrast.run.settings.items() if key not in ranking.choose}
        options = {key: value for key, value in own.items() if key not in contrast.against.settings}
        # What follows from the backbone, such as its own recipe, need not be named.
        same = [settings for settings in plain if settings[MODEL] == own[MODEL]]
        held = {key: value for key, value in own.items() if any(each.get(key, value) != value for each in same)}
        what = ", ".join([own[ATTENTION], *other_settings(options)])
        rows.append(Row(what, ", ".join([own[MODEL], *other_settings(held)]), contrast))
    rows.sort(key=lambda row: row.what)
    return Family("modules", MODEL, "no attention", ("Module", "Backbone"), rows)


def contrast_table(family: Family, metric: str) -> Table:
    data = pd.DataFrame(
        {"compared": what, "at": where, "run": contrast.run.name, "against": contrast.against.name}
        | asdict(contrast.difference)
        | {"verdict": contrast.difference.verdict}
        for what, where, contrast in family.rows
    )
    columns = [
        Column(family.headers[0], lambda row: row["compared"], numeric=False),
        Column(family.headers[1], lambda row: row["at"], numeric=family.key in (TRAIN_TRIALS, CALIBRATION)),
        Column("Difference (points)", lambda row: points(row["mean"])),
        Column("95% CI", lambda row: interval(row["low"], row["high"])),
        Column("Verdict", lambda row: row["verdict"], numeric=False),
        Column("Corrected p", lambda row: p_value(row["p_holm"])),
        *wilcoxon_column(data, detail=True),
        Column("Effect size", lambda row: number(row["effect_size"], "+z.2f"), detail=True),
        Column("Subjects better", lambda row: f"{row['n_better']} of {row['n_subjects']}", detail=True),
    ]
    caption = f"{heading(metric)} minus that of {family.reference}, by subject."
    if n_tested := data["p"].count():
        caption += verdict_caption(n_tested, bool(family.rows[0].contrast.run.record.people))
    if data["detectable"].notna().any():
        columns += [
            Column("Could show (points)", lambda row: size_in_points(row["detectable"]), detail=True),
            Column("Subjects for 1 point", lambda row: roughly(row["subjects_for_one_point"]), detail=True),
        ]
        caption += (
            " Without a clear difference, the table has the true one that these subjects could show, and about how "
            f"many subjects one point would take ({_POWER})."
        )
    return Table(family.name, caption, data, columns, n_names=2)


def contrast_answer(family: Family, metric: str, simulated: bool) -> str:
    sizes = sorted({row.contrast.difference.n_subjects for row in family.rows})
    subjects = count(sizes[-1], "simulated subject" if simulated else "subject")
    subjects = subjects if len(sizes) == 1 else f"{sizes[0]} to {subjects}"
    if sizes[-1] < MIN_SUBJECTS:
        return (
            f"Too few subjects to tell: the differences from {family.reference} are {_span(family.rows)} points of "
            f"{METRICS[metric]} on {subjects}, and a test needs at least {MIN_SUBJECTS}."
        )
    groups = defaultdict(list)
    for row in family.rows:
        if row.contrast.difference.verdict != TOO_FEW:
            groups[row.what].append(row)
    clear = [
        what for what, rows in groups.items() if any(r.contrast.difference.verdict in (BETTER, WORSE) for r in rows)
    ]
    clauses = [f"{what} is {_findings(family, groups[what])}" for what in clear[:_MOST_IN_A_SENTENCE]]
    if more := clear[_MOST_IN_A_SENTENCE:]:
        clauses.append(f"the table has the clear differences of {series(more, _MOST_IN_A_SENTENCE)}")
    if unclear := [what for what in groups if what not in clear]:
        verb, span = "shows" if len(unclear) == 1 else "show", _span([r for what in unclear for r in groups[what]])
        clauses.append(f"{series(unclear, _MOST_IN_A_SENTENCE)} {verb} no clear difference anywhere ({span} points)")
    answer = f"In {METRICS[metric]} across {subjects}, against {family.reference}: {'; '.join(clauses)}."
    return answer + _sensitivity(family.rows)


def _sensitivity(rows: Sequence[Row]) -> str:
    differences = [row.contrast.difference for row in rows if row.contrast.difference.verdict == UNCLEAR]
    if not (differences := [each for each in differences if not math.isnan(each.detectable)]):
        return ""
    shown = _range([each.detectable for each in differences], size_in_points)
    needed = _range([each.subjects_for_one_point for each in differences], roughly)
    return (
        f" Where no difference is clear, these subjects could have shown one of {shown} points, and one point would "
        f"take about {needed} subjects ({_POWER})."
    )


def _findings(family: Family, rows: Sequence[Row]) -> str:
    parts, left = [], len(rows)
    for verdict in (BETTER, WORSE):
        if own := [row for row in rows if row.contrast.difference.verdict == verdict]:
            places = (f"[{row.where}]" if "," in row.where else row.where for row in own)
            parts.append(f"{verdict} {_WORDS[family.key][1].format(series(places, 6))} ({_span(own)} points)")
            left -= len(own)
    return " and ".join(parts) + (", and not clearly different elsewhere" if left else "")


def _span(rows: Sequence[Row]) -> str:
    return _range([row.contrast.difference.mean for row in rows], points)


def _range(values: Sequence[float], show: Callable[[float], str]) -> str:
    return " to ".join(dict.fromkeys([show(min(values)), show(max(values))]))
