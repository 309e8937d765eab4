"""How many training trials does a network need to beat the tangent space? On your files.

    eegjax sweep training_trials --config.data.path=FOLDER

tslr has MOABB's band for motor imagery. The networks have the recipe of Wimpff et al., cut to 200 epochs and 3 seeds.
"""

import eegjax

NETWORK = {
    "preprocess.scale": "channel_time",
    "train.time_shift": 0,
    "train.noise": 0,
    "train.epochs": 200,
    "seeds": (0, 1, 2),
}
MODELS = {
    "tslr": {
        "model.name": "tslr",
        "seeds": (0,),
        "preprocess.band": (8, 32),
        "preprocess.filter": "butterworth",
        "preprocess.scale": "none",
    },
    "eegnet": {"model.name": "eegnet", "preprocess.sfreq": 128, **NETWORK},
    "basenet+se": {"model.name": "basenet", "model.attention": "se", "preprocess.sfreq": 250, **NETWORK},
}


def get_sweep():
    runs = {
        f"{name} {count or 'all'}": settings | {"split.train_trials": count}
        for name, settings in MODELS.items()
        for count in (10, 20, 40, 80, None)
    }
    return eegjax.Sweep("Score against training trials", "own_data", runs, baseline="tslr all")
