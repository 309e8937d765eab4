"""Reads the rate from time stamps, and finds the samples that never arrived.

A stamp is often the time of arrival, which comes late and in bursts, and then catches up. A loss differs from that in
one way: all later stamps stay late.
"""

import numpy as np
from jaxtyping import Float, Int

_USUAL_RATES = np.array([100, 120, 125, 128, 160, 200, 220, 240, 250, 256, 300, 400, 500, 512, 600, 1000, 1024, 1200])
_USUAL_RATES = np.concatenate([_USUAL_RATES, [2000, 2048, 2400, 2500, 4000, 4096, 4800, 5000, 8192, 10000, 16384]])
#: A device's clock and the computer's differ by less than this share.
_DRIFT = 0.005
#: Late stamps catch up within the first of these seconds, as a rule, and always within the second.
_NEAR, _FAR = 2.0, 10.0
#: Stamps that are later than the others by so many seconds belong to a stall.
_STALL = 0.05
#: Stamps are often rounded to a millisecond.
_ROUNDING = 0.0012


def ticks_per_second(stamps: Float[np.ndarray, " row"], rate: float | None) -> float | None:
    """Guesses how many units make a second, for stamps that name no unit.

    Returns None if they may count milliseconds or samples, and no `rate` tells which.
    """
    steps = np.diff(stamps)
    if not (rising := steps[steps > 0]).size:
        return None
    if np.mean(rising == 1) > 0.9 and np.mean(steps == 1) > 0.4 and abs(stamps[0]) < 1e11:
        return rate
    step = np.clip(steps, 0, max(np.percentile(steps, 99), np.median(rising))).mean()
    for ticks in (1, 1e3, 1e6, 1e9):  # Unix time shows its unit by its size, even if rows come only once a second.
        if 1e9 < stamps[0] / ticks < 3e9 and (step / ticks < 1.5 or (ticks == 1 and (stamps % 1).any())):
            return float(ticks)
    return float(1000 ** np.clip(np.floor(np.log10(10 * step) / 3) + 1, 0, 3))


def pause_seconds(seconds: Float[np.ndarray, " row"]) -> float:
    """Returns the longest step between stamps, in either direction, that is still jitter.

    It is longer for wireless amplifiers, which stamp samples in bursts.
    """
    steps = np.diff(seconds)
    step = float(np.median(steps[steps > 0]))
    return max(0.1 if np.mean(np.abs(steps - step) <= step / 2) > 0.95 else 0.5, 2 * step)


