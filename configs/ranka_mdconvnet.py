"""MDConvNet on your copy of RankA, as in Liu et al. (2024).

    eegjax train --config ranka_mdconvnet --config.data.path=FOLDER

The data set is not public. FOLDER holds a file per subject, in any format that eegjax reads, with time zero at the
start of the imagery. The paper keeps the 59 EEG channels: set data.channels if the files do not mark the others.
Published accuracy: 64.20 ± 7.07%. It has not been reproduced with eegjax.
"""

import eegjax


def get_config():
    config = eegjax.default_config()
    config.seeds = (0,)
    config.data.sfreq = 1000
    config.data.window = (0.5, 3.5)
    config.preprocess.bad_channels = "keep"
    config.preprocess.sfreq = 250
    config.preprocess.band = (4, 30)
    config.preprocess.filter = "butterworth"
    config.preprocess.order = 4
    config.preprocess.scale = "trial"
    config.split.name = "kfold"
    config.split.folds = 5
    config.model.name = "mdconvnet"
    config.train.epochs = 200
    config.train.warmup_epochs = 0
    config.train.batch_size = 32
    config.train.schedule = "constant"
    config.train.class_weight = "none"
    config.train.time_shift = config.train.noise = 0.0
    return config
