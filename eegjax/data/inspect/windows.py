"""Proposes where to cut a folder's trials: data.window, data.end_events and data.stride."""

from collections import defaultdict

import numpy as np

from eegjax.data.events.classes import is_wanted
from eegjax.data.events.cues import Schedule
from eegjax.data.inspect.survey import Proposal, Summary, Survey, schedules_of
from eegjax.data.inspect.typical_trial import TypicalTrial, typical_trials, varies
from eegjax.data.names import ordered
from eegjax.data.settings import DataSettings

_LONGEST_WINDOW = 4.0
#: An event that usually comes sooner after the cue is taken for an answer, and not for the end of a task.
_SHORTEST_TASK = 2.0


def timed_trials(summaries: list[Summary], data: DataSettings, label_key: str | None) -> list[TypicalTrial]:
    """Returns the typical trials around the cues that data.events names."""
    by_session: dict[str, list[Schedule]] = defaultdict(list)
    for summary in summaries:
        if summary.recording.sfreq or data.sfreq:
            by_session[summary.entry.session] += schedules_of([summary], label_key, data.sfreq)
    labels = {label for own in by_session.values() for each in own for label in each.labels.tolist()}
    return typical_trials(by_session, {label for label in labels if is_wanted(label, data)})


def propose_windows(found: Survey, data: DataSettings) -> Proposal:
    """Proposes the span that all stored trials have, or else windows that stay within the typical trials."""
    spans = set()
    for recording in (summary.recording for summary in found.summaries):
        if recording.epoched and (rate := recording.sfreq or data.sfreq):
            spans.add((recording.start, recording.start + recording.signal.shape[-1] / rate))
        elif recording.window:
            spans.add(recording.window)
    if spans and (start := max(span[0] for span in spans)) < (stop := min(span[1] for span in spans)):
        shared = float(np.ceil(1000 * start) / 1000), float(np.floor(1000 * stop) / 1000)
        return {"data.window": (shared, "The seconds that all trials have.")} if len(spans) > 1 else {}
    if not data.events or data.name != "files":
        return {}
    tasks = [trial for trial in found.trials if trial.end and np.median(trial.seconds) >= _SHORTEST_TASK]
    ends = {label for trial in tasks for label in trial.steps[trial.end or 0]}
    endless = [trial for trial in found.trials if not ends & trial.events]
    of_tasks = np.concatenate([[], *(trial.seconds for trial in tasks)])
    seconds = np.concatenate([of_tasks, *(trial.waits.sum(axis=1) for trial in endless)])
    length = np.clip(_reached(seconds, 10), 0.5, _LONGEST_WINDOW).item() if len(seconds) else _LONGEST_WINDOW
    if 4 * len(of_tasks) <= len(seconds) or not varies(of_tasks):
        return {"data.window": ((0.0, length), "A guess: seconds from the event.")}
    length, span = np.clip(_reached(seconds, 5), 1.0, 2.0).item(), f"{of_tasks.min():.1f} to {of_tasks.max():.1f} s"
    keys: Proposal = {
        "data.end_events": (ordered(ends), f"A guess: trials end {span} after the cue."),
        "data.window": ((0.0, length), "A guess: seconds from the event. Shorter trials are dropped."),
    }
    slides = data.window is None
    return keys | ({"data.stride": (length / 2, "The window slides on until its trial ends.")} if slides else {})


def _reached(seconds: np.ndarray, percent: int) -> float:
    """Returns the length, in half seconds, that all but this `percent` of the trials reach."""
    # A little is spared, as cues fall on whole samples.
    return float(np.floor(2 * np.percentile(seconds, percent, method="nearest") + 0.05) / 2)
