"""Defines the linear maps between channels that clean a subject's signal, and the step that applies one."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from jaxtyping import Float

from eegjax.preprocess.step import Signal, Step

#: This is an array as nested tuples, so that it fits JSON and can be compared and hashed.
Nested = tuple[Any, ...]

_CODE = """m = numpy.array(step['matrices'])
x = (m @ x.reshape(-1, m.shape[-1], x.shape[-1])).reshape(-1, x.shape[-1])"""


def nested(values: Any) -> Nested:
    """Returns an array, or lists within lists, as nested tuples."""
    items = values.tolist() if isinstance(values, np.ndarray) else values
    return tuple(nested(item) if isinstance(item, list | tuple) else item for item in items)


@dataclass(frozen=True, eq=False)
class Mix(Step):
    """Makes each output channel a weighted sum of the input channels, with one matrix for all bands or for each."""

    name: str
    matrices: Float[np.ndarray, "_band _output _input"]
    mixes_channels = True

    def advance(self, state: None, x: Signal) -> tuple[None, Signal]:
        bands = x.reshape(*x.shape[:-2], -1, self.matrices.shape[-1], x.shape[-1])
        return None, (self.matrices @ bands).reshape(*x.shape[:-2], -1, x.shape[-1])

    def describe(self) -> dict[str, Any]:
        return {"name": self.name, "offline_only": False, "code": _CODE, "matrices": self.matrices.tolist()}


@dataclass(frozen=True)
class Components:
    """Holds the components that an ICA or a projector removes, which leaves `x - patterns @ filters @ x`."""

    channels: tuple[str, ...]
    #: These have the shapes (channel, component) and (component, channel).
    patterns: Nested
    filters: Nested

    @classmethod
    def of(cls, channels: tuple[str, ...], matrix: Float[np.ndarray, "channel channel"]) -> Self:
        """Returns the few components that this matrix removes."""
        left, sizes, filters = np.linalg.svd(np.eye(len(channels)) - matrix)
        kept = sizes > 1e-8
        return cls(channels, nested(left[:, kept] * sizes[kept]), nested(filters[kept]))

    @property
    def matrix(self) -> Float[np.ndarray, "channel channel"]:
        """Returns the matrix that removes the components."""
        return np.eye(len(self.channels)) - np.array(self.patterns) @ np.array(self.filters)

    def equals(self, other: "Components | None") -> bool:
        """Tells whether both remove the same, apart from rounding."""
        return other is not None and self.channels == other.channels and np.allclose(self.matrix, other.matrix)

    @classmethod
    def from_dict(cls, values: dict[str, Any]) -> Self:
        return cls(**{name: nested(value) for name, value in values.items()})


@dataclass(frozen=True)
class Cleaning:
    """A cleaning regresses the EOG out of one subject's filtered signal, and then repairs the bad channels.

    It follows all other steps, so that it can be fitted to the training trials of each fold without filtering anew.
    """

    #: These are the rows of the bad channels, and of those among them that are left out by setting them to zero.
    bad: tuple[int, ...] = ()
    dropped: tuple[int, ...] = ()
    #: This has the weight of each electrode in each bad channel, as (bad, electrode).
    weights: Nested = ()
    #: This is the share that each bad channel had in the reference, through which it has reached all channels.
    in_reference: tuple[float, ...] = ()
    #: This is how much of each EOG channel reaches each electrode, as (band, electrode, EOG channel).
    eog: Nested = ()

    def __bool__(self) -> bool:
        return bool(self.bad or self.eog)

    def repair(self, n_electrodes: int) -> Float[np.ndarray, "electrode electrode"]:
        """Returns the matrix that repairs the bad channels, with the same result as if it preceded the reference."""
        matrix = np.eye(n_electrodes)
        if self.bad:
            change = np.array(self.weights) - matrix[list(self.bad)]
            matrix[list(self.bad)] += change
            matrix -= np.array(self.in_reference) @ change
            matrix[list(self.dropped)] = 0
        return matrix

    def step(self, n_electrodes: int) -> Mix:
        """Returns the step that takes each band's electrodes and any EOG channels, and gives the clean electrodes."""
        repair = self.repair(n_electrodes)
        bands = [np.hstack([repair, -repair @ np.array(band)]) for band in self.eog]
        return Mix("cleaning", np.array(bands or [repair]))

    @classmethod
    def from_dict(cls, values: dict[str, Any]) -> Self:
        return cls(**{name: nested(value) for name, value in values.items()})
