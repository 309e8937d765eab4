"""Rebuilds bad channels from the good ones."""

from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Float

if TYPE_CHECKING:
    import mne

#: The centre of the standard head, in metres.
_HEAD_CENTRE = (0.0, 0.0, 0.04)


def interpolation_weights(
    bad: tuple[str, ...], good: tuple[str, ...], positions: "mne.Info | None"
) -> Float[np.ndarray, "bad good"]:
    """Returns the weight of each good channel in each bad one.

    These are MNE's spherical splines for the channels that `positions` places, and else the mean of the good channels.
    """
    import mne

    weights = np.full((len(bad), len(good)), 1 / len(good))
    placed = positions["ch_names"] if positions else []
    if len(set(good) & set(placed)) < 2 or not set(bad) & set(placed):
        return weights
    # Interpolation is linear, so what it makes of an impulse on each channel is its matrix.
    impulses = mne.io.RawArray(np.eye(len(placed)), positions, verbose="error")
    impulses.info["bads"] = [name for name in bad if name in placed]
    matrix = impulses.interpolate_bads(reset_bads=False, origin=_HEAD_CENTRE, verbose="error").get_data()
    for name in impulses.info["bads"]:
        row = dict(zip(placed, matrix[placed.index(name)], strict=True))
        weights[bad.index(name)] = [row.get(other, 0.0) for other in good]
    return weights
