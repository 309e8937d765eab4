"""The candidates for the recommended recipe, scored on training sessions only. See docs/recipe.md.

    eegjax sweep recipe_ablation --config.data.path=FOLDER

Each training session is held out in turn, so a subject needs at least two. The test files stay unopened.
"""

import eegjax

HALF_RATE = {
    "preprocess.sfreq": 125,
    "preprocess.scale": "channel",
    "train.batch_size": 32,
    "train.learning_rate": 0.003,
}
BASENET = HALF_RATE | {
    "model.attention": "se",
    "model.filters": 16,
    "model.temporal_size": 32,
    "model.pool_size": 40,
    "model.pool_stride": 8,
}
IFNET = HALF_RATE | {"model.name": "ifnet", "model.maps": 16, "model.temporal_sizes": (31, 15)}
SEGMENTS = {"train.segments": 8}
REGULARISED = {
    "train.label_smoothing": 0.1,
    "train.optimizer": "adamw",
    "train.weight_decay": 0.05,
    "train.keep": "average",
}


def get_sweep():
    config = eegjax.load_config("own_data")
    config.data.part = "train"
    config.split.name = "leave_session_out"
    config.seeds = (0,)
    config.preprocess.scale = "channel_time"
    config.preprocess.detrend = False
    config.train.epochs = 200
    runs = {
        "paper": {"model.attention": "se"},
        "basenet": BASENET,
        "basenet+segments": BASENET | SEGMENTS,
        "basenet+shift": BASENET | {"train.time_shift": 0.1},
        "basenet+bank": BASENET | {"preprocess.bank": ((4, 8), (8, 14), (14, 22), (22, 30), (30, 40))},
        "basenet+pretrain+align": BASENET | {"train.pretrain": 1, "preprocess.align": "train"},
        "fbcnet": HALF_RATE | {"model.name": "fbcnet", "model.depth": 4},
        "ifnet": IFNET,
        "ifnet+band": IFNET | {"model.bands": ((4, 16), (16, 26), (26, 40))},
        "ifnet+mixup": IFNET | {"train.mixup": 0.4},
        "ifnet+noise": IFNET | {"train.noise": 0.3, "train.channel_dropout": 0.1},
        "ifnet+regularised": IFNET | REGULARISED,
        "ifnet+segments": IFNET | SEGMENTS,
        "ifnet+segments+align": IFNET | SEGMENTS | {"preprocess.align": "train"},
        "ifnet+segments+pretrain": IFNET | SEGMENTS | {"train.pretrain": 0.5},
        "ifnet+segments+wide": IFNET | SEGMENTS | {"model.maps": 32},
    }
    return eegjax.Sweep("Candidates for the recommended recipe", config, runs)
