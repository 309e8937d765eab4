"""MSAttNet on BCI Competition IV 2a, as in Zhao et al. (2025).

    eegjax train --config bcic2a_msattnet

Published accuracy: 78.20%. It has not been reproduced with eegjax.
"""

import eegjax


def get_config():
    config = eegjax.default_config()
    config.seeds = (0,)
    config.data.name = "bcic2a"
    config.data.window = (0.5, 3.5)
    config.preprocess.bad_channels = "keep"
    config.preprocess.sfreq = 250
    config.preprocess.scale = "none"  # the paper names no preprocessing but the model's own filter bank
    config.model.name = "msattnet"
    config.train.warmup_epochs = 0
    config.train.batch_size = 256
    config.train.schedule = "constant"
    config.train.class_weight = "none"
    config.train.time_shift = config.train.noise = 0.0
    return config
