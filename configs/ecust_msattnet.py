"""MSAttNet on your copy of ECUST-MI, as in Zhao et al. (2025).

    eegjax train --config ecust_msattnet --config.data.path=FOLDER

The data set is not public. FOLDER holds SUBJECT_1 to SUBJECT_4, a file per session, in any format that eegjax reads;
continuous files also need data.events. Published accuracy: 78.60%. It has not been reproduced with eegjax.
"""

import eegjax


def get_config():
    config = eegjax.load_config("bcic2a_msattnet")  # resamples to 250 Hz, which the paper's parameter counts imply
    config.data.name = "files"
    config.data.pattern = "{subject}_{session}.*"
    config.data.sfreq = 600
    config.data.window = (0, 3)
    config.split.test_sessions = ("3", "4")
    return config
