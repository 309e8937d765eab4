"""EEGNet on PhysioNet's left and right hand, in five folds of subjects, as by Wang et al. (2020).

    eegjax train --config physionet_wang

Published accuracy: 82.43. With --config.data.events=left_hand,right_hand,eyes_open it is 75.07, and with feet as a
fourth class 65.07. None of these has been reproduced.

Unlike theirs, the learning rate falls along a cosine and not in two steps, every trial counts and not only the first
seven per class and run, and eyes_open has 20 windows and not 21. See experiments/README.md.
"""

import eegjax


def get_config():
    config = eegjax.default_config()
    config.seeds = (0,)
    config.data.name = "physionet"
    config.data.subjects = tuple(str(subject) for subject in range(1, 110) if subject not in (88, 92, 100, 104))
    config.data.window = (0, 3)
    config.preprocess.bad_channels = "keep"
    config.preprocess.scale = "none"
    config.split.name = "subject_kfold"
    config.split.shuffle = False
    config.model.name = "eegnet"
    config.model.temporal_size = 128
    config.model.first_pool = 8
    config.model.dropout = 0.2
    config.model.head_max_norm = 0.25
    config.train.epochs = 100
    config.train.warmup_epochs = 0
    config.train.batch_size = 16
    config.train.learning_rate = 0.01
    config.train.class_weight = "none"
    config.train.time_shift = config.train.noise = 0.0
    return config
