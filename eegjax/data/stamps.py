"""What time stamps say about the rate, and about samples that never arrived.

A stamp is often the time of arrival, which comes late and in bursts, and then catches up. A loss differs from that
in one way: all later stamps stay late.
"""

import numpy as np
from jaxtyping import Float, Int

_USUAL_RATES = np.array([100, 120, 125, 128, 160, 200, 220, 240, 250, 256, 300, 400, 500, 512, 600, 1000, 1024, 1200])
_USUAL_RATES = np.concatenate([_USUAL_RATES, [2000, 2048, 2400, 2500, 4000, 4096, 4800, 5000, 8192, 10000, 16384]])
#: A device's clock and the computer's differ by less than this share.
_DRIFT = 0.005
#: Late stamps catch up within the first of these seconds, as a rule, and always within the second.
_NEAR, _FAR = 2.0, 10.0
#: Stamps are often rounded to a millisecond.
_ROUNDING = 0.0012


def ticks_per_second(stamps: Float[np.ndarray, " row"], rate: float | None) -> float | None:
    """Of stamps that name no unit. None if they may count milliseconds or samples, and no `rate` tells which."""
    steps = np.diff(stamps)
    if not (rising := steps[steps > 0]).size:
        return None
    if np.mean(rising == 1) > 0.9 and np.mean(steps == 1) > 0.4 and abs(stamps[0]) < 1e11:
        return rate
    step = np.clip(steps, 0, max(np.percentile(steps, 99), np.median(rising))).mean()
    return float(1000 ** np.clip(np.floor(np.log10(10 * step) / 3) + 1, 0, 3))


def pause_seconds(seconds: Float[np.ndarray, " row"]) -> float:
    """A longer step, in either direction, is no jitter. Wireless amplifiers stamp samples in bursts."""
    steps = np.diff(seconds)
    step = float(np.median(steps[steps > 0]))
    return max(0.1 if np.mean(np.abs(steps - step) <= step / 2) > 0.95 else 0.5, 2 * step)


def sample_period(seconds: Float[np.ndarray, " row"], rate: float | None) -> float:
    """Frequent losses at one rate can look like jitter at another, so `rate`, or else a usual one, decides."""
    steps = np.diff(seconds)
    steps = steps[np.abs(steps) <= max(pause_seconds(seconds), 0.5) * np.where(steps > 0, 1, 0.2)]
    joined = np.concatenate([[0], np.cumsum(steps)])
    size = max(512, 4 * len(steps) // max(int(np.sum(steps > 0)), 1))
    estimates = [float(np.median([_slope(part) for part in np.array_split(joined, max(len(joined) // size, 1))]))]
    estimates.append(_slope(joined))
    if np.mean(even := np.abs(steps - np.median(steps)) <= 0.6 * np.median(steps)) > 0.8:
        estimates.insert(
            0 if np.percentile(np.abs(steps / steps[even].mean() - 1), 80) < 1e-3 else 2, steps[even].mean()
        )
    distances = [np.abs(period * (_USUAL_RATES if rate is None else rate) - 1).min() for period in estimates]
    return float(estimates[int(np.argmin(distances)) if min(distances) < _DRIFT else 0])


def lost_samples(seconds: Float[np.ndarray, " row"], period: float) -> Float[np.ndarray, " row"]:
    """How many are missing before each row, in stamps that never start anew."""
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
    lost = np.zeros(len(seconds))
    for row in rows[np.argsort(-excess[rows], kind="stable")]:
        span = slice(max(row - far, 0), row + far)
        left, right = np.split(late[span] - np.cumsum(lost[span]), [row - span.start])
        if (lasting := min(right.min() - left.min(), right[:near].min() - left[-near:].min())) > least:
            typical = np.median(right[:near]) - np.median(left[-near:])
            lost[row] = (
                min(right[:near].min() - left[-near:].min(), excess[row]) if min(lasting, typical) > least else 0
            )
    # The last stamps have had no time to catch up.
    lost[-near:][excess[-near:] <= 1.5 * excess[lost == 0].max()] = 0
    return np.where(lost > 0, np.maximum(np.round(lost / period), 1), 0)


def without_jitter(
    seconds: Float[np.ndarray, " row"], gaps: Int[np.ndarray, " gap"], period: float
) -> tuple[Float[np.ndarray, " row"], float]:
    """A straight line through each stretch between gaps, and their common slope."""
    parts = np.split(seconds, gaps)
    weights = [len(part) ** 3.0 - len(part) for part in parts]
    period = float(np.average([_slope(part) for part in parts], weights=weights)) if any(weights) else period
    lines = []
    for part in parts:
        slope = _slope(part) if len(part) * period > _FAR else period
        lines.append(part[0] + (part - part[0]).mean() + slope * (np.arange(len(part)) - (len(part) - 1) / 2))
    return np.concatenate(lines), period


def device_rate(period: float) -> float:
    rate = 1 / period
    usual, whole = _USUAL_RATES[np.abs(_USUAL_RATES - rate).argmin()], round(rate)
    for nominal, tolerance in ((whole, 1e-4), (usual, _DRIFT), (whole, 1e-3)):
        if abs(rate / max(nominal, 1) - 1) < tolerance:
            return float(nominal)
    return round(rate, 3)


def _slope(seconds: Float[np.ndarray, " row"]) -> float:
    rows = np.arange(len(seconds)) - (len(seconds) - 1) / 2
    return float(rows @ (seconds - seconds[0]) / (rows @ rows)) if len(seconds) > 1 else 0.0
