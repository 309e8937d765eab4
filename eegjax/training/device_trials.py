"""This module decides which members train together, and loads the trials that each device needs for them."""

from collections.abc import Sequence

import jax
import numpy as np
from jax.sharding import Mesh
from jaxtyping import Float, Int

from eegjax.training.hosts import on_devices
from eegjax.training.member import PARTS, Assignment, Capacity, Member, assign
from eegjax.training.placement import place_per_device, shareable
from eegjax.training.step import Data

Rows = Int[np.ndarray, " _row"]


class DeviceTrials:
    """Loads trials onto the devices for one group of members at a time. A device holds only its own members' trials.

    With `shared`, the devices are CPUs that read the host's memory. They then hold no copy, and all members are one
    group.
    """

    def __init__(
        self,
        x: Float[np.ndarray, "trial row time"],
        y: Int[np.ndarray, "trial *labelling"],
        members: list[Member],
        mesh: Mesh,
        shared: bool,
        capacity: Capacity | None = None,
    ) -> None:
        self.host = Data(shareable(x) if shared else x, y)
        self.assignments = assign(members, capacity)
        self.mesh, self.shared, self.capacity = mesh, shared, capacity or Capacity()
        places: dict[str | int, int] = {}
        self._subjects = [places.setdefault(member.owner, len(places)) for member in members]
        self.data: Data | None = None
        self._rows: list[Rows] = []

    def groups(self, members: Sequence[int], width: int) -> list[list[int]]:
        """Splits the members into groups that fill the devices.

        A subject's members are adjacent, so that they share trials.
        """
        if self.shared:
            return [list(members)]
        ordered, lanes = sorted(members, key=self._subjects.__getitem__), width * self.mesh.size
        return [ordered[start : start + lanes] for start in range(0, len(ordered), lanes)]

    def most_trials(self, groups: list[list[int]], width: int) -> int:
        """Returns the most trials that a device needs at once, for these groups or for any that the capacity allows."""
        reserved = min(self.capacity.trials, width * sum(getattr(self.capacity, part) for part in PARTS))
        return max((reserved, *(len(rows) for group in groups for rows in self._needed(group, width))))

    def bytes_of(self, n_trials: int) -> int:
        return n_trials * sum(part[:1].nbytes for part in self.host)

    def shapes(self, capacity: int) -> tuple[Assignment, Data]:
        """Returns the shapes of one member's assignment and of one device's `capacity` trials."""
        data = Data(*(jax.ShapeDtypeStruct((capacity, *part.shape[1:]), part.dtype) for part in self.host))
        return _renumbered(self.assignments[0], np.zeros(capacity, int), capacity), data

    def load(self, wave: list[int], width: int, capacity: int) -> tuple[list[Assignment], Data]:
        """Puts the wave's trials on the devices.

        Returns its assignments, renumbered to index those trials, and the data.
        """
        needed = self._needed(wave, width)
        if self.data is None or not all(map(np.array_equal, needed, self._rows)):
            self.release()  # first, or the device would hold both
            self.data = on_devices(lambda: Data(*(self._place(part, needed, capacity) for part in self.host)))
            self._rows = needed
        own = [_renumbered(self.assignments[i], needed[lane // width], capacity) for lane, i in enumerate(wave)]
        return own, self.data

    def release(self) -> None:
        self.data = None

    def _needed(self, wave: list[int], width: int) -> list[Rows]:
        """Returns the indices of the trials that each device needs.

        A device without members gets the first member's.
        """
        if self.shared:
            return [np.arange(len(self.host.y))] * self.mesh.size
        by_device = (wave[device * width : (device + 1) * width] or wave[:1] for device in range(self.mesh.size))
        return [
            np.unique(np.concatenate([getattr(self.assignments[i], part) for i in members for part in PARTS]))
            for members in by_device
        ]

    def _place(self, array: np.ndarray, needed: list[Rows], capacity: int) -> jax.Array:
        def share(device: int) -> np.ndarray:
            return array if self.shared else array[np.resize(needed[device], capacity)]

        return place_per_device(share, (capacity, *array.shape[1:]), self.mesh)


def _renumbered(member: Assignment, rows: Rows, capacity: int) -> Assignment:
    parts = {part: np.searchsorted(rows, getattr(member, part)).astype(np.int32) for part in PARTS}
    alignment = member.alignment and member.alignment._replace(
        choice=member.alignment.choice[np.resize(rows, capacity)]
    )
    return member._replace(**parts, alignment=alignment)
