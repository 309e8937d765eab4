"""MSAttNet on BCI Competition IV 2b, as in Zhao et al. (2025).

    eegjax train --config bcic2b_msattnet

Published accuracy: 84.52%. It has not been reproduced with eegjax.
"""

import eegjax


def get_config():
    config = eegjax.load_config("bcic2a_msattnet")
    config.data.name = "bcic2b"
    return config
