"""Defines the keys of a config, and the checked, frozen form that the rest of eegjax reads."""

import dataclasses
import typing
from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any, Literal

from eegjax.attention import ATTENTION
from eegjax.data.cleaning.ica import as_ica_path
from eegjax.data.datasets.sources import with_defaults
from eegjax.data.settings import DataSettings, about_test_data
from eegjax.errors import UserError, unknown
from eegjax.limits import LIMITS, OPTION_LIMITS, OTHER_OPTIONS, require_within
from eegjax.models import MODELS, attention_keys, create_model, default_options, describe, has_slot
from eegjax.preprocess.settings import PreprocessSettings
from eegjax.registry import options_of
from eegjax.splits.settings import SplitSettings
from eegjax.training.settings import MACHINE_KEYS, Adaptation, TrainSettings
from eegjax.training.user_functions import require_registered
from eegjax.values import coerce

#: A config as a dictionary from dotted keys, such as "train.epochs", to values.
Flat = dict[str, Any]
Metric = Literal["auto", "accuracy", "balanced_accuracy", "roc_auc", "kappa"]

SECTIONS: dict[str, Any] = {
    "data": DataSettings,
    "preprocess": PreprocessSettings,
    "split": SplitSettings,
    "train": TrainSettings,
}
#: These keys say how a run is scored. A finished run is scored again if they change.
JUDGING_KEYS = ("metric", "permutations")
#: No member's weights depend on these keys. They say how a run is scored, where its data lies and how the work is done.
INCIDENTAL_KEYS = (
    *JUDGING_KEYS,
    *(f"{section}.{key}" for section in ("data", "test_data") for key in ("path", "participants", "accept_licence")),
    *(f"train.{key}" for key in MACHINE_KEYS),
)


@dataclass(frozen=True)
class ModelSettings:
    """Holds the config keys `model.*`."""

    name: str
    attention: str
    #: Every option of the model and its attention module is kept, so that a later change of a default leaves a stored
    #: run alone.
    options: tuple[tuple[str, Any], ...]

    def create(self, n_classes: int, sfreq: float) -> Any:
        return create_model(self.name, n_classes, self.attention, sfreq, **dict(self.options))

    @property
    def is_custom(self) -> bool:
        """Tells whether the model or its attention module is the user's own."""
        return self.name in MODELS.custom or self.attention in ATTENTION.custom

    @property
    def changed_options(self) -> list[tuple[str, Any]]:
        """Lists the options that are not at their default."""
        defaults = default_options(self.name, self.attention)
        return [(option, value) for option, value in self.options if value != defaults[option]]

    def __str__(self) -> str:
        return describe(self.name, self.attention)


@dataclass(frozen=True)
class Config:
    """Holds a config whose keys and values have all been checked. `resolve` makes one."""

    seeds: tuple[int, ...]
    data: DataSettings
    preprocess: PreprocessSettings
    split: SplitSettings
    model: ModelSettings
    train: TrainSettings
    metric: Metric
    permutations: int
    #: This is the data set to test on under split.name=cross_dataset, and None otherwise.
    test_data: DataSettings | None

    @property
    def tested_data(self) -> DataSettings | None:
        """Returns `test_data`, with the window of `data` unless it has its own."""
        return self.test_data and replace(self.test_data, window=self.test_data.window or self.data.window)

    @property
    def sources(self) -> tuple[DataSettings, PreprocessSettings, DataSettings | None]:
        """Returns all the settings that decide which preprocessed trials there are."""
        return self.data, self.preprocess, self.tested_data

    @property
    def paths(self) -> tuple[str | None, ...]:
        return tuple(data.path for data in (self.data, self.test_data) if data)

    @property
    def adaptation(self) -> Adaptation:
        data = with_defaults(self.tested_data or self.data)
        weight = min(data.stride / (data.window[1] - data.window[0]), 1.0) if data.stride and data.window else 1.0
        online = weight if self.train.adapt_online else 0.0
        return Adaptation(self.preprocess.align == "train_and_test", self.train.adapt_batch_norm, online)

    def with_absolute_paths(self) -> "Config":
        start, ica = (
            path and str(Path(path).expanduser().absolute()) for path in (self.train.start_from, self.preprocess.ica)
        )
        data, test_data = self.data.with_absolute_path(), self.test_data and self.test_data.with_absolute_path()
        preprocess, train = replace(self.preprocess, ica=ica), replace(self.train, start_from=start)
        return replace(self, data=data, test_data=test_data, preprocess=preprocess, train=train)

    def to_dict(self) -> dict[str, Any]:
        model = {"name": self.model.name, "attention": self.model.attention, **dict(self.model.options)}
        return {key: value for key, value in asdict(self).items() if value is not None} | {"model": model}

    def differences(self, other: "Config", ignore: tuple[str, ...] = ()) -> dict[str, tuple[Any, Any]]:
        """Returns the keys that can change the weights and that differ between the two configs, with both values."""
        ours, theirs = (
            flatten(own.to_dict()) | {"preprocess.detrend": own.preprocess.detrends} for own in (self, other)
        )
        incidental = {*INCIDENTAL_KEYS} - ({"metric"} if MODELS.get(self.model.name).depends_on_metric else set())
        keys = [key for key in ours | theirs if key not in (*incidental, *ignore)]
        return {key: (ours.get(key), theirs.get(key)) for key in keys if ours.get(key) != theirs.get(key)}


