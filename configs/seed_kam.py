"""EEGNet with kernel attention on SEED's emotions, as in Kuang and Michoski (2022).

    eegjax train --config seed_kam --config.data.path=Preprocessed_EEG

Published accuracy: 91.89 ± 2.76%. It has not been reproduced with eegjax.
As in the paper, windows of one film clip reach both training and test data.
With --config.split.allow_leaks=false, each clip stays on one side.
"""

import eegjax


def get_config():
    config = eegjax.default_config()
    config.seeds = (0,)
    config.data.name = "seed"
    config.data.sessions = ("1",)
    config.data.window = (0, 1)
    config.preprocess.bad_channels = "keep"
    config.preprocess.sfreq = 200  # SEED's own rate; it matters when a sweep is pointed at other data
    config.preprocess.scale = "trial"
    config.split.name = "kfold"
    config.split.allow_leaks = True
    config.split.folds = 5
    config.split.validation = 1 / 6
    config.split.seed = 321
    config.model.name = "kamnet"
    config.model.attention = "kam"
    config.train.epochs = 80
    config.train.warmup_epochs = 0
    config.train.batch_size = 128
    config.train.learning_rate = 1e-2
    config.train.schedule = "plateau"
    config.train.keep = "best"
    config.train.class_weight = "none"
    config.train.time_shift = config.train.noise = 0.0
    return config
