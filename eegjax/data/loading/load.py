"""From settings to the trials of all subjects."""

from eegjax.data.datasets.sources import open_source, with_defaults
from eegjax.data.loading import cache
from eegjax.data.loading.collect import Collection, Watch
from eegjax.data.settings import DataSettings
from eegjax.data.trials import Trials
from eegjax.preprocess.settings import PreprocessSettings


def read_trials(data: DataSettings, preprocess: PreprocessSettings | None, watch: Watch = iter) -> Trials:
    """The trials of all chosen subjects in one array, from the cache if it is fresh. None leaves them as recorded."""
    data = with_defaults(data)
    file = cache.cache_file(data, preprocess)
    if (trials := cache.read_cached(file)) is None:
        source = open_source(data)
        state = cache.stamp(source.watched)  # Taken first, so that a file that changes meanwhile is read again.
        trials = Collection(source, data, preprocess).read(watch)
        cache.write_cached(file, trials, source.watched, state)
    return trials
