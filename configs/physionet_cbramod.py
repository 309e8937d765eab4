"""EEGNet on PhysioNet's four imagined movements, with the subject lists of CBraMod (Wang et al., ICLR 2025).

    eegjax train --config physionet_cbramod

Published balanced accuracy of EEGNet, second-hand: 58.14 ± 1.25, and 59.48 ± 0.28 in a third party's rerun, whose
kernel, dropout and learning rate these are. Neither has been reproduced.

Unlike theirs, the epoch is chosen by validation accuracy and not kappa, the score is a mean over subjects, and
gradients are not clipped. See experiments/README.md.
"""

import eegjax


def subjects(first, last):
    return tuple(map(str, range(first, last + 1)))


def get_config():
    config = eegjax.default_config()
    config.metric = "balanced_accuracy"
    config.data.name = "physionet"
    config.data.events = ("left_hand", "right_hand", "hands", "feet")
    config.data.window = (0, 4)
    config.preprocess.bad_channels = "keep"
    config.preprocess.reference = ("average",)
    config.preprocess.band = (0.3, None)
    config.preprocess.notch = (60,)
    config.preprocess.sfreq = 200
    config.preprocess.scale = "none"
    config.split.name = "subject_holdout"
    config.split.train_subjects = subjects(1, 70)
    config.split.validation_subjects = subjects(71, 89)
    config.split.test_subjects = subjects(90, 109)
    config.model.name = "eegnet"
    config.model.temporal_size = 100
    config.model.dropout = 0.25
    config.train.epochs = 50
    config.train.warmup_epochs = 0
    config.train.learning_rate = 5e-4
    config.train.optimizer = "adamw"
    config.train.weight_decay = 0.05
    config.train.label_smoothing = 0.1
    config.train.keep = "best"
    config.train.class_weight = "none"
    config.train.time_shift = config.train.noise = 0.0
    return config
