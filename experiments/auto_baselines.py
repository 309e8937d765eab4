"""Does the search beat the fixed recipes on your files? See docs/auto.md.

    eegjax sweep auto_baselines --config.data.path=FOLDER

tslr has MOABB's band for motor imagery.
"""

import eegjax

TSLR = {
    "model.name": "tslr",
    "preprocess.band": (8, 32),
    "preprocess.filter": "butterworth",
    "preprocess.scale": "none",
}


def recipe_of(name):
    """Returns the keys that this config changes from the defaults, with their values."""
    own, usual = eegjax.load_config(name).to_dict(), eegjax.default_config().to_dict()
    return {
        f"{section}.{key}": value
        for section in ("preprocess", "model", "train")
        for key, value in own[section].items()
        if value != usual[section].get(key)
    }


def get_sweep():
    runs = {"recommended": recipe_of("recommended"), "tslr": TSLR, "auto": recipe_of("auto")}
    return eegjax.Sweep("The search against fixed recipes", "own_data", runs)
