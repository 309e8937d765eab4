"""BaseNet+SE on simulated motor imagery: no download, and a minute on two cores.

    eegjax train --config demo

Four simulated subjects, three seeds. The score says nothing about real recordings.
"""

import eegjax


def get_config():
    config = eegjax.default_config()
    config.seeds = (0, 1, 2)
    config.data.name = "simulated"
    config.preprocess.band = (4, 40)
    config.preprocess.sfreq = 250
    config.model.attention = "se"
    config.train.epochs = 60
    config.train.warmup_epochs = 5
    config.train.batch_size = 32
    config.train.learning_rate = 3e-3
    return config
