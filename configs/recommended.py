"""One small network for motor imagery, on a folder of your files. It takes the same data.* keys as own_data.

    eegjax train --config recommended --config.data.path=FOLDER

A narrow IFNet with segmentation and reconstruction. It reads no test trial, and sees 4–40 Hz only.
docs/recipe.md says how it was chosen.
"""

import eegjax


def get_config():
    config = eegjax.default_config()
    config.preprocess.band = (4, None)  # an amplifier's offset would make IFNet's causal filters ring in every trial
    config.preprocess.filter = "butterworth"  # the default FIR is longer than a short epoch
    config.preprocess.sfreq = 125
    config.model.name = "ifnet"
    config.model.maps = 16
    config.model.temporal_sizes = (31, 15)  # IFNet's durations, at half its rate
    config.train.epochs = 200
    config.train.batch_size = 32
    config.train.learning_rate = 0.003
    config.train.segments = 8
    return config
