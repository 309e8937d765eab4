"""BaseNet+SE on the High Gamma data set, as in Wimpff et al. (2024).

    eegjax train --config hgd_se

Published accuracy: 93.48 ± 0.38%. It has not been reproduced with eegjax.
"""

import eegjax


def get_config():
    config = eegjax.load_config("bcic2a_se")
    config.data.name = "hgd"
    config.preprocess.sfreq = 250
    config.preprocess.band = (4, None)
    return config
