"""Reads the preprocessed MATLAB files of SEED (Zheng and Lu 2015): one per session, with an array per film clip."""

import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from eegjax.data.formats.matlab import read_mat
from eegjax.data.recording import Recording, blaming
from eegjax.data.settings import DataSettings
from eegjax.errors import UserError

_ROWS = """FP1 FPZ FP2 AF3 AF4 F7 F5 F3 F1 FZ F2 F4 F6 F8 FT7 FC5 FC3 FC1 FCZ FC2 FC4 FC6 FT8 T7 C5 C3 C1 CZ C2 C4 C6 T8
TP7 CP5 CP3 CP1 CPZ CP2 CP4 CP6 TP8 P7 P5 P3 P1 PZ P2 P4 P6 P8 PO7 PO5 PO3 POZ PO4 PO6 PO8 CB1 O1 OZ O2 CB2"""
CHANNELS = tuple(_ROWS.split())
CLASSES = {-1: "negative", 0: "neutral", 1: "positive"}
SFREQ = 200.0


def seed_recordings(
    variables: Mapping[str, Any], path: Path, data: DataSettings, labelled: bool
) -> Iterator[Recording]:
    """Yields a recording for each film clip, with one event that lasts for all of it."""
    clips = {int(match[1]): x for name, x in variables.items() if (match := re.search(r"_eeg(\d+)$", name))}
    if not clips:
        raise UserError("it holds no arrays named like djc_eeg1. Point data.path to SEED's Preprocessed_EEG folder.")
    labels = _labels(path, labelled) or [""] * len(clips)
    if sorted(clips) != list(range(1, len(labels) + 1)):
        raise UserError(f"it holds the clips {sorted(clips)}, but label.mat labels {len(labels)}. Copy both again.")
    for number, label in enumerate(labels, 1):
        if len(signal := np.asarray(clips[number])) != len(CHANNELS):
            raise UserError(f"clip {number} has the shape {signal.shape}, not 62 channels by samples. Copy it again.")
        yield Recording(
            signal,
            SFREQ,
            CHANNELS,
            (label,),
            gain=data.microvolts(),
            onsets=np.zeros(1),
            durations=np.array([signal.shape[1]]),
            classes=tuple(CLASSES.values()),
            aliases={name: str(code) for code, name in CLASSES.items()},
            tags={"run": str(number)},
        )


def _labels(path: Path, required: bool) -> list[str] | None:
    file = next((file for file in path.parent.iterdir() if file.name.lower() == "label.mat"), None)
    if file is None:
        if required:
            raise UserError("label.mat is missing beside it. Copy it from SEED's Preprocessed_EEG folder.")
        return None
    with blaming(file.name):
        return [CLASSES[int(code)] for code in np.ravel(read_mat(file)["label"])]
