"""Tangent space and logistic regression on the SSVEP recordings of Kalunga et al. (2016), as MOABB's benchmark runs it.

    eegjax train --config kalunga_tslr --config.data.path=FOLDER

FOLDER holds subject01 to subject12 of the repository sylvchev/dataset-ssvep-exoskeleton.
Published accuracy: 70.86 ± 11.64 over subjects, and 70.89 ± 13.44 for --config.model.name=mdm.
The shuffled folds cut through the blocks of rest trials; --config.split.allow_leaks=false keeps them whole.
This is no score on a new recording. docs/models.md has the limits.
"""

import eegjax


def get_config():
    config = eegjax.default_config()
    config.seeds = (0,)  # nothing in the fit is random
    config.data.pattern = "subject{subject}/{run}.fif"
    config.data.events = ("1", "2", "4", "3")
    config.data.classes = ("rest", "13Hz", "17Hz", "21Hz")
    config.data.window = (2, 4)
    config.data.unit = "mV"  # the files state volts, which they cannot be; neither model depends on the scale
    config.preprocess.bad_channels = "keep"
    config.preprocess.bank = ((12.5, 13.5), (16.5, 17.5), (20.5, 21.5))
    config.preprocess.filter = "butterworth"  # of order 4 and with zero phase, as MNE's IIR default
    config.preprocess.scale = "none"
    config.split.name = "kfold"
    config.split.allow_leaks = True
    config.model.name = "tslr"
    config.train.class_weight = "none"
    config.train.time_shift = config.train.noise = 0.0
    return config
