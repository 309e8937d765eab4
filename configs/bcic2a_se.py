"""BaseNet+SE on BCI Competition IV 2a, as in Wimpff et al. (2024): 9 subjects, 5 seeds, 1,000 epochs.

    python -m eegjax.main --config configs/bcic2a_se.py

Published accuracy: 76.9 ± 0.61%. It has not been reproduced with eegjax.
"""

import eegjax


def get_config():
    config = eegjax.default_config()
    config.data.name = "bcic2a"
    config.data.window = (0, 4)
    config.preprocess.bad_channels = "keep"
    config.preprocess.band = (None, 40)
    config.preprocess.sfreq = 250
    config.preprocess.scale = "channel_time"
    config.model.attention = "se"
    config.train.class_weight = "none"
    config.train.time_shift = config.train.noise = 0.0
    return config
