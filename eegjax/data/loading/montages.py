"""Finds the channels that all recordings have, for data.channels=common."""

from eegjax.data.channels import eeg_channels, has_channel
from eegjax.data.events.classes import classify
from eegjax.data.loading.collect import Watch
from eegjax.data.recording import Source, blaming
from eegjax.data.settings import DataSettings
from eegjax.errors import UserError
from eegjax.notes import Kind, Note
from eegjax.wording import count, listing


def common_channels(source: Source, data: DataSettings, watch: Watch) -> tuple[tuple[str, ...] | None, list[Note]]:
    """Returns the EEG channels of all recordings that have trials, in the order of the first, and a note on the rest.

    The channels are None if no such recording names its own.
    """
    common, montages = None, set[tuple[str, ...]]()
    for entry in watch(source.entries):
        with blaming(entry.name):
            for recording in entry.read():
                has_trials = source.events_are_cues or any(name is not None for name in classify(recording, data))
                if recording.channels and has_trials:
                    montages.add(own := eeg_channels(recording.channels, recording.not_eeg))
                    if not (shared := tuple(name for name in common or own if has_channel(name, own))):
                        raise UserError(
                            f"its EEG channels are {listing(own) or 'none'}, so no channel is in all files. Rename "
                            "the channels alike, or leave this file out."
                        )
                    common = shared
                del recording  # Else it would stay in memory while the next is read.
    others = sorted({name for montage in montages for name in montage if not has_channel(name, common or ())})
    sentence = (
        f"Used the {count(len(common or ()), 'channel')} that all files have, and left out {listing(others, 30)}."
    )
    return common, [Note(Kind.UNSHARED_CHANNELS, sentence, channels=others)] if others else []
