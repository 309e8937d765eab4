"""The steps from ShallowNet and EEGNet to BaseNet on 2a: Wimpff et al. (2024), Figure 2b.

A "routine" step keeps the model and takes BaseNet's window, rate and schedule. The layers of later steps are inferred.
"""

import eegjax
from eegjax.config.sweep import load_sweep

# The first and last steps are rows of Table 1, whose scores are in wimpff_comparators.
PUBLISHED = {
    "shallownet_routine": (61.7, None),
    "shallownet_simplified": (60.79, None),
    "shallownet_elu": (66.21, None),
    "eegnet_routine": (71.36, None),
    "eegnet_simplified": (71.13, None),
    "eegnet_kernels": (74.93, None),
}


def get_sweep():
    comparators, runs = load_sweep("wimpff_comparators"), {}
    for start, last in (("shallownet", "elu"), ("eegnet", "kernels")):
        runs[start] = comparators.runs[start]
        runs[f"{start}_routine"] = {"model.name": start}
        for step in (f"{start}_simplified", f"{start}_{last}"):
            runs[step] = {"model.name": "basenetsteps", "model.step": step}
    return eegjax.Sweep(
        title="From ShallowNet and EEGNet to BaseNet",
        config=comparators.config,
        runs={**runs, "basenet": comparators.runs["basenet"]},
        baseline="basenet",
        published=PUBLISHED,
        source="Wimpff et al. 2024, Figure 2b",
    )
