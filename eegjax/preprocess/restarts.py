"""Whether windows suffer from causal steps that start anew shortly before them."""

from dataclasses import replace

import numpy as np

from eegjax.data.recording import Recording
from eegjax.preprocess.filters import Filter, Notch
from eegjax.preprocess.step import Step
from eegjax.preprocess.steps import through
from eegjax.preprocess.windows import Windows

_STREAM = "For a live signal use decoder.stream, which keeps the filters running"
#: Of the window's own size.
_MOST_RINGING = 0.5


def memory_of(steps: list[Step]) -> float:
    """The seconds of past signal that the causal ones among these steps carry into a sample."""
    return sum(step.memory for step in steps if not step.looks_ahead)


def starts_from_rest(step: Step) -> bool:
    return isinstance(step, Filter | Notch) and step.causal and not step.settled


def is_about_restarts(note: str) -> bool:
    return _STREAM in note


def bare_notes(steps: list[Step], lead: float, trained_lead: float) -> list[str]:
    """The leads are the seconds of signal before a window, here and in training."""
    if lead >= min(trained_lead, memory_of(steps)) - 0.01:
        return []
    return [
        "These windows lack the signal before them, which the causal preprocessing had in training, so their "
        f"probabilities may be far off. {_STREAM}, or else pass the whole recording"
    ]


def ringing_notes(recording: Recording, windows: Windows, rows: list[int], steps: list[Step], rate: float) -> list[str]:
    """Tries the window that is most at risk with settled filters too."""
    leads = windows.first - windows.segment[:, 0]
    if not any(map(starts_from_rest, steps)) or not (leads < memory_of(steps) * rate).any():
        return []
    gain = np.broadcast_to(recording.gain, recording.signal.shape[-2])[rows, None]

    def signal(window: int, length: int) -> np.ndarray:
        whole, start = recording.signal, windows.segment[window, 0]
        return (whole[windows.event[window]] if recording.epoched else whole)[rows, start : start + length] * gain

    worst = max(np.flatnonzero(leads == leads.min()).tolist(), key=lambda window: np.abs(signal(window, 1)).max())
    x = signal(worst, leads[worst] + round(windows.seconds * rate)).astype(float)
    calm = [replace(step, settled=True) if starts_from_rest(step) else step for step in steps]  # type: ignore[call-arg]
    ringing, settled = through(steps, x), through(calm, x)
    window = np.s_[:, round(settled.shape[-1] * leads[worst] / x.shape[-1]) :]
    if np.mean((ringing - settled)[window] ** 2) <= _MOST_RINGING**2 * settled[window].var(axis=-1).mean():
        return []
    return [
        "The causal filters start from rest and ring on the signal's offset, which spoils windows near the start of "
        f"an epoch or recording. {_STREAM}, and train with preprocess.settled=true"
    ]
