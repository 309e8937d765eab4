"""Every model under one recipe, on your files.

    eegjax sweep all_models --config.data.path=FOLDER

No model gets its own paper's recipe here, so this finds what works out of the box, not what is best.
"""

import eegjax


def get_sweep():
    runs = {name: {"model.name": name} for name in eegjax.list_models() if name != "basenetsteps"}
    runs["kamnet"]["model.attention"] = "kam"
    return eegjax.Sweep("Every model under one recipe", "own_data", runs, baseline="basenet")
