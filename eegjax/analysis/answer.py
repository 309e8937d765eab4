"""Says in plain words whether each subject is decodable and from what, as far as the evidence holds."""

from collections.abc import Sequence
from statistics import NormalDist

import numpy as np
import pandas as pd
from scipy.stats import binom

from eegjax.analysis.findings import Findings
from eegjax.analysis.inputs import span_name
from eegjax.results.metrics import ALPHA
from eegjax.results.record import EVERYBODY
from eegjax.wording import number, series

#: A part counts among the important ones from this share of the largest importance.
_NEAR_TOP = 0.6
#: If more parts than these are important, the decisions rest on no particular one.
_MOST = {"band": 2, "electrode": 3, "time": 4}
_LEVEL = 0.01
_MOST_SUBJECTS = 3


def outstanding(found: Findings, by: str) -> pd.DataFrame:
    """Returns the parts that are clearly more important than the others. Nothing is, unless the subject is decodable.

    Each must exceed the others' mean at the 1% level, with Bonferroni's correction for the number of parts.
    """
    if not found.is_decodable or found.importance.empty:
        return pd.DataFrame(columns=["start", "stop"])
    rows = found.importance.query("method == 'occlusion' and by == @by")
    parts = rows.groupby("part", sort=False)[["start", "stop", "importance", "error"]].mean()
    is_top = parts["importance"] >= _NEAR_TOP * parts["importance"].max()
    # Seeds share their trials, but folds do not.
    error = parts["error"] / np.sqrt(len(rows[["subject", "fold"]].drop_duplicates()))
    margin = NormalDist().inv_cdf(1 - _LEVEL / len(parts)) * error
    is_clear = parts["importance"] - margin > max(parts["importance"][~is_top].mean(), 0)
    return parts[is_top & is_clear & (is_top.sum() <= min(_MOST[by], len(parts) - 1))]


def source_of(found: Findings) -> str:
    """Returns words such as `from 8–13 Hz near C4, 1–2 s after the cue`, or "" if nothing stands out."""
    bands, electrodes, times = (outstanding(found, by) for by in _MOST)
    where = [f"from {_spans(bands, 'Hz')}"] * (not bands.empty) + [f"near {series(electrodes.index)}"] * (
        not electrodes.empty
    )
    when = f"{_spans(times[['start', 'stop']] + found.window_start, 's')} after the cue"
    return ", ".join(filter(None, [" ".join(where), "" if times.empty or found.slides else when]))


def _spans(parts: pd.DataFrame, unit: str) -> str:
    """Names the parts, with neighbours joined."""
    joined = parts.groupby((~np.isclose(parts["start"].astype(float), parts["stop"].astype(float).shift())).cumsum())
    return series(span_name((own["start"].min(), own["stop"].max()), unit) for _, own in joined)


def answer(findings: Sequence[Findings]) -> str:
    """Gives each decodable subject a sentence, or only the best if they are many."""
    good = [found for found in findings if found.is_decodable]
    untested = [found.subject for found in findings if found.is_decodable is None]
    weak = [found.subject for found in findings if found.is_decodable is False]
    if len(good) > _MOST_SUBJECTS:
        low, high = (_score(pick(found.score for found in good)) for pick in (min, max))
        sentences = [f"{_are([found.subject for found in good])} decodable ({low} to {high})."]
        if source := source_of(best := max(good, key=lambda found: found.score)):
            sentences.append(f"The best, subject {best.subject}, is decoded {source}.")
    else:
        sentences = [
            ", ".join(filter(None, [f"{_are([found.subject])} decodable ({_score(found.score)})", source_of(found)]))
            + "."
            for found in good
        ]
    if weak:
        sentences.append(f"{_are(weak)} not{'' if good else ' decodable'}.")
    if good and binom.sf(len(good) - 1, len(good) + len(weak), ALPHA) > ALPHA + 1e-9 and not any(map(source_of, good)):
        sentences.append("Among so many subjects, that could be luck.")
    if untested:
        sentences.append(f"{_are(untested)} not tested against chance.")
    return " ".join(sentences)


def _are(subjects: list[str]) -> str:
    if subjects == [EVERYBODY]:
        return "The people's class is"
    return f"Subject {subjects[0]} is" if len(subjects) == 1 else f"Subjects {series(subjects)} are"


def _score(fraction: float) -> str:
    return f"{number(100 * fraction, '.0f')}%"