def sample_period(seconds: Float[np.ndarray, " row"], rate: float | None) -> float:
    """Estimates the seconds between two samples.

    Frequent losses at one rate can look like jitter at another, so `rate`, or else a usual one, decides.
    """
    steps = np.diff(seconds)
    steps = steps[np.abs(steps) <= max(pause_seconds(seconds), 0.5) * np.where(steps > 0, 1, 0.2)]
    joined = np.concatenate([[0], np.cumsum(steps)])
    overall = _fit(joined)[0]
    size = max(512, 4 * len(steps) // max(int(np.sum(steps > 0)), 1), round(_NEAR / overall))
    parts = np.array_split(joined, max(len(joined) // size, 1))
    estimates = [float(np.median([_fit(part)[0] for part in parts])), overall]
    estimates.append(_fit(np.cumsum(steps[steps <= max(_STALL, 3 * np.percentile(steps, 99))]))[0] or overall)
    if np.mean(even := np.abs(steps - np.median(steps)) <= 0.6 * np.median(steps)) > 0.8 and even[steps > 0].any():
        exact = np.percentile(np.abs(steps / steps[even].mean() - 1), 80) < 1e-3
        estimates.insert(0 if exact else 2, steps[even].mean())
    distances = [np.abs(period * (_USUAL_RATES if rate is None else rate) - 1).min() for period in estimates]
    return float(estimates[int(np.argmin(distances)) if min(distances) < _DRIFT else 0])


def lost_samples(seconds: Float[np.ndarray, " row"], period: float) -> Float[np.ndarray, " row"]:
    """Returns how many samples are missing before each row, from stamps that never start anew."""
    from scipy.ndimage import minimum_filter1d

    excess = np.diff(seconds, prepend=seconds[0] - period) - period
    late = seconds - seconds[0] - period * np.arange(len(seconds))
    near, far = (max(round(span / period), 8) for span in (_NEAR, _FAR))
    # Losses only ever make stamps later, so how far they fall back measures the jitter.
    floors = np.diff([late[start : start + near].min() for start in range(0, len(late) - near + 1, near)])
    wander = 3 * np.percentile(-floors[floors < 0], 80) if (floors < 0).any() else 0
    least = max(0.6 * period, _ROUNDING, -1.5 * np.percentile(excess, 0.2), wander)
    after = minimum_filter1d(late, far, origin=-(far // 2), mode="nearest")
    before = minimum_filter1d(late, far, origin=(far - 1) // 2, mode="nearest")
    rows = 1 + np.flatnonzero((excess[1:] > least) & (after[1:] - before[:-1] > least))
    lost, caught_up = np.zeros(len(seconds)), np.delete(excess, rows)
    jitter = np.percentile(caught_up[caught_up > least], 90) if (caught_up > least).any() else 0
    for row in rows[np.argsort(-excess[rows], kind="stable")]:
        span = slice(max(row - far, 0), row + far)
        left, right = np.split(late[span] - np.cumsum(lost[span]), [row - span.start])
        shift = right[:near].min() - left[-near:].min()
        if min(shift, right.min() - left.min()) > least and np.median(right[:near]) - np.median(left[-near:]) > least:
            lost[row] = min(shift, excess[row] + jitter)
    # The last stamps have had no time to catch up.
    lost[-near:][excess[-near:] <= 1.5 * excess[lost == 0].max()] = 0
    return np.where(lost > 0, np.maximum(np.round(lost / period), 1), 0)


def without_jitter(
    seconds: Float[np.ndarray, " row"], gaps: Int[np.ndarray, " gap"], period: float
) -> tuple[Float[np.ndarray, " row"], float]:
    """Fits a line to the stamps of each stretch between gaps, and returns the lines and their common slope."""
    parts = np.split(seconds, gaps)
    fits, weights = list(map(_fit, parts)), [len(part) ** 3.0 - len(part) for part in parts]
    period = float(np.average([slope for slope, _ in fits], weights=weights)) if any(weights) else period
    lines = []
    for part, (slope, first) in zip(parts, fits, strict=True):
        rows = np.arange(len(part))
        # A short stretch says little about the slope.
        lines.append(first + slope * rows + (period - slope) * (rows - rows.mean()) * (len(part) * period < _FAR))
    return np.concatenate(lines), period


def device_rate(period: float) -> float:
    """Returns the rate for a measured period, rounded to a usual or whole rate if one is close enough."""
    rate = 1 / period
    usual, whole = _USUAL_RATES[np.abs(_USUAL_RATES - rate).argmin()], round(rate)
    for nominal, tolerance in ((whole, 2e-5), (usual, _DRIFT), (whole, 1e-3)):
        if abs(rate / max(nominal, 1) - 1) < tolerance:
            return float(nominal)
    return round(rate, 3)


def _fit(seconds: Float[np.ndarray, " row"]) -> tuple[float, float]:
    """Fits a line to the stamps, and returns its slope and its first value. The stamps of a stall do not bend it."""
    if len(seconds) < 2:
        return 0.0, float(seconds[0])
    rows, used, since = np.arange(len(seconds)), np.ones(len(seconds), bool), seconds - seconds[0]
    for _ in range(4):
        centred = rows[used] - rows[used].mean()
        slope = centred @ since[used] / (centred @ centred)
        late = since - slope * rows
        offset, beyond = late[used].mean(), late - np.median(late)
        if np.array_equal(used, used := beyond <= max(_STALL, 8 * np.median(np.abs(beyond)))) or used.sum() < 2:
            break
    return float(slope), float(seconds[0] + offset)
