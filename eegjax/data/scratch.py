"""Keeps a long continuous signal in a temporary file, so that only the part in use takes memory."""

import mmap
import tempfile
from contextlib import suppress
from typing import Any

import numpy as np
from jaxtyping import Float

from eegjax.files import cache_folder
from eegjax.memory import require_memory_for_file

#: A signal of more bytes than this goes into a file.
MOST_IN_MEMORY = 256_000_000
#: Long signals are worked on in pieces of about this many numbers.
PIECE = 500_000


class _Mapped(np.ndarray):
    """This is an array in a file. Each indexing hands back the pages of the last, which the system would else keep."""

    pages: mmap.mmap | None = None

    def __getitem__(self, index: Any) -> Any:
        return self._released()[index]

    def __setitem__(self, index: Any, values: Any) -> None:
        self._released()[index] = values

    def _released(self) -> np.ndarray:
        if self.pages is not None and hasattr(mmap, "MADV_DONTNEED"):
            self.pages.madvise(mmap.MADV_DONTNEED)
        return np.asarray(self)


def is_long(n_channels: int, n_samples: int) -> bool:
    """Tells whether a signal of this size goes into a file."""
    return 8 * n_channels * n_samples > MOST_IN_MEMORY


def empty_signal(n_channels: int, n_samples: int) -> Float[np.ndarray, "channel time"]:
    """Returns an array to fill piece by piece. A long one lies in the cache folder, unless that has no room for it."""
    size = 8 * n_channels * n_samples
    if is_long(n_channels, n_samples):
        with suppress(OSError):
            (folder := cache_folder("scratch")).mkdir(parents=True, exist_ok=True)
            with tempfile.TemporaryFile(dir=folder) as file:
                # Writing claims the space now. Later, a full disk would end the process.
                file.writelines([bytes(8 * n_samples)] * n_channels)
                file.flush()
                pages = mmap.mmap(file.fileno(), size)
            signal = np.frombuffer(pages).reshape(n_channels, n_samples).view(_Mapped)
            signal.pages = pages
            return signal
    require_memory_for_file(size, "its signals")
    return np.empty((n_channels, n_samples))


def time_pieces(n_channels: int, start: int, stop: int) -> list[slice]:
    """Divides these samples into pieces. Their length is a multiple of five, as MNE reads NEDF rightly only so."""
    step = 5 * max(PIECE // n_channels // 5, 1)
    return [slice(first, min(first + step, stop)) for first in range(start, stop, step)]
