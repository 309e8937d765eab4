"""Names the events and channels in PhysioNet's EDF files of motor imagery."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from eegjax.data.recording import Recording
from eegjax.data.settings import DataSettings
from eegjax.errors import UserError

_HANDS, _LIMBS = ("left_hand", "right_hand"), ("hands", "feet")
#: These are the classes that T1 and T2 stand for in each imagery run.
PHYSIONET_RUNS = {4: _HANDS, 6: _LIMBS, 8: _HANDS, 10: _LIMBS, 12: _HANDS, 14: _LIMBS}
#: Run 1 is a minute of rest without cues. It gets an event of this name every so many seconds.
BASELINE_RUN, BASELINE_EVENT, _BASELINE_SECONDS = 1, "eyes_open", 3


def physionet_runs(data: DataSettings) -> list[int]:
    """Returns the runs that may hold `data.events`. The baseline is among them only if the events name it."""
    events = {name for group in data.events or () for name in ((group,) if isinstance(group, str) else group)}
    baseline, cued = [BASELINE_RUN] if BASELINE_EVENT in events else [], events - {BASELINE_EVENT}
    if events and cued <= {*_HANDS, *_LIMBS}:
        return baseline + [run for run, names in PHYSIONET_RUNS.items() if cued.intersection(names)]
    return [*baseline, *PHYSIONET_RUNS]


def physionet_recording(recording: Recording, path: Path) -> Recording:
    """Renames the events after the classes of the file's run, and gives the channels their usual spelling."""
    run = re.search(r"R(\d\d)$", path.stem, re.IGNORECASE)
    if run is None or int(run[1]) not in (BASELINE_RUN, *PHYSIONET_RUNS):
        raise UserError("its name does not tell which imagery run it is. Keep PhysioNet's names, as in S001R04.edf.")
    channels = tuple(name.upper().replace("Z", "z").replace("FP", "Fp") for name in recording.channels or ())
    if int(run[1]) == BASELINE_RUN:
        step = _BASELINE_SECONDS * (recording.sfreq or 1)
        onsets = step * np.arange(recording.signal.shape[-1] // step)
        labels = (BASELINE_EVENT,) * len(onsets)
        return replace(recording, channels=channels, labels=labels, onsets=onsets, durations=np.full_like(onsets, step))
    names = dict(zip(("T0", "T1", "T2"), ("rest", *PHYSIONET_RUNS[int(run[1])]), strict=True))
    return replace(recording, channels=channels, labels=tuple(names.get(label, label) for label in recording.labels))
