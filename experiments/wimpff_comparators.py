"""BaseNet against other models, each with its own recipe: Wimpff et al. (2024), Table 1.

Takes :bcic2a (the default), :bcic2b or :hgd. TCFormer (Altaheri et al., Sci. Rep. 2025) is newer than the paper.
Cropped ShallowNet has no published score here, since the 73.7% that the paper quotes came from early stopping.
"""

import eegjax
from eegjax.errors import unknown

TABLE_1 = {
    "basenet": (75.63, 0.75),
    "eegnet": (71.06, 1.0),
    "shallownet": (58.8, 0.51),
    "tsseffnet": (73.5, 0.42),
    "eegconformer": (75.79, 0.26),
    "atcnet": (79.08, 0.43),
    "eegtcnet": (75.62, 0.66),
}
TCFORMER = {"bcic2a": 84.79, "bcic2b": 87.71, "hgd": 96.27}
CONSTANT_RATE = {"train.schedule": "constant", "train.warmup_epochs": 0}


def recipes(data):
    def band(edges):
        return {} if data == "hgd" else {"preprocess.band": edges}  # every model keeps High Gamma's high-pass

    long_window = {"data.window": (0, 4.5) if data == "bcic2b" else (-0.5, 4)}
    return {
        "basenet": {},
        "eegnet": {
            "data.window": (0.5, 2.5),
            "preprocess.sfreq": 128,
            "train.epochs": 1000 if data == "hgd" else 500,
            **CONSTANT_RATE,
        },
        "shallownet": {"data.window": (0.5, 4), "train.epochs": 500, **CONSTANT_RATE},
        "shallownet cropped": {
            "data.window": (-0.5, 4),
            **band((None, 38)),
            "preprocess.filter": "butterworth",
            "preprocess.order": 3,
            "preprocess.causal": True,
            "preprocess.settled": False,
            "preprocess.moving_standardize": 0.001,
            "preprocess.scale": "none",
            "model.cropped": True,
            "model.max_norm": 2.0,
            "model.head_max_norm": 0.5,
            "train.epochs": 500,
            "train.batch_size": 60,
            **CONSTANT_RATE,
        },
        "tsseffnet": {**long_window, **band((None, 38)), "train.weight_decay": 0.01},
        "eegconformer": {
            **band((4, 40)),
            "train.epochs": 2000,
            "train.batch_size": 72,
            "train.learning_rate": 2e-4,
            "train.beta1": 0.5,
            "train.segments": 8,
        },
        "atcnet": {**long_window, **band(None), "train.learning_rate": 9e-4, "train.beta1": 0.5, **CONSTANT_RATE},
        "eegtcnet": band(None),
        "tcformer": {
            **band(None),
            "preprocess.scale": "channel",
            "train.batch_size": 48,
            "train.learning_rate": 9e-4,
            "train.beta1": 0.5,
            "train.weight_decay": 1e-3,
            "train.segments": 8,
            **({"model.blocks": 3, "model.depth": 1, "train.epochs": 500} if data == "bcic2b" else {}),
        },
    }


def get_sweep(data="bcic2a"):
    if data not in TCFORMER:
        raise unknown("data set", data, TCFORMER)
    config = eegjax.load_config(f"{data}_se")
    config.model.attention = "none"
    config.preprocess.sfreq = 250  # on slower data, a window would be too short for the deeper models
    return eegjax.Sweep(
        title="BaseNet and its comparators",
        config=config,
        runs={name: {"model.name": name.split()[0], **recipe} for name, recipe in recipes(data).items()},
        # The other scores on 2b and High Gamma are in wimpff_table3.
        published={**(TABLE_1 if data == "bcic2a" else {}), "tcformer": (TCFORMER[data], None)},
        source=("Wimpff et al. 2024, Table 1; for TCFormer, " if data == "bcic2a" else "") + "Altaheri et al. 2025",
    )
