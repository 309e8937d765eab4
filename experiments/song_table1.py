"""CBAM-EEGNet against EEGNet and FBCSP on 2a: Song, Qin and Li, Table 1.

FBCSP has no published score here: the table's 0.569 equals the mean kappa of Ang et al. (2012), and is no accuracy.
"""

import eegjax


def get_sweep():
    return eegjax.Sweep(
        title="CBAM before EEGNet",
        config="bcic2a_cbameegnet",
        runs={
            "eegnet": {"model.name": "eegnet", "model.temporal_size": 64, "model.head_max_norm": 0.25},
            "cbameegnet": {"model.name": "cbameegnet"},
            "fbcsp": {
                "model.name": "fbcsp",
                "data.window": (0.5, 2.5),
                "preprocess.band": None,
                "preprocess.scale": "none",
            },
        },
        published={"eegnet": (61.3, None), "cbameegnet": (65.0, None)},
        source="Song, Qin and Li, Table 1",
    )
