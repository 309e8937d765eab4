"""CBAM-EEGNet on BCI Competition IV 2a, as in Song, Qin and Li.

    eegjax train --config bcic2a_cbameegnet

Published accuracy: 65.0%. It has not been reproduced with eegjax.
Of its training the paper names only Adam; the scaling, learning rate, batch size and epochs are our choice.
"""

import eegjax


def get_config():
    config = eegjax.default_config()
    config.seeds = (0,)
    config.data.name = "bcic2a"
    config.data.window = (0, 4)  # the paper's 2 to 6 s count from the start of the trial, 2 s before the cue
    config.preprocess.bad_channels = "keep"
    config.preprocess.sfreq = 250
    config.preprocess.band = (7, 35)
    config.preprocess.scale = "channel_time"
    config.model.name = "cbameegnet"
    config.train.epochs = 500
    config.train.warmup_epochs = 0
    config.train.schedule = "constant"
    config.train.class_weight = "none"
    config.train.time_shift = config.train.noise = 0.0
    return config
