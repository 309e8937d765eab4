"""Reads the trials that the settings name, or takes them from the cache."""

from dataclasses import replace

from eegjax.data.datasets.sources import open_source, with_defaults
from eegjax.data.loading import cache
from eegjax.data.loading.collect import Watch, collect_trials
from eegjax.data.loading.snapshot import take_snapshot
from eegjax.data.settings import DataSettings
from eegjax.data.trials import Trials
from eegjax.preprocess.settings import PreprocessSettings


def read_trials(data: DataSettings, preprocess: PreprocessSettings | None, watch: Watch = iter) -> Trials:
    """Returns the trials of all chosen subjects. If `preprocess` is None, they stay as recorded and get a snapshot."""
    data = with_defaults(data)
    file = cache.cache_file(data, preprocess)
    if cached := cache.read_cached(file):
        trials, stamp = cached
    else:
        source = open_source(data)
        stamp = cache.take_stamp(source.watched)  # Taken first, so that a file that changes meanwhile is read again.
        trials = collect_trials(source, data, preprocess, watch)
        cache.write_cached(file, trials, stamp)
    return trials if preprocess else replace(trials, snapshot=take_snapshot(trials, file, stamp))
