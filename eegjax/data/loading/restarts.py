"""Tells whether windows suffer from steps that lack the signal beside them."""

from dataclasses import replace

import numpy as np

from eegjax.data.loading.windows import Windows
from eegjax.data.recording import Recording
from eegjax.notes import Kind, Note
from eegjax.preprocess.filters import Filter, Notch
from eegjax.preprocess.step import Step
from eegjax.preprocess.steps import through

#: A window is spoiled if a restart changes it by more than this share of its own size. Ringing may be
#: larger, as training meets it too.
_MOST_CHANGE, _MOST_RINGING = 0.3, 0.5
_MOST_SECONDS = 30


def memory_of(steps: list[Step]) -> float:
    """Returns the seconds of past signal that the causal ones among these steps carry into a sample."""
    return sum(step.memory for step in steps if not step.looks_ahead)


def starts_from_rest(step: Step) -> bool:
    """Tells whether this is a causal filter that starts from zeros, so that an offset rings in it."""
    return isinstance(step, Filter | Notch) and step.causal and not step.settled


def bare_window_notes(recording: Recording, steps: list[Step], rate: float, trained_lead: float | None) -> list[Note]:
    """Notes epochs that are shorter than the reach of zero-phase filters, which had whole recordings in training."""
    reach = sum(step.memory for step in steps if step.looks_ahead)
    if trained_lead != np.inf or not recording.epoched or reach * rate <= recording.signal.shape[-1]:
        return []
    sentence = (
        f"The filters reach over {reach:.2g} s, and in training had the signal around each window. On these bare "
        "windows they can change the decisions. Pass the whole recording."
    )
    return [Note(Kind.PREPROCESSED_BY_WINDOW, sentence)]


def restart_faults(
    recording: Recording, windows: Windows, rows: list[int], steps: list[Step], rate: float, trained_lead: float | None
) -> list[str]:
    """Returns a fault if the windows are spoiled, which is tested on the window that is most at risk.

    `trained_lead` is the seconds of signal that a decoder's training windows had before them, and None in training.
    """
    leads, memory = windows.first - windows.segment[:, 0], memory_of(steps)
    if trained_lead is None or not recording.epoched:
        missing = 0.0 if any(map(starts_from_rest, steps)) and (leads < memory * rate).any() else None
    else:
        lacking = min(trained_lead, memory, _MOST_SECONDS) - leads.min(initial=2**30) / rate
        missing = lacking if lacking > 0.01 else None
    if missing is None:
        return []
    gain = np.broadcast_to(recording.gain, recording.signal.shape[-2])[rows, None]

    def signal(window: int, length: int) -> np.ndarray:
        whole, start = recording.signal, windows.segment[window, 0]
        return (whole[windows.event[window]] if recording.epoched else whole)[rows, start : start + length] * gain

    worst = max(np.flatnonzero(leads == leads.min()).tolist(), key=lambda window: np.abs(signal(window, 1)).max())
    x = signal(worst, leads[worst] + round(windows.seconds * rate)).astype(float)
    # The window's mirror image stands in for the signal before it. Whole seconds keep a resampler's grid in place.
    past = np.pad(x, [(0, 0), (round(np.ceil(missing) * rate), 0)], mode="reflect")
    calm = [replace(step, settled=True) if starts_from_rest(step) else step for step in steps]  # type: ignore[call-arg]
    restarted, running = through(steps, x), through(calm, past)
    length = max(round(restarted.shape[-1] * (1 - leads[worst] / x.shape[-1])), 1)
    restarted, running = restarted[:, -length:], running[:, -length:]
    if (
        np.mean((restarted - running) ** 2)
        <= (_MOST_CHANGE if missing else _MOST_RINGING) ** 2 * running.var(axis=-1).mean()
    ):
        return []
    if missing:
        return [
            "These windows lack the signal before them, which the causal preprocessing had in training, and are "
            "spoiled without it. Pass the whole recording, or for a live signal use decoder.stream"
        ]
    return [
        "The causal filters start from rest and ring on the signal's offset, which spoils windows near the start of "
        "an epoch or recording. Train with preprocess.settled=true"
    ]
