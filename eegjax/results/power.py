"""Computes the power of a two-sided paired t test. An effect is the differences' mean over their deviation."""

import bisect
from functools import lru_cache

POWER = 0.8


@lru_cache(maxsize=1000)
def detectable_effect(n_subjects: int, level: float) -> float:
    """Returns the true effect that the test finds with the probability `POWER`."""
    from scipy import optimize

    beyond = 1.0
    while _power(beyond, n_subjects, level) < POWER:
        beyond *= 2
    return float(optimize.brentq(lambda effect: _power(effect, n_subjects, level) - POWER, 1e-6, beyond))


def subjects_needed(effect: float, level: float, least: int) -> int:
    """Returns the fewest subjects, from `least` on, with which the test has the power `POWER` for that effect."""
    if effect >= detectable_effect(least, level):  # the distribution cannot be evaluated for an enormous one
        return least
    enough = least
    while _power(effect, enough, level) < POWER:
        enough *= 2
    return bisect.bisect_left(range(enough), POWER, enough // 2, key=lambda n: _power(effect, n, level))


def _power(effect: float, n_subjects: int, level: float) -> float:
    """Returns the power, by the noncentral t. Its square is a noncentral F, which covers both tails at once."""
    from scipy import special

    critical = special.stdtrit(n_subjects - 1, level / 2)
    return float(1 - special.ncfdtr(1, n_subjects - 1, n_subjects * effect**2, critical**2))
