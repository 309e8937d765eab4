"""Finds idle keys: those that are set, but that the rest of the config leaves without effect.

A run would then not be the one that was asked for, so it is refused. But a config file may set keys for a choice that a
flag turns off, and some keys could have changed nothing. Those get a note.
"""

from collections.abc import Collection, Iterable, Mapping

from eegjax.config.schema import Config, defaults, flatten
from eegjax.data.datasets.moabb_classes import asks_for_licence
from eegjax.data.datasets.sources import with_defaults
from eegjax.data.recording import CONTENT_KEYS, LAYOUT_KEYS
from eegjax.data.settings import ARRAYS, SOURCES, DataSettings
from eegjax.errors import UserError
from eegjax.models import MODELS
from eegjax.notes import Kind, Note
from eegjax.wording import series

#: Each entry has some keys, what they need in order to have an effect, and whether the config has that.
Needs = list[tuple[list[str], str, object]]


def idle_keys(config: Config) -> dict[str, str]:
    """Returns the keys that would have changed the result if they had an effect, each with what it needs for that."""
    return _unmet(config, _weighty_needs(config))


def require_effect(configs: Iterable[Config], given: Collection[str], base: Config | None) -> None:
    """Refuses a key that is idle in all these runs, if it is among the `given` changes or was idle before them."""
    first, *others = map(idle_keys, configs)
    asked = {*given, *(idle_keys(base) if base else ())}
    if idle := {key: need for key, need in first.items() if key in asked and all(key in own for own in others)}:
        raise UserError(f"This would be without effect: {_clauses(idle)}. Set that too, or leave the key out.")


def idle_notes(config: Config, unused_by_learner: Mapping[str, str]) -> list[Note]:
    """Notes the keys that are set and have no effect. The learner says which it cannot use, and what each needs."""
    of_learner: Needs = [([key], need, False) for key, need in unused_by_learner.items()]
    idle = _unmet(config, [*_weighty_needs(config), *_harmless_needs(config), *of_learner])
    return [Note(Kind.IDLE_KEYS, f"Without effect here: {_clauses(idle)}.", keys=list(idle))] if idle else []


def _unmet(config: Config, needs: Needs) -> dict[str, str]:
    flat, unset = flatten(config.to_dict()), flatten(defaults())
    changed = [key for key in unset if flat.get(key, unset[key]) != unset[key]]
    changed += [f"model.{option}" for option, _ in config.model.changed_options]
    return {key: need for keys, need, met in needs if not met for key in keys if key in changed}


def _clauses(idle: dict[str, str]) -> str:
    by_need = {need: [key for key in idle if idle[key] == need] for need in idle.values()}
    return "; ".join(f"{series(keys)} {'needs' if len(keys) == 1 else 'need'} {need}" for need, keys in by_need.items())


def _weighty_needs(config: Config) -> Needs:
    preprocess, split, train, options = config.preprocess, config.split, config.train, dict(config.model.options)
    needs = [
        *_data_needs("data", config.data),
        *(_data_needs("test_data", config.test_data) if config.test_data else ()),
        (
            ["preprocess.filter", "preprocess.order"],
            "preprocess.band or preprocess.bank",
            preprocess.band or preprocess.bank,
        ),
        (["split.folds"], "split.name=kfold or subject_kfold", split.name in ("kfold", "subject_kfold")),
        (["train.adapt_online"], "preprocess.align=train_and_test or train.adapt_batch_norm", config.adaptation),
        (["model.crop_steps"], "model.cropped=True", options.get("cropped", True)),
        (["model.centre_rate"], "model.centre_loss", options.get("centre_loss", True)),
    ]
    if MODELS.get(config.model.name).defines("fit"):  # it may have no use for any training key
        return needs
    plateau = [f"train.plateau_{key}" for key in ("epochs", "factor", "floor")]
    return [
        *needs,
        (plateau, "train.schedule=plateau", train.schedule == "plateau"),
        (["train.average_share"], "train.keep=average", train.keep == "average"),
        (["train.beta1"], "train.optimizer=adam or adamw", train.optimizer in ("adam", "adamw")),
    ]


def _harmless_needs(config: Config) -> Needs:
    preprocess, split = config.preprocess, config.split
    filtered = preprocess.band or preprocess.bank or preprocess.notch
    divided = split.name == "kfold" or split.validation
    drawn = divided or split.name == "subject_kfold" or split.train_trials
    needs: Needs = [
        (["preprocess.causal"], "a band, bank, notch or rate", filtered or preprocess.sfreq),
        (["preprocess.settled"], "a causal band, bank or notch", filtered),
        (["split.group"], "split.name=kfold or split.validation", divided),
        (["split.shuffle"], "folds, split.validation or split.train_trials", drawn),
        (
            ["split.seed"],
            "shuffled folds, validation or training trials",
            (drawn and split.shuffle) or config.permutations,
        ),
        # An amount of 0 is the baseline of a study, whose other settings stay the same.
        (["train.pretrain_learning_rate"], "train.pretrain", config.train.pretrain),
        (["train.calibration_epochs", "train.calibration_learning_rate"], "split.calibration", split.calibration),
    ]
    for section, data in (("data", config.data), ("test_data", config.test_data)):
        if data and data.accept_licence:  # importing MOABB takes seconds
            needs.append(
                ([f"{section}.accept_licence"], "a MOABB data set that asks for it", asks_for_licence(data.name))
            )
    return needs


def _data_needs(section: str, data: DataSettings) -> Needs:
    needs = [
        (["reject_on"], f"{section}.reject", with_defaults(data).reject),
        (["pattern"], f"{section}.name=files", data.name in ("files", ARRAYS)),
        (["path", *CONTENT_KEYS], "data from files", data.name != "simulated"),
        ([*LAYOUT_KEYS], "other data than MOABB's", data.name in (*SOURCES, ARRAYS)),
    ]
    return [([f"{section}.{key}" for key in keys], need, met) for keys, need, met in needs]
