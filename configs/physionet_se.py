"""BaseNet+SE on PhysioNet's imagined left and right hand, in five folds per subject.

    eegjax train --config physionet_se --config.data.subjects=1,2,3

The recipe is that of Wimpff et al. (2024), who did not use this data set, so there is no published accuracy.
Each of the 109 subjects has only about 45 trials.
"""

import eegjax


def get_config():
    config = eegjax.load_config("bcic2a_se")
    config.data.name = "physionet"
    config.data.window = (0, 3)
    config.preprocess.sfreq = 250
    config.split.name = "kfold"
    return config
