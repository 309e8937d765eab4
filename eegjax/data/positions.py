"""Looks up where electrodes sit on the scalp."""

import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING

from eegjax.data.channels import tidy

if TYPE_CHECKING:
    import mne


def electrode_positions(channels: Sequence[str]) -> "mne.Info | None":
    """Returns an MNE Info with the positions of the channels that have 10-05 names, or None if fewer than two have.

    The channels keep their spelling and order.
    """
    import mne

    with warnings.catch_warnings(action="ignore", category=FutureWarning):
        standard = mne.channels.make_standard_montage("standard_1005").get_positions()
    known = {name.casefold(): position for name, position in standard.pop("ch_pos").items()}
    found = {name: known[key] for name in channels if (key := tidy(name).casefold()) in known}
    if len(found) < 2:
        return None
    info = mne.create_info(list(found), sfreq=1.0, ch_types="eeg")
    return info.set_montage(mne.channels.make_dig_montage(found, **standard), verbose="error")
