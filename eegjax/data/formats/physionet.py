"""What the events and channels in PhysioNet's EDF files of motor imagery mean."""

import re
from dataclasses import replace
from pathlib import Path

from eegjax.data.recording import Recording
from eegjax.errors import UserError

_HANDS, _LIMBS = ("left_hand", "right_hand"), ("hands", "feet")
#: What T1 and T2 mean in each imagery run.
PHYSIONET_RUNS = {4: _HANDS, 6: _LIMBS, 8: _HANDS, 10: _LIMBS, 12: _HANDS, 14: _LIMBS}


def physionet_recording(recording: Recording, path: Path) -> Recording:
    run = re.search(r"R(\d\d)$", path.stem, re.IGNORECASE)
    if run is None or int(run[1]) not in PHYSIONET_RUNS:
        raise UserError("its name does not tell which imagery run it is. Keep PhysioNet's names, as in S001R04.edf.")
    names = dict(zip(("T0", "T1", "T2"), ("rest", *PHYSIONET_RUNS[int(run[1])]), strict=True))
    return replace(
        recording,
        labels=tuple(names.get(label, label) for label in recording.labels),
        channels=tuple(name.upper().replace("Z", "z").replace("FP", "Fp") for name in recording.channels or ()),
    )
