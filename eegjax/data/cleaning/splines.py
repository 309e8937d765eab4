"""Rebuilds bad channels from the good ones."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from eegjax.data.positions import electrode_positions

#: The centre of the standard head, in metres.
_HEAD_CENTRE = (0.0, 0.0, 0.04)


class Interpolation(NamedTuple):
    #: The weight of each good channel in each bad one. Each row sums to one.
    weights: Float[np.ndarray, "bad good"]
    #: Marks the bad channels that have a spline. Any other is the mean of the good channels.
    placed: Bool[np.ndarray, " bad"]


@lru_cache(maxsize=64)
def interpolation(bad: tuple[str, ...], good: tuple[str, ...]) -> Interpolation:
    """Returns MNE's spherical splines for the bad channels, as far as the names give positions."""
    import mne

    weights, positions = np.full((len(bad), len(good)), 1 / len(good)), electrode_positions([*bad, *good])
    placed = positions["ch_names"] if positions else []
    if len(set(good) & set(placed)) < 2 or not set(bad) & set(placed):
        return Interpolation(weights, np.zeros(len(bad), bool))
    # Interpolation is linear, so what it makes of an impulse on each channel is its matrix.
    impulses = mne.io.RawArray(np.eye(len(placed)), positions, verbose="error")
    impulses.info["bads"] = [name for name in bad if name in placed]
    matrix = impulses.interpolate_bads(reset_bads=False, origin=_HEAD_CENTRE, verbose="error").get_data()
    for name in impulses.info["bads"]:
        row = dict(zip(placed, matrix[placed.index(name)], strict=True))
        weights[bad.index(name)] = [row.get(other, 0.0) for other in good]
    return Interpolation(weights, np.isin(bad, placed))
