"""BaseNet+SE on BCI Competition IV 2a, leaving one subject out.

    eegjax train --config bcic2a_loso

Trains on the other subjects' first sessions and tests on the subject's second. The schedule is from the code of
Wimpff et al.; the version of their paper that eegjax follows has no published accuracy for it.
"""

import eegjax


def get_config():
    config = eegjax.load_config("bcic2a_se")
    config.split.name = "loso"
    config.train.epochs = 125  # eight times the trials, so about as many steps as within a subject
    config.train.warmup_epochs = 3
    return config
