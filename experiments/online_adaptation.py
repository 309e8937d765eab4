"""What the config live gains on an unseen person by adapting to their past trials. See docs/transfer.md.

    eegjax sweep online_adaptation --config.data.path=FOLDER

Each subject is left out in turn. Every run but `none` reads unlabelled test trials, one by one in their order.
"""

import eegjax

ALIGNMENT = {"preprocess.align": "train_and_test", "train.adapt_online": True}
BATCH_NORM = {"train.adapt_batch_norm": True, "train.adapt_online": True}


def get_sweep():
    config = eegjax.load_config("live")
    config.preprocess.scale = "channel"
    config.preprocess.detrend = False
    config.split.name = "loso"
    config.seeds = (0, 1, 2)
    config.train.epochs = 50  # an epoch holds the trials of all other subjects
    config.train.warmup_epochs = 5
    runs = {"none": {}, "alignment": ALIGNMENT, "batch_norm": BATCH_NORM, "both": ALIGNMENT | BATCH_NORM}
    return eegjax.Sweep("Online adaptation to an unseen subject", config, runs)
