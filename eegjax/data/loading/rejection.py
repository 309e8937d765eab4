"""Drops the trials whose amplitude reaches data.reject.

Cutting only measures each window. So the same files give the same rows under any filter, until this module drops some.
"""

from collections import Counter
from dataclasses import replace

import numpy as np
from jaxtyping import Bool, Float

from eegjax.data.datasets.sources import with_defaults
from eegjax.data.loading.windows import Windows, dropped_note, nearest
from eegjax.data.recording import Recording
from eegjax.data.settings import DataSettings
from eegjax.data.trials import SESSION, Trials, first_rows, group_numbers
from eegjax.errors import UserError
from eegjax.notes import Kind, Note
from eegjax.wording import listing

#: The High Gamma protocol judges these seconds, whatever window a model then uses.
HGD_REJECTION_WINDOW = (0.0, 4.0)


def recorded_peaks(
    recording: Recording, windows: Windows, rows: list[int], sfreq: float, span: tuple[float, float] | None
) -> Float[np.ndarray, "window row"]:
    """Returns each row's largest absolute value in microvolts, in each window or else in this `span` from its cue."""
    first = nearest(windows.cue + span[0] * sfreq) if span else windows.first
    length = round((span[1] - span[0] if span else windows.seconds) * sfreq)
    gain, peaks = np.broadcast_to(recording.gain, recording.signal.shape[-2])[rows, None], []
    for event, begin in zip(windows.event, first, strict=True):
        signal = recording.signal[event] if recording.epoched else recording.signal
        peaks.append(np.abs(signal[rows, max(begin, 0) : max(begin + length, 0)] * gain).max(axis=1, initial=0))
    return np.reshape(peaks, (len(first), len(rows)))


def filtered_peaks(x: Float[np.ndarray, "*window band row time"]) -> Float[np.ndarray, "*window row"]:
    """Returns how far each row strays from its mean, at most and in any band."""
    mean = x.mean(axis=-1, dtype=float)
    return np.maximum(x.max(axis=-1) - mean, mean - x.min(axis=-1)).max(axis=-2)


def without_rejected(trials: Trials, data: DataSettings, needs_every_class: bool = True) -> Trials:
    """Drops the trials that reach data.reject, with a note. It refuses to drop a whole session or class."""
    limit = with_defaults(data).reject
    if not limit or not (rejected := trials.peak >= limit).any():
        return trials
    reason, sessions = f"reach {limit:g} µV", group_numbers(trials, *SESSION)
    if (emptied := ~np.isin(sessions, sessions[~rejected])).any():
        own = first_rows(sessions) == emptied.argmax()
        tags = {tag: getattr(trials, tag)[own][0] for tag in SESSION}
        whose = listing(f"{tag} {name}" for tag, name in tags.items() if name) or "the recording"
        raise UserError(f"All trials of {whose} {reason}{_blame(trials, own, limit)}")
    if needs_every_class and (lost := ~np.isin(trials.y, trials.y[~rejected])).any():
        own = trials.y == (label := trials.y[lost][0])
        raise UserError(f"All trials of the class {trials.classes[label]} {reason}{_blame(trials, own, limit)}")

    counts, totals = Counter(trials.subject[rejected].tolist()), Counter(trials.subject.tolist())
    shares = listing((f"{count} of subject {subject}" for subject, count in counts.items() if subject), 20)
    notes = [dropped_note(counts.total(), reason, shares)]
    for subject in (subject for subject, count in counts.items() if 2 * count > totals[subject]):
        own, whose = rejected & (trials.subject == subject), f" of subject {subject}" if subject else ""
        sentence = f"Most trials{whose} {reason}{_blame(trials, own, limit)}"
        notes.append(Note(Kind.MOSTLY_REJECTED, sentence, subject=subject, channel=_loudest(trials, own)[0]))
    return replace(trials.take(~rejected), notes=(*trials.notes, *notes))


def _loudest(trials: Trials, marks: Bool[np.ndarray, " trial"]) -> tuple[str, int]:
    """Returns the channel that has the peak of most of these trials, and of how many."""
    return Counter(trials.peak_channel[marks].tolist()).most_common(1)[0]


def _blame(trials: Trials, marks: Bool[np.ndarray, " trial"], limit: float) -> str:
    """Ends a sentence about rejected trials with the channel that is most to blame, and says what to do."""
    channel, count = _loudest(trials, marks)
    return (
        f", and {count} of these {marks.sum()} peak on {channel}. Mark that channel as bad in the files, leave it out "
        f"with data.channels, or raise data.reject above {limit:g}."
    )
