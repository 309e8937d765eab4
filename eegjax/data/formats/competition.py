"""Reads BCI Competition IV 2a and 2b, from the MATLAB files of BNCI Horizon or from the competition's GDF files."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from eegjax.data.formats.matlab import mat_variables, read_mat
from eegjax.data.recording import Recording, blaming
from eegjax.data.settings import DataSettings
from eegjax.errors import UserError
from eegjax.notes import Kind, Note

EOG = ("EOG1", "EOG2", "EOG3")
CHANNELS_2A = tuple("Fz FC3 FC1 FCz FC2 FC4 C5 C3 C1 Cz C2 C4 C6 CP3 CP1 CPz CP2 CP4 P1 Pz P2 POz".split())  # noqa: SIM905
CHANNELS_2B = ("C3", "Cz", "C4")
CLASSES = ("left_hand", "right_hand", "feet", "tongue")
CODES = {name: str(769 + i) for i, name in enumerate(CLASSES)}
HIDDEN_CUE, REJECTED, NEW_RUN = "783", "1023", "32766"
WINDOW = (0.0, 4.0)
GAP_SAMPLES = 100


def is_bnci(variables: Mapping[str, Any]) -> bool:
    """Tells whether a MATLAB file has the layout of BNCI Horizon."""
    return all(isinstance(run, Mapping) and {"X", "trial", "y", "fs"} <= set(run) for run in _structs(variables))


def bnci_recordings(variables: Mapping[str, Any], path: Path, data: DataSettings) -> Iterator[Recording]:
    """Yields a recording for each run of 2a, or each session of 2b.

    Runs without trials are calibration, and are skipped.
    """
    runs = [run for run in _structs(variables) if np.size(run["trial"])]
    evaluation = path.stem.upper().endswith("E")
    if data.name == "bcic2b" and len(runs) != (expected := 2 if evaluation else 3):
        raise UserError(f"it holds {len(runs)} sessions instead of {expected}. Download it again.")
    for number, run in enumerate(runs, 1):
        signal, starts, y = np.asarray(run["X"]).T, np.ravel(run["trial"]), np.ravel(run["y"]).astype(int)
        if len(signal) not in (25, 6):
            raise UserError("it is a BNCI file, but not of 2a or 2b. Set data.name to the data set's MOABB class.")
        is_2a = len(signal) == 25
        classes = CLASSES if is_2a else CLASSES[:2]
        if len(y) != len(starts) or not np.isin(y, range(1, len(classes) + 1)).all():
            raise UserError(f"run {number} has {len(starts)} trials, but its labels do not fit. Download it again.")
        missing = np.flatnonzero(np.diff(np.isnan(signal).all(axis=0), prepend=False, append=False))
        session = 1 + evaluation if is_2a else number + 3 * evaluation
        yield Recording(
            signal,
            float(run["fs"]),
            (CHANNELS_2A if is_2a else CHANNELS_2B) + EOG,
            tuple(classes[label - 1] for label in y),
            gain=data.microvolts(),
            # The files count from 1, and mark the start of a trial, which precedes the cue.
            onsets=starts.astype(int) - 1 + round((2 if is_2a else 3) * float(run["fs"])),
            classes=classes,
            window=WINDOW,
            aliases=CODES,
            gaps=tuple((start, stop) for start, stop in missing.reshape(-1, 2)),
            tags={"session": str(session), "run": str(number) if is_2a else "1"},
            notes=_kept(np.any(run.get("artifacts", 0))),
        )


def is_competition_gdf(recording: Recording) -> bool:
    """Tells by its channels whether a GDF file is one of 2a or 2b."""
    names = recording.channels or ()
    return (len(names) == 25 and names[:2] == ("Fz", "EEG-0")) or names[:4] == (*CHANNELS_2B, "EOG:ch01")


def competition_recording(recording: Recording, path: Path, data: DataSettings, labelled: bool) -> Recording:
    """Names channels and classes, fills in hidden labels, and cuts out the gaps between runs."""
    is_2a = len(recording.signal) == 25
    classes = CLASSES if is_2a else CLASSES[:2]
    names = {code: name for name, code in CODES.items()}
    labels = [names.get(label, label) for label in recording.labels]
    cues = [i for i, label in enumerate(labels) if label in (*classes, HIDDEN_CUE)]
    if HIDDEN_CUE in labels:
        for i, label in zip(cues, _true_labels(path, len(cues), classes, data, labelled), strict=True):
            labels[i] = label
    # The gap holds the range's minimum, which looks like data. Both sides of its marker are left out.
    seams = recording.onsets[[i for i, label in enumerate(labels) if label == NEW_RUN]].astype(int)
    gaps = tuple((seam - GAP_SAMPLES, seam + GAP_SAMPLES) for seam in seams if seam > 0)
    stretch = np.searchsorted(seams, recording.onsets, side="right")
    run = np.searchsorted(np.unique(stretch[cues]), stretch) + 1
    return replace(
        recording,
        channels=(CHANNELS_2A if is_2a else CHANNELS_2B) + EOG,
        labels=tuple(labels),
        classes=classes,
        window=WINDOW,
        aliases=CODES,
        gaps=gaps,
        tags={"run": run.astype(str)},
        notes=recording.notes + _kept(REJECTED in labels),
    )


def _kept(flagged: object) -> tuple[Note, ...]:
    return (Note(Kind.KEPT_ARTEFACTS, "Kept the trials that the competition flags as artefacts."),) if flagged else ()


def _structs(variables: Mapping[str, Any]) -> list[Any]:
    content = variables.get("data")
    return content if isinstance(content, list) and content else [content]


def _true_labels(path: Path, count: int, classes: tuple[str, ...], data: DataSettings, required: bool) -> list[str]:
    """Returns the classes of an evaluation file's cues, from the MATLAB file of the same name."""
    name = re.compile(re.escape(path.stem) + r"\.mat", re.IGNORECASE)
    folders = [path.parent, *([Path(data.path).expanduser()] if required and data.path else [])]
    candidates = (
        file for folder in folders for file in sorted(folder.rglob("*.[mM][aA][tT]")) if name.fullmatch(file.name)
    )
    for file in candidates:
        with blaming(file):
            if "classlabel" not in mat_variables(file):
                continue  # BNCI's recordings have the same names.
            y = np.ravel(read_mat(file)["classlabel"])
            if len(y) != count or not np.isin(y, range(1, len(classes) + 1)).all():
                raise UserError(
                    f"it holds {len(y)} labels from {y.min():g} to {y.max():g}, for {count} cues of {len(classes)} "
                    "classes. Use the label file that belongs to this recording."
                )
        return [classes[int(label) - 1] for label in y]
    if required:
        raise UserError(
            f"its classes are hidden, and the label file {path.stem}.mat (with 'classlabel') is missing. "
            "Download the true labels from https://www.bbci.de/competition/iv/results/ and put them beside it."
        )
    return [""] * count
