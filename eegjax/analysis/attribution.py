"""This module measures which electrodes, times and frequency bands a model's decisions rest on."""

from collections.abc import Callable
from functools import partial
from typing import Any, Literal, NamedTuple, get_args

import jax
import numpy as np
import pandas as pd
from jaxtyping import Array, Bool, Float, Int, Shaped

from eegjax.analysis.inputs import (
    Spans,
    electrodes,
    frequency_bins,
    labels,
    per_member,
    signals,
    span_name,
    time_samples,
)
from eegjax.data.trials import Trials
from eegjax.decoding.decoder import Decoder, TrainedMember
from eegjax.decoding.forward import Forward
from eegjax.errors import unknown
from eegjax.training.batches import in_batches

Method = Literal["gradient", "occlusion"]
Signals = Float[np.ndarray, "trial channel time"]
#: This has for each part the fall in each trial's score.
Falls = list[Float[np.ndarray, " trial"]]

#: The gradient is integrated at this many Gauss-Legendre points between a trial and its donor (see `importance`).
_PATH_POINTS = 6
_FADE_SECONDS = 0.25


class _Part(NamedTuple):
    by: str
    part: str
    start: float
    stop: float
    #: The share of each channel, sample or frequency bin that belongs to the part.
    mask: Shaped[np.ndarray, " position"]


def importance(
    decoder: Decoder,
    trials: Trials,
    method: Method = "occlusion",
    *,
    windows: int | Spans = 8,
    bands: Spans | None = None,
) -> pd.DataFrame:
    """Measures how much evidence for the true class each electrode, time window and frequency band carries.

    Each trial is paired with a donor of another class. Its score is its own class's logit minus that of the donor's
    class. "occlusion" replaces one part by the donor's and measures the score's fall. "gradient" shares the whole fall
    among the parts by integrated gradients (Sundararajan et al., ICML 2017). Zeros in place of a donor would make
    whatever is large look important.

    The frame has a row per member and part, with `method`, `by` (electrode, time or band), `part`, its `start` and
    `stop` in seconds or Hz, `importance`, the mean fall in log-odds, and its standard `error` over the pairs of trials.
    """
    if method not in get_args(Method):
        raise unknown("method", method, get_args(Method))
    x, y = signals(decoder, trials), labels(decoder, trials, least_classes=2)
    parts, one_hot = _parts(decoder, windows, bands), np.eye(len(decoder.classes), dtype=np.float32)
    own, donor = _pairs(y)
    x, towards_donor, contrast = x[own], x[donor] - x[own], one_hot[y[own]] - one_hot[y[donor]]

    def table(member: TrainedMember) -> pd.DataFrame:
        weights = jax.device_put((member.variables, member.scaler))

        def evaluate(function: Any, signal: Signals) -> np.ndarray:
            call = partial(function, decoder.apply, *weights)
            return in_batches(lambda rows: call(signal[rows], contrast[rows]), np.arange(len(x)))

        measure = _by_occlusion if method == "occlusion" else _by_gradient
        rows = pd.DataFrame(parts).drop(columns="mask")
        falls = np.reshape(measure(evaluate, x, towards_donor, parts), (len(parts), -1, 2)).mean(-1, float)
        return rows.assign(importance=falls.mean(1), error=pd.DataFrame(falls).sem(axis=1))

    frame = per_member(decoder, table)
    frame.insert(3, "method", method)
    return frame


def _by_occlusion(evaluate: Callable[..., np.ndarray], x: Signals, change: Signals, parts: list[_Part]) -> Falls:
    intact, spectrum = evaluate(_score, x), np.fft.rfft(change)

    def within(part: _Part) -> Signals:
        if part.by == "band":
            return np.fft.irfft(spectrum * part.mask, x.shape[-1])
        return change * (part.mask[:, None] if part.by == "electrode" else part.mask)

    return [intact - evaluate(_score, x + within(part)) for part in parts]


def _by_gradient(evaluate: Callable[..., np.ndarray], x: Signals, change: Signals, parts: list[_Part]) -> Falls:
    points, shares = (values.tolist() for values in np.polynomial.legendre.leggauss(_PATH_POINTS))
    slope = np.zeros_like(x)
    for point, share in zip(points, shares, strict=True):
        slope += share / 2 * evaluate(_slope, x + (point + 1) / 2 * change)
    fall = -slope * change
    # Parseval's theorem gives the same sum by frequency; all bins but the first and the Nyquist stand for two.
    by_bin = -(np.fft.rfft(slope).conj() * np.fft.rfft(change)).real.sum(1) / x.shape[-1]
    by_bin[:, 1 : (x.shape[-1] + 1) // 2] *= 2
    totals = {"electrode": fall.sum(2), "time": fall.sum(1), "band": by_bin}
    return [totals[part.by] @ part.mask for part in parts]


def _parts(decoder: Decoder, windows: int | Spans, bands: Spans | None) -> list[_Part]:
    names, grid = list(electrodes(decoder).values()), (decoder.layout.n_samples, decoder.sfreq)
    times = {span: _faded(mask, decoder.sfreq) for span, mask in time_samples(windows, *grid).items()}
    return [
        *(_Part("electrode", name, np.nan, np.nan, np.array(names) == name) for name in dict.fromkeys(names)),
        *(_Part("time", span_name(span, "s"), *span, mask) for span, mask in times.items()),
        *(_Part("band", span_name(span, "Hz"), *span, mask) for span, mask in frequency_bins(bands, *grid).items()),
    ]


def _faded(mask: Bool[np.ndarray, " time"], sfreq: float) -> Float[np.ndarray, " time"]:
    """Returns the mask with soft edges.

    A hard cut would click, and a filter bank would amplify that in its empty bands.
    """
    reach = int(min(_FADE_SECONDS * sfreq, mask.sum()) / 2)
    ramp = np.hanning(2 * reach + 1)
    return np.convolve(np.pad(mask, reach, mode="edge"), ramp / ramp.sum(), "valid").astype(np.float32)


def _pairs(y: Int[np.ndarray, " trial"]) -> Int[np.ndarray, "2 pair"]:
    """Returns the indices of trials and of their donors.

    Each pair occurs both ways, which cancels the swap's own effect.
    """
    random, uses, pairs = np.random.default_rng(0), np.zeros(len(y)), []
    for trial in random.permutation(len(y)):
        if not uses[trial]:
            others = random.permutation(np.flatnonzero(y != y[trial]))
            donor = others[uses[others].argmin()]
            uses[[trial, donor]] += 1
            pairs += [(trial, donor), (donor, trial)]
    return np.array(pairs).T


@partial(jax.jit, static_argnums=0)
def _score(
    forward: Forward, variables: Any, scaler: Any, x: Array, contrast: Float[Array, "batch class"]
) -> Float[Array, " batch"]:
    return (forward.member(variables, scaler, x) * contrast).sum(-1)


@partial(jax.jit, static_argnums=0)
def _slope(
    forward: Forward, variables: Any, scaler: Any, x: Array, contrast: Float[Array, "batch class"]
) -> Float[Array, "batch channel time"]:
    return jax.grad(lambda x: _score(forward, variables, scaler, x, contrast).sum())(x)
