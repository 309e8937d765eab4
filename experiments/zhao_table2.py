"""MSAttNet against twelve models: Zhao et al. (2025), Table 2.

Takes :bcic2a (the default), :bcic2b, :openbmi or :ecust. All models share MSAttNet's windows and recipe.
"""

import eegjax
from eegjax.errors import unknown

DATA = ("bcic2a", "bcic2b", "openbmi", "ecust")
PUBLISHED = {
    "shallownet": (63.04, 81.27, 65.98, 65.79),
    "deepconvnet": (55.79, 81.46, 68.91, 67.47),
    "eegnet": (60.92, 78.33, 70.31, 67.68),
    "fbcnet": (74.69, 80.40, 72.46, 71.67),
    "eegconformer": (57.14, 80.73, 71.17, 70.87),
    "fbmsnet": (73.80, 80.35, 70.76, 69.64),
    "ifnet": (74.46, 81.21, 74.67, 75.23),
    "tsfcnet": (71.64, 80.31, 74.62, 74.06),
    "adfcnn": (66.36, 82.45, 72.31, 71.55),
    "eisatcfusion": (63.81, 81.13, 70.74, 66.83),
    "eegsimpleconv": (65.08, 80.21, 66.24, 65.10),
    "dmsacnn": (74.42, 80.07, 72.65, 73.37),
    "msattnet": (78.20, 84.52, 75.94, 78.60),
}
# These give the parameter counts of Table 7, except for EEGNet, whose counts no known setting gives.
OPTIONS = {
    "deepconvnet": {"model.temporal_bias": False},
    "eegnet": {"model.temporal_size": 64},
    "fbcnet": {"model.windows": 3},
    "fbmsnet": {"model.windows": 3},
    "ifnet": {"model.windows": 6},
    "eegsimpleconv": {"model.maps": 64, "model.blocks": 1, "model.kernel_size": 3},
}


def get_sweep(data="bcic2a"):
    if data not in DATA:
        raise unknown("data set", data, DATA)
    return eegjax.Sweep(
        title="MSAttNet and its comparators",
        config=f"{data}_msattnet",
        runs={name: {"model.name": name, **OPTIONS.get(name, {})} for name in PUBLISHED},
        baseline="msattnet",
        published={name: (scores[DATA.index(data)], None) for name, scores in PUBLISHED.items()},
        source="Zhao et al. 2025, Table 2",
    )
