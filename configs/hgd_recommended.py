"""The recommended recipe on the High Gamma data set, with the trials of hgd_se.

    eegjax train --config hgd_recommended

It has not yet been run on this data set. The recipe stops at 40 Hz, below the high gamma band; model.bands adds others
once preprocess.sfreq is raised.
"""

import eegjax


def get_config():
    config = eegjax.load_config("recommended")
    config.data = eegjax.load_config("hgd_se").data
    return config
