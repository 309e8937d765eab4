"""Reads the heading of a column in a table of scores."""

import re
from typing import NamedTuple

from eegjax.results.external import MARK, UNNAMED
from eegjax.results.metrics import SCORES


def _words(pattern: str) -> re.Pattern[str]:
    """Compiles a pattern that finds its words in `test_acc`, `Test acc` and `testAcc`. A space stands for any joint."""
    start, joint = r"(?:(?<![^\W_])|(?<=[a-z])(?=[A-Z]))", r"[\s_.-]*"
    return re.compile(rf"{start}(?i:{pattern.replace(' ', joint)})(?![^\W_])")


# These match a whole `key`.
SUBJECT = re.compile(
    r"(subj?|subjects?|participants?|patients?|person|user|proband|sujet|sujeto)(id|no|nr|number|name)?"
)
IDENTIFIER = re.compile(r"[sp]?id|s")
METHOD = re.compile(r"(pipeline|model|method|algorithm|classifier|decoder|network|approach)s?(name)?")
REPEAT = re.compile(r"(test|cv)?(session|ses|seed|fold|run|repeat|repetition|permutation)(id|no|nr|number|\d+)?")
METRIC = re.compile(r"metric|measure|scoring")
#: Rows that differ in these are never averaged.
CONDITIONS = ("datasize", "evaluation", "paradigm")
SUMMARY = re.compile(
    r"((grand|overall)?(mean|avg|ave|average|median)|std?|sd|stdev|stddev|sem|standarddeviation|total|overall|sum"
    r"|min|max|count|pvalue)+"
)

# The first that is found counts.
_METRICS = {
    "average precision": _words("pr auc|auc pr|auprc|average precision"),
    "balanced_accuracy": _words("bal(anced)? acc(uracy)?|b acc|bca|bac"),
    "roc_auc": _words("roc auc|auc roc|auroc|auc|roc"),
    "kappa": _words("(cohen['’]?s? )?(kappa|κ)"),
    "accuracy": _words("acc|accuracy|accuracies"),
    **{name: _words(name) for name in ("f1", "precision", "recall", "sensitivity", "specificity", "mcc", "itr")},
    "error": _words("err(or)?( rate)?"),
    "loss": _words("loss"),
    UNNAMED: _words("scores?|value|result|performance"),
}
_FILLER = _words("test|mean|avg|average|macro|scores?|classification|(in )?percent|pct")
_DEVIATION = _words("std|sd|stdev|stddev|sem|deviation|ci|chance|threshold")
# T-TIME is a method.
_NO_TEST_SCORE = _words(
    r"train|training|val|valid|validation|ensemble(?=_)|seconds|age|samples|trials|channels|rank|p value|epochs?"
    r"|^time|(?-i:[Tt]ime)|diff|difference|data size|(?<!.)n(?=_|$)"
)


class Heading(NamedTuple):
    #: This is empty if the rows name the methods, and the column does not.
    method: str
    metric: str | None


def key(text: str) -> str:
    return re.sub(r"[\W_]", "", text).casefold()


def metric_in(text: str) -> str | None:
    return next((metric for metric, pattern in _METRICS.items() if pattern.search(text)), None)


def is_deviation(heading: str) -> bool:
    """Tells whether a column holds deviations or thresholds. One that is headed `Accuracy ± SD` holds scores."""
    return bool(_DEVIATION.search(_without_deviation(heading)))


def read_heading(heading: str) -> Heading | None:
    """Finds the method and metric in a heading such as `CSP accuracy (%)`. It returns None if that is no test score."""
    metric, colon, run = heading.partition(":")
    if colon and metric in SCORES:  # a sweep's own table, in which a run may have any name
        return Heading(run.removesuffix(MARK), metric)
    if is_deviation(heading) or _NO_TEST_SCORE.search(heading) or key(heading) in CONDITIONS:
        return None
    named, rest = metric_in(heading), _without_deviation(heading)
    rest = _FILLER.sub("", _METRICS[named].sub("", rest) if named else rest)
    return Heading(re.sub(r"(\bin )?%|[(\[（][\s%％,]*[)\]）]", "", rest).strip(" _.,:/-"), named)


def _without_deviation(heading: str) -> str:
    return re.sub(r"(?i)(±|\+/?-)\s*(sd|std|sem)\b|(?<=[a-z] )\((sd|std)\)", "", heading)