def defaults() -> dict[str, Any]:
    """Returns every config key with its default, as nested dictionaries."""
    sections = {name: asdict(settings()) for name, settings in SECTIONS.items()}
    sections |= {"test_data": asdict(DataSettings()), "model": {"name": "basenet", "attention": "none"}}
    return {"seeds": (0, 1, 2, 3, 4), "metric": "auto", "permutations": 0, **sections}


def flatten(config: Any, prefix: str = "") -> Flat:
    """Turns a ConfigDict, or a mapping with nested or dotted keys, into a dictionary with dotted keys."""
    flat: Flat = {}
    for key, value in config.items():
        if f"{prefix}{key}" == "preprocess.ica":
            value = as_ica_path(value)
        flat |= flatten(value, f"{prefix}{key}.") if hasattr(value, "items") else {f"{prefix}{key}": value}
    return flat


def override(config: Flat, changes: Mapping[str, Any]) -> Flat:
    """Applies changes to a config. A new model or attention module drops the options that were set for the old one.

    A model without a slot drops the module too, unless the changes ask for one.
    """
    config, changes = flatten(defaults()) | config, dict(changes)
    name, attention = _model_names(config)
    new_name, new_attention = _model_names(config | changes)
    if new_name != name and "model.attention" not in changes and not has_slot(new_name):
        changes["model.attention"] = new_attention = "none"
    if (new_name, new_attention) == (name, attention):
        return config | changes
    module = {
        option: config.pop(f"model.{key}")
        for option, key in attention_keys(name, attention).items()
        if f"model.{key}" in config
    }
    if new_name != name:
        for option in options_of(MODELS.get(name)):
            config.pop(f"model.{option}", None)
    if new_attention == attention:
        keys = attention_keys(new_name, attention)
        config |= {f"model.{keys[option]}": value for option, value in module.items()}
    return config | changes


