"""Reads a MATLAB file in the layout of a public data set or of a toolbox, or else as plain arrays."""

from collections.abc import Iterator
from pathlib import Path

from eegjax.data.formats.arrays import array_recordings
from eegjax.data.formats.berlin import berlin_recording, is_berlin
from eegjax.data.formats.biosig import biosig_recording
from eegjax.data.formats.competition import bnci_recordings, is_bnci
from eegjax.data.formats.eeglab import eeglab_recording, eeglab_struct
from eegjax.data.formats.fieldtrip import fieldtrip_recording, fieldtrip_struct
from eegjax.data.formats.matlab import read_mat
from eegjax.data.formats.openbmi import is_openbmi, openbmi_recordings
from eegjax.data.formats.seed import seed_recordings
from eegjax.data.recording import LAYOUT_KEYS, Recording, Request, without_use_for
from eegjax.errors import UserError


def read(path: Path, request: Request) -> Iterator[Recording]:
    variables, data = read_mat(path), request.data
    if data.name == "seed":
        return without_use_for(LAYOUT_KEYS, data, seed_recordings(variables, path, data, request.labelled))
    if is_bnci(variables):
        return without_use_for(LAYOUT_KEYS, data, bnci_recordings(variables, path, data))
    if is_openbmi(variables):
        return without_use_for(LAYOUT_KEYS, data, openbmi_recordings(variables, data))
    if [name for name in variables if not name.startswith("__")] == ["classlabel"]:
        raise UserError(f"it holds only labels. Put {path.stem}.gdf, to which they belong, beside it.")
    if (struct := fieldtrip_struct(variables, data.signal_key)) is not None:
        return iter([fieldtrip_recording(struct, variables, path, request)])
    if is_berlin(variables) and data.signal_key in (None, "cnt"):
        return without_use_for(("axes",), data, [berlin_recording(variables, path, request)])
    if (struct := eeglab_struct(variables, data)) is not None:
        return without_use_for(("axes",), data, [eeglab_recording(struct, path, request)])
    if (recording := biosig_recording(variables, path, request)) is not None:
        return without_use_for(("axes",), data, [recording])
    return array_recordings(variables, path, request)
