"""MDConvNet on your copy of RankB, as in Liu et al. (2024).

    eegjax train --config rankb_mdconvnet --config.data.path=FOLDER

RankB has other subjects than RankA, in the same format: see ranka_mdconvnet.
Published accuracy: 67.04 ± 10.56%. It has not been reproduced with eegjax.
"""

import eegjax


def get_config():
    return eegjax.load_config("ranka_mdconvnet")
