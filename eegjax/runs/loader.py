"""Gets a run's preprocessed trials, either from the caller's trials or from the files that its config names."""

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache
from typing import Any, NamedTuple

from eegjax.data.loading.collect import Watch
from eegjax.data.loading.given import as_trials, preprocess_given
from eegjax.data.loading.load import read_trials
from eegjax.data.loading.rejection import without_rejected
from eegjax.data.loading.two_sets import joined
from eegjax.data.settings import ARRAYS, DataSettings, about_test_data
from eegjax.data.trials import Trials
from eegjax.errors import UserError
from eegjax.preprocess.settings import PreprocessSettings


class Loaded(NamedTuple):
    #: The `data.*` settings that describe these trials.
    data: DataSettings
    trials: Trials
    #: Whether files give the trials again.
    from_files: bool
    test_data: DataSettings | None = None


#: A loader takes a config's `sources`, and returns its trials.
Loader = Callable[[DataSettings, PreprocessSettings, DataSettings | None], Loaded]


def make_loader(given: Trials | None, watch: Watch = iter, test_given: Trials | None = None) -> Loader:
    """Makes a loader of the given trials, or else of the files. Runs that follow each other share what it loaded."""

    def one(given: Trials | None, data: DataSettings, preprocess: PreprocessSettings) -> Loaded:
        if given is None:
            trials, from_files = read_trials(data, preprocess, watch), True
        else:
            data, trials, from_files = preprocess_given(given, data, preprocess)
        return Loaded(data, without_rejected(trials, data), from_files)

    @lru_cache(maxsize=1)
    def loader(data: DataSettings, preprocess: PreprocessSettings, test_data: DataSettings | None) -> Loaded:
        if test_data and preprocess.ica:
            raise UserError(
                "preprocess.ica cannot tell the subjects of two data sets apart. Use preprocess.eog instead."
            )
        train = one(given, data, preprocess)
        if test_data is None:
            return train
        with about_test_data():
            test = one(test_given, test_data, replace(preprocess, sfreq=train.trials.sfreq))
        trials = joined(train.trials, test.trials, preprocess)
        return Loaded(train.data, trials, train.from_files and test.from_files, test.data)

    return loader


def with_test_trials(given: Any, settings: dict[str, Any]) -> tuple[Trials | None, dict[str, Any]]:
    """Checks the trials of a data set to test on, and returns them with settings whose `test_data` stands for them."""
    if given is None:
        return None, settings
    own = {key.removeprefix("test_"): value for key, value in settings.items() if key.startswith("test_data.")}
    with about_test_data():
        return as_trials(given, own), settings | {"test_data.name": ARRAYS}
