"""Opens the BrainVision files that MNE cannot open as they are: renamed ones, and some exports as text."""

import re
from pathlib import Path
from typing import Any

import mne
import numpy as np

from eegjax.data.encoding import decode_table
from eegjax.data.formats.readers import stem
from eegjax.data.recording import Request
from eegjax.errors import UserError


def brainvision_options(path: Path, request: Request, scratch: Path) -> dict[str, Any]:
    """Returns the arguments with which MNE reads this header's files. Text is converted into the folder `scratch`."""
    text, _ = decode_table(path.read_bytes().partition(b"[Comment]")[0])
    header = {key.lower(): value.strip() for key, value in re.findall(r"(?m)^(\w+) *=(.*)$", text)}
    overrides: dict[str, Any] = {}
    data, markers = (path.absolute().parent / header.get(key, "") for key in ("datafile", "markerfile"))
    for key, stated in (("data_fname", data), ("marker_fname", markers)):
        # A header keeps the old names when its files are renamed, or copied from those of another header.
        stale = not stated.exists() or stated.with_suffix(path.suffix).exists()
        if stale and (own := request.beside(path, [stem(path) + stated.suffix])) and own[0].name != stated.name:
            overrides[key] = own[0].absolute()
    by_channel, skipped = header.get("dataorientation") == "VECTORIZED", int(header.get("skipcolumns") or 0)
    if header.get("dataformat") == "ASCII" and (by_channel or skipped):
        with overrides.get("data_fname", data).open(encoding="latin-1") as lines:
            for _ in range(int(header.get("skiplines") or 0)):
                next(lines)
            rows = [np.array(line.replace(",", ".").split()[skipped:], "<f4") for line in lines if line.strip()]
        signal = np.stack(rows, axis=int(by_channel))
        if signal.shape[1] != int(header["numberofchannels"]):
            raise UserError(f"its data holds {signal.shape[1]} channels, unlike its header. Export it again.")
        signal.tofile(converted := scratch / "converted")
        overrides |= {"data_fname": converted, "data_format": "BINARY", "binary_format": "IEEE_FLOAT_32"}
        overrides |= {"data_orientation": "MULTIPLEXED"}
    if overrides and not mne.utils.check_version("mne", "1.13"):
        raise UserError("its files were renamed or exported as text, which takes MNE 1.13: pip install 'mne>=1.13'.")
    return {"overrides": overrides} if overrides else {}
