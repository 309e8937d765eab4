"""Keys that are set, but that the rest of the config leaves without effect.

They are noted rather than refused, since a config file may set them for a choice that a flag then turns off.
"""

from collections.abc import Collection

from eegjax.config.schema import Config, defaults, flatten
from eegjax.data.datasets.moabb_classes import asks_for_licence
from eegjax.data.recording import CONTENT_KEYS, LAYOUT_KEYS
from eegjax.data.settings import ARRAYS, SOURCES, DataSettings
from eegjax.models import MODELS
from eegjax.training.settings import MACHINE_KEYS
from eegjax.wording import series


def idle_notes(config: Config, collections: Collection[str]) -> list[str]:
    """`collections` are those of the model's Flax variables."""
    flat, unset = flatten(config.to_dict()), flatten(defaults())
    changed = [key for key in unset if flat.get(key, unset[key]) != unset[key]]
    changed += [f"model.{option}" for option, _ in config.model.changed_options]
    idle = {
        need: own
        for keys, need, met in _needs(config, collections)
        if not met and (own := [k for k in keys if k in changed])
    }
    clauses = (f"{series(keys)} {'needs' if len(keys) == 1 else 'need'} {need}" for need, keys in idle.items())
    return [f"Without effect here: {'; '.join(clauses)}."] if idle else []


def _needs(config: Config, collections: Collection[str]) -> list[tuple[list[str], str, object]]:
    """Keys, what they need, and whether that holds."""
    preprocess, split, train = config.preprocess, config.split, config.train
    options, filtered = dict(config.model.options), preprocess.band or preprocess.bank
    divided = split.name == "kfold" or split.validation
    drawn = divided or split.name == "subject_kfold" or split.train_trials
    needs = [
        *_data_needs("data", config.data),
        *(_data_needs("test_data", config.test_data) if config.test_data else ()),
        (["preprocess.filter", "preprocess.order"], "preprocess.band or preprocess.bank", filtered),
        (["preprocess.causal"], "a band, bank, notch or rate", filtered or preprocess.notch or preprocess.sfreq),
        (["preprocess.settled"], "a causal band, bank or notch", preprocess.causal and (filtered or preprocess.notch)),
        (["split.folds"], "split.name=kfold or subject_kfold", split.name in ("kfold", "subject_kfold")),
        (["split.group"], "split.name=kfold or split.validation", divided),
        (["split.shuffle"], "folds, split.validation or split.train_trials", drawn),
        (
            ["split.seed"],
            "shuffled folds, validation or training trials",
            (drawn and split.shuffle) or config.permutations,
        ),
        (["train.adapt_batch_norm"], "a model with batch norms", "batch_stats" in collections),
        (["train.adapt_online"], "preprocess.align=train_and_test or train.adapt_batch_norm", config.adaptation),
        (["model.crop_steps"], "model.cropped=True", options.get("cropped", True)),
        (["model.centre_rate"], "model.centre_loss", options.get("centre_loss", True)),
    ]
    if "params" not in collections and not config.model.is_search:
        weighed = ["class_weight"] if MODELS.get(config.model.name).defines("fit_balanced") else []
        used = ("adapt_batch_norm", "adapt_online", *weighed, *MACHINE_KEYS)
        keys = [f"train.{key}" for key in vars(train) if key not in used]
        return [*needs, (keys, "a model that trains by gradient descent", False)]
    plateau = [f"train.plateau_{key}" for key in ("epochs", "factor", "floor")]
    return [
        *needs,
        (plateau, "train.schedule=plateau", train.schedule == "plateau"),
        (["train.average_share"], "train.keep=average", train.keep == "average"),
        (["train.pretrain_learning_rate"], "train.pretrain", train.pretrain),
        (["train.calibration_epochs", "train.calibration_learning_rate"], "split.calibration", split.calibration),
        (
            ["train.calibration_epochs", "train.calibration_learning_rate"],
            "a single network",
            not (split.calibration and config.model.is_search),
        ),
        (["train.beta1"], "train.optimizer=adam or adamw", train.optimizer in ("adam", "adamw")),
    ]


def _data_needs(section: str, data: DataSettings) -> list[tuple[list[str], str, object]]:
    licensed = data.accept_licence and asks_for_licence(data.name)  # Importing MOABB takes seconds.
    needs = [
        (["pattern"], f"{section}.name=files", data.name in ("files", ARRAYS)),
        (["path", *CONTENT_KEYS], "data from files", data.name != "simulated"),
        ([*LAYOUT_KEYS], "other data than MOABB's", data.name in (*SOURCES, ARRAYS)),
        (["accept_licence"], "a MOABB data set that asks for it", licensed),
    ]
    return [([f"{section}.{key}" for key in keys], need, met) for keys, need, met in needs]
