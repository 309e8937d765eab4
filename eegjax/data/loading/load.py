"""Reads the trials that the settings name, or takes them from the cache."""

from dataclasses import replace

from eegjax.data.cleaning.ica import ica_files
from eegjax.data.datasets.sources import open_source, with_defaults
from eegjax.data.loading import cache
from eegjax.data.loading.collect import Watch, collect_trials
from eegjax.data.loading.montages import common_channels
from eegjax.data.loading.rejection import without_rejected
from eegjax.data.loading.snapshot import take_snapshot, with_labels_of
from eegjax.data.settings import COMMON, DataSettings
from eegjax.data.trials import Trials, require_no_fault
from eegjax.preprocess.settings import PreprocessSettings


def read_trials(data: DataSettings, preprocess: PreprocessSettings | None, watch: Watch = iter) -> Trials:
    """Returns the trials of all chosen subjects, still with those that data.reject is to drop.

    If `preprocess` is None, they stay as recorded and get a snapshot.
    """
    data = with_defaults(data)
    file = cache.cache_file(data, preprocess)
    if cached := cache.read_cached(file):
        trials, stamp = cached
    else:
        common = data.channels == COMMON
        source = open_source(replace(data, channels=None) if common else data)
        # The stamp is taken first, so that a file that changes meanwhile is read again.
        stamp = cache.take_stamp([*source.watched, *ica_files(preprocess.ica if preprocess else None)])
        if common:
            channels, notes = common_channels(source, data, watch)
            source, data = replace(source, notes=(*source.notes, *notes)), replace(data, channels=channels)
        trials = collect_trials(source, data, preprocess, watch)
        cache.write_cached(file, trials, stamp)
    return trials if preprocess else replace(trials, snapshot=take_snapshot(trials, file, stamp))


def recorded_trials(data: DataSettings, preprocess: PreprocessSettings, watch: Watch = iter) -> Trials:
    """Returns as recorded the trials that a run of these settings has, so `preprocess` counts only for data.reject."""
    trials, limits = require_no_fault(read_trials(data, None, watch)), with_defaults(data)
    if not limits.reject:
        return replace(trials, source=data)
    judged = read_trials(data, preprocess, watch)
    trials = without_rejected(replace(trials, peak=judged.peak, peak_channel=judged.peak_channel), data)
    return replace(trials, source=data, snapshot=trials.snapshot and with_labels_of(trials, trials.snapshot))
