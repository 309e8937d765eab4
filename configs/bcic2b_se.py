"""BaseNet+SE on BCI Competition IV 2b, as in Wimpff et al. (2024).

    eegjax train --config bcic2b_se

Published accuracy: 84.54 ± 0.22%. It has not been reproduced with eegjax.
"""

import eegjax


def get_config():
    config = eegjax.load_config("bcic2a_se")
    config.data.name = "bcic2b"
    config.preprocess.sfreq = 250  # 2b's own rate; it matters when a sweep is pointed at other data
    return config
