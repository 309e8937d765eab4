"""The recommended recipe on BCI Competition IV 2b, with the trials of bcic2b_se.

    eegjax train --config bcic2b_recommended

It has not yet been run on this data set.
"""

import eegjax


def get_config():
    config = eegjax.load_config("recommended")
    config.data = eegjax.load_config("bcic2b_se").data
    return config
