"""Reports what eegjax sees in a file or folder, and proposes a config for it that has been tried."""

import math
from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from eegjax.config.loading import configure, default_config
from eegjax.config.schema import Config, flatten
from eegjax.data.events.classes import census
from eegjax.data.inspect.people import split_of_people
from eegjax.data.inspect.proposal import propose
from eegjax.data.inspect.survey import Proposal, Survey, describe
from eegjax.data.trials import Trials, is_study_of_people, rows_by_subject
from eegjax.errors import UserError
from eegjax.models.shapes import least_samples
from eegjax.runs.loader import make_loader
from eegjax.runs.plan import make_plan
from eegjax.wording import count, printable

_START = """import eegjax


def get_config():
    config = eegjax.default_config()  # The paper's recipe. eegjax.load_config('auto') finds a decoder."""


def inspect_files(path: str | Path, settings: Mapping[str, Any] | None = None) -> str:
    """Returns a report for people. It ends with the text of a config file, which holds the `settings` too."""
    path, settings = Path(path).expanduser().absolute(), dict(settings or {})
    if not path.exists():
        raise UserError(f"{path} does not exist. Give a recording, or a folder of them.")
    config = configure(default_config(), {"data.path": str(path)} | settings).with_absolute_paths()
    if Path(config.data.path or "") != path:
        raise UserError(f"--config.data.path names another place than {path}. Leave it out.")
    flat = flatten(config.to_dict())
    keys, found = propose(config.data, settings)
    keys = {"data.path": (str(path), ""), **{key: (flat[key], "") for key in settings}, **keys}
    lines = [*describe(found, config.data), "", *_tried(keys, found)]
    body = [
        f"    config.{key} = {value!r}" + (f"  # {printable(why)}" if why else "") for key, (value, why) in keys.items()
    ]
    return "\n".join(
        [*map(printable, lines), "", "A config to start from:", "", _START, *body, "    return config", ""]
    )


def _config(keys: Proposal) -> Config:
    return configure(default_config(), {key: value for key, (value, _) in keys.items()})


def _tried(keys: Proposal, found: Survey) -> list[str]:
    """Adds the keys that depend on the trials, and says what a run of this config would find."""

    def add(proposal: Proposal) -> None:
        keys.update({key: proposed for key, proposed in proposal.items() if key not in keys})

    by_folds: Proposal = {"split.name": ("kfold", "Not every subject has test files.")}
    if "split.test_sessions" in keys:
        by_folds = {}
    by_names = {} if {"train", "test"} <= set(found.tags("part")) else by_folds
    if len(found.opened) < len(found.source.entries):
        add(by_names)
        return ["The config below has not been tried on all files."]
    loader = make_loader(None)
    try:
        trials = loader(*_config(keys).sources).trials
    except UserError as error:
        add(by_names)
        return [f"The config below does not run yet. {error}"]
    parts = {name: set(trials.part[rows]) for name, rows in rows_by_subject(trials).items()}
    if not is_study_of_people(trials):
        add({} if all({"train", "test"} <= own for own in parts.values()) else by_folds)
    elif "split.name" not in keys:
        add(split_of_people([name for name, own in parts.items() if own == {"test"}], len(parts)))
    add(_for_small_data(_config(keys), trials))
    try:
        plan = make_plan(_config(keys), loader)
    except UserError as error:
        return [f"The config below does not run yet. {error}"]
    trials = plan.trials
    size = f"{count(len(trials), 'window' if 'data.stride' in keys else 'trial')} of "
    size += count(len(trials.subjects), "subject")
    shape = f"{count(trials.X.shape[1], 'channel')} × {trials.X.shape[2]} samples at {trials.sfreq:g} Hz"
    classes = census(Counter(np.array(trials.classes)[trials.y].tolist()), 100)
    return [f"The config below gives {size}, {shape}: {classes}.", *plan.notes]


def _for_small_data(config: Config, trials: Trials) -> Proposal:
    keys = Proposal()
    fewest = min(min(Counter(trials.y[rows].tolist()).values()) for rows in rows_by_subject(trials).values())
    if config.split.name == "kfold" and 1 < fewest < config.split.folds:
        keys["split.folds"] = fewest, "A subject has no more trials of one class."
    _, n_channels, n_samples = trials.X.shape
    least = least_samples(config.model.create(len(trials.classes), trials.sfreq), n_channels, n_samples - 1)
    if least and least > n_samples:
        rate = trials.sfreq * math.ceil(least / n_samples)
        keys["preprocess.sfreq"] = rate, f"The model needs {least} samples; a longer data.window would do too."
    return keys
