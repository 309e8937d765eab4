"""This module formats numbers and lists for tables and sentences."""

import math
import unicodedata
from collections.abc import Iterable
from numbers import Real

MISSING = "–"


def printable(text: object) -> str:
    """Spells out control characters, so that a name cannot steer a terminal or break a table's row."""
    return "".join(ascii(char)[1:-1] if unicodedata.category(char) in ("Cc", "Cs") else char for char in str(text))


def number(value: float | None, spec: str = "z.3f") -> str:
    """Formats a number with a true minus sign, or gives a dash if it is missing."""
    return MISSING if _is_missing(value) else format(value, spec).replace("-", "−")


def percent(fraction: float | None, std: float | None = None) -> str:
    """Formats a fraction in percent, without the percent sign, as in `78.2` or `78.2 ± 0.6`."""
    if fraction is None or _is_missing(fraction):
        return MISSING
    return number(100 * fraction, ".1f") + ("" if _is_missing(std) else f" ± {percent(std)}")


def points(difference: float) -> str:
    """Formats a difference of fractions in percentage points, with its sign."""
    return number(100 * difference, "+z.1f").replace("+0.0", "0.0")


def interval(low: float, high: float) -> str:
    """Formats an interval of differences in percentage points, as in `−0.4 to +2.1`."""
    return MISSING if _is_missing(low) else f"{points(low)} to {points(high)}"


def span(low: float | None, high: float | None) -> str:
    """Formats an interval of scores in percent, as in `61.0 to 83.2`."""
    return MISSING if _is_missing(low) else f"{percent(low)} to {percent(high)}"


def p_value(p: float) -> str:
    """Formats a p value to three decimals, or as `< 0.001`."""
    return "< 0.001" if not _is_missing(p) and p < 0.001 else number(p)


def duration(seconds: float | None) -> str:
    """Formats a time in seconds, minutes or hours, whichever suits it."""
    if seconds is None or _is_missing(seconds):
        return MISSING
    if seconds < 120:
        return f"{seconds:.1f} s" if seconds < 10 else f"{seconds:.0f} s"
    return f"{seconds / 60:.1f} min" if seconds < 7200 else f"{seconds / 3600:.1f} h"


def count(n: int, noun: str) -> str:
    """Formats a count with its noun, as in `1 trial` or `2 trials`."""
    return f"{n} {noun}" + ("" if n == 1 else "s")


def listing(items: Iterable[object], limit: int = 12, last: str = ", ") -> str:
    """Joins the items as `a, b, c`, and replaces those after the first `limit` by their count."""
    names = [str(item) for item in items]
    if len(names) > limit:
        names, last = [*names[:limit], f"{len(names) - limit} more"], " and "
    return last.join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


def series(items: Iterable[object], limit: int = 8) -> str:
    """Joins the items as `a, b and c`, for use within a sentence."""
    return listing(items, limit, " and ")


def _is_missing(value: object) -> bool:
    return not isinstance(value, Real) or math.isnan(value)
