"""The recommended recipe on BCI Competition IV 2a, with the trials of bcic2a_se.

    eegjax train --config bcic2a_recommended

It has not yet been run on this data set.
"""

import eegjax


def get_config():
    config = eegjax.load_config("recommended")
    config.data = eegjax.load_config("bcic2a_se").data
    return config
