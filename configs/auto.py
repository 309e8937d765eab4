"""Finds a decoder for a folder of your files. It takes the same data.* keys as own_data.

    eegjax train --config auto --config.data.path=FOLDER

It tries a fixed list of candidates on the training trials alone, and blends the good ones. See docs/auto.md.
"""

import eegjax


def get_config():
    config = eegjax.default_config()
    config.preprocess.band = (0.5, None)  # each candidate takes its own band from this
    config.preprocess.filter = "butterworth"
    config.preprocess.sfreq = 125
    config.preprocess.detrend = False  # the high-pass has removed the offset
    config.model.name = "auto"
    config.train.epochs = 200  # each network trains for a share of them
    config.train.batch_size = 32
    config.train.learning_rate = 0.003
    config.train.segments = 8
    config.train.pretrain = 1  # with 0, no subject draws on another
    config.train.class_weight = "balanced"
    return config
