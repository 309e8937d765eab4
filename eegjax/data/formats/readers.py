"""Reading one file, by its ending and then by its content."""

import re
import zipfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from eegjax.data.formats.arrays import PICKLED, array_recordings
from eegjax.data.formats.competition import bnci_recordings, competition_recording, is_bnci, is_competition_gdf
from eegjax.data.formats.matlab import read_mat
from eegjax.data.formats.openbmi import is_openbmi, openbmi_recordings
from eegjax.data.formats.seed import seed_recordings
from eegjax.data.formats.tables import read_samples
from eegjax.data.recording import Recording
from eegjax.data.settings import DataSettings
from eegjax.errors import UserError
from eegjax.memory import REDUCE_FILE, require_memory

TABLES = (".csv", ".tsv", ".txt")
ENDINGS = (".npz", ".mat", ".edf", ".bdf", ".gdf", ".vhdr", ".set", ".fif", ".fif.gz", ".xdf", ".xdfz", *TABLES)
_HANDS, _LIMBS = ("left_hand", "right_hand"), ("hands", "feet")
#: What T1 and T2 mean in each imagery run of PhysioNet.
PHYSIONET_RUNS = {4: _HANDS, 6: _LIMBS, 8: _HANDS, 10: _LIMBS, 12: _HANDS, 14: _LIMBS}


def ending(path: Path) -> str:
    """The known ending in lower case, or ""."""
    return next((known for known in ENDINGS if path.name.lower().endswith(known)), "")


def stem(path: Path) -> str:
    return path.name[: -len(ending(path))] if ending(path) else path.stem


def read_file(
    path: Path, data: DataSettings, labelled: bool = True, usual_axes: tuple[str, ...] | None = None
) -> Iterator[Recording]:
    """The recordings in a file. Unless `labelled`, trials may lack labels; arrays then default to `usual_axes`."""
    kind = ending(path)
    if not kind:
        raise UserError(f"its format is not one that eegjax reads. Save it as one of {', '.join(ENDINGS)}.")
    if not path.stat().st_size:
        raise UserError("the file is empty. Copy, export or download it again.")
    if kind == ".npz":
        yield from array_recordings(read_npz(path), data, labelled, usual_axes)
    elif kind == ".mat":
        variables = read_mat(path)
        if data.name == "seed":
            yield from seed_recordings(variables, path, data, labelled)
        elif is_bnci(variables):
            yield from bnci_recordings(variables, path, data)
        elif is_openbmi(variables):
            yield from openbmi_recordings(variables, data)
        elif [name for name in variables if not name.startswith("__")] == ["classlabel"]:
            raise UserError(f"it holds only labels. Put {path.stem}.gdf, to which they belong, beside it.")
        else:
            yield from array_recordings(variables, data, labelled, usual_axes)
    elif kind in TABLES:
        yield read_samples(path, data, labelled)
    elif kind in (".xdf", ".xdfz"):
        from eegjax.data.formats.xdf import read_xdf

        yield read_xdf(path, data)
    else:
        from eegjax.data.formats.mne_files import read_mne_file

        recording = read_mne_file(path, kind, data)
        if kind == ".gdf" and is_competition_gdf(recording):
            recording = competition_recording(recording, path, data, labelled)
        yield _physionet(recording, path) if data.name in ("physionet", "PhysionetMI") else recording


def _physionet(recording: Recording, path: Path) -> Recording:
    run = re.search(r"R(\d\d)$", path.stem, re.IGNORECASE)
    if run is None or int(run[1]) not in PHYSIONET_RUNS:
        raise UserError("its name does not tell which imagery run it is. Keep PhysioNet's names, as in S001R04.edf.")
    names = dict(zip(("T0", "T1", "T2"), ("rest", *PHYSIONET_RUNS[int(run[1])]), strict=True))
    return replace(
        recording,
        labels=tuple(names.get(label, label) for label in recording.labels),
        channels=tuple(name.upper().replace("Z", "z").replace("FP", "Fp") for name in recording.channels or ()),
    )


def read_npz(path: Path) -> dict[str, Any]:
    with zipfile.ZipFile(path) as archive:
        require_memory(sum(member.file_size for member in archive.infolist()), "its arrays", REDUCE_FILE)
    variables = {}
    with np.load(path, allow_pickle=False) as arrays:
        for name in arrays.files:
            try:
                variables[name] = arrays[name]
            except ValueError as error:
                if "allow_pickle" not in str(error):
                    raise
                variables[name] = PICKLED
    return variables