def resolve(config: Any) -> Config:
    """Checks every key and value. Keys that are not given take their defaults."""
    flat = flatten(defaults())
    known, flat = list(flat), flat | flatten(config)
    for key in flat:
        if key not in known and not key.startswith("model."):
            namesakes = [other for other in known if other.rpartition(".")[2] == key.rpartition(".")[2]]
            raise unknown("config key", key, known, nearest=namesakes[0] if namesakes else None)
    if isinstance(flat["seeds"], range):  # listing it could fill the memory
        require_within("seeds", flat["seeds"], LIMITS["seeds"])
    seeds = coerce("seeds", flat["seeds"], tuple[int, ...])
    if not seeds or len(set(seeds)) < len(seeds):
        raise UserError(f"seeds is {seeds}. Give at least one, and each once, such as (0,1,2).")
    with about_test_data():
        test_data = _section(flat, "test_data", DataSettings)
    test_data = None if test_data == DataSettings() else test_data
    if test_data and flat["split.name"] == SplitSettings.name:
        flat["split.name"] = "cross_dataset"
    sections = {name: _section(flat, name, settings) for name, settings in SECTIONS.items()}
    if bool(test_data) != (sections["split"].name == "cross_dataset"):
        raise UserError(
            "split.name=cross_dataset tests on the data set that test_data.name or test_data.path names. Set both the "
            "protocol and that data set, or neither."
        )
    if sections["train"].needs_validation and not sections["split"].validates:
        raise UserError(
            "train.keep=best and train.schedule=plateau judge epochs on a validation split, never on test data. "
            "Set split.validation to a share of the training trials, such as 0.2."
        )
    metric, permutations = coerce("metric", flat["metric"], Metric), coerce("permutations", flat["permutations"], int)
    if permutations and not sections["split"].tests:
        raise UserError(f"permutations tests a score, and split.name={sections['split'].name} gives none. Set it to 0.")
    model = _resolve_model(flat)
    for key in MODELS.get(model.name).refused_keys:
        section, _, name = key.partition(".")
        if getattr(sections[section], name) != getattr(SECTIONS[section], name):
            raise UserError(f"model.name={model.name} does not work with {key}. Leave it out, or name another model.")
    return Config(seeds=seeds, metric=metric, permutations=permutations, test_data=test_data, model=model, **sections)


def _section(flat: Flat, name: str, settings: Any) -> Any:
    return settings(**{field.name: flat[f"{name}.{field.name}"] for field in dataclasses.fields(settings)})


def within_limits(config: Config) -> Config:
    """Returns the config if it may be trained, and raises otherwise. A stored run opens whatever its numbers."""
    require_registered(config.train)
    for key, value in flatten(config.to_dict()).items():
        if limit := LIMITS.get(key.removeprefix("test_")):
            require_within(key, value, limit)
    most = LIMITS["train.epochs"].most
    if config.train.pretrain_epochs > most:
        raise UserError(
            f"train.pretrain × train.epochs is {config.train.pretrain_epochs:,}, and the limit is {most:,}. Lower one."
        )
    name, attention = config.model.name, config.model.attention
    of_module = {key: option for option, key in attention_keys(name, attention).items()}
    for key, value in config.model.options:
        is_own = attention in ATTENTION.custom if key in of_module else name in MODELS.custom
        if not is_own and not key.endswith(("max_norm", "bounds")):
            require_within(f"model.{key}", value, OPTION_LIMITS.get(of_module.get(key, key), OTHER_OPTIONS))
    return config


def model_keys(flat: Flat) -> set[str]:
    """Returns the keys that this config's model and attention module take."""
    return {"model.name", "model.attention", *(f"model.{option}" for option in default_options(*_model_names(flat)))}


def _model_names(flat: Flat) -> tuple[str, str]:
    attention = coerce("model.attention", flat["model.attention"], str | None) or "none"
    return coerce("model.name", flat["model.name"], str).lower(), attention.lower()


def _resolve_model(flat: Flat) -> ModelSettings:
    name, attention = _model_names(flat)
    options = {f"model.{option}": value for option, value in default_options(name, attention).items()}
    known = ["model.name", "model.attention", *options]
    for key in flat:
        if key.startswith("model.") and key not in known:
            raise unknown(f"config key for {describe(name, attention)}", key, known)
    annotations = _annotations(MODELS.get(name)) | {
        key: _annotations(ATTENTION.get(attention))[option] for option, key in attention_keys(name, attention).items()
    }
    resolved = {}
    for key, default in options.items():
        option = key.removeprefix("model.")
        if key not in flat and default is dataclasses.MISSING:
            raise UserError(f"{key} has no default. Set it in the config.")
        # A default that no config could hold, such as a function, stays with the class.
        if key in flat or isinstance(default, str | int | float | tuple | None):
            resolved[option] = coerce(key, flat.get(key, default), annotations[option])
        if "dropout" in option and isinstance(rate := resolved.get(option), float) and not 0 <= rate < 1:
            raise UserError(f"{key} is {rate}. Set it to a number from 0 to below 1.")
    return ModelSettings(name, attention, tuple(resolved.items()))


def _annotations(module: type) -> dict[str, Any]:
    written = {field.name: field.type for field in dataclasses.fields(module)}
    try:
        return written | typing.get_type_hints(module)
    except NameError:
        return written
