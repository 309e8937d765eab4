"""MSAttNet on OpenBMI, as in Zhao et al. (2025).

    eegjax train --config openbmi_msattnet

Published accuracy: 75.94%. It has not been reproduced with eegjax.
The paper's test is across sessions, with 100 trials on each side, but it does not say which. We take the first run of
each session; --config.data.part=all adds the second runs.
"""

import eegjax


def get_config():
    config = eegjax.load_config("bcic2a_msattnet")
    config.data.name = "openbmi"
    config.data.part = "train"
    config.split.test_sessions = ("2",)
    return config
