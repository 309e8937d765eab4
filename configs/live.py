"""The recommended recipe made causal, for decoder.stream, `eegjax replay` and `eegjax live`. See docs/live.md.

    eegjax train --config live --config.data.path=FOLDER

It takes the same data.* keys as own_data. Train it on continuous recordings where you have them.
"""

import eegjax


def get_config():
    config = eegjax.load_config("recommended")
    config.preprocess.causal = True
    return config
