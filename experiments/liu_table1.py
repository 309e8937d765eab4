"""MDConvNet against eight models: Liu et al. (2024), Table 1 and Figures 4 to 6.

Takes :ranka (the default) or :rankb, and needs --config.data.path, a folder as the config ranka_mdconvnet describes.
"""

import eegjax
from eegjax.errors import unknown

DATA = ("ranka", "rankb")
PUBLISHED = {
    "fbcsp": ((47.74, 11.42), (52.79, 16.46)),
    "eegnet": ((59.14, 13.75), (59.14, 10.92)),
    "eegtcnet": ((54.94, 12.93), (60.74, 11.91)),
    "fbcnet": ((50.00, 16.00), (47.53, 11.51)),
    "tsception": ((55.93, 13.77), (54.07, 12.51)),
    "stascnn": ((49.75, 6.95), (50.74, 13.24)),
    "deepconvnet": ((51.85, 10.17), (54.69, 8.85)),
    "s3t": ((52.72, 18.17), (61.23, 14.53)),
    "mdconvnet": ((64.20, 7.07), (67.04, 10.56)),
}
# A z-score per trial would follow these models' own filters, and erase the band power that they read.
OWN_FILTERS = {"preprocess.band": None, "preprocess.scale": "none"}
# The sizes are those that come nearest to the published parameter counts.
OPTIONS = {
    "fbcsp": OWN_FILTERS,
    "eegnet": {"model.temporal_size": 64, "model.separable_size": 32, "model.first_pool": 5, "model.second_pool": 5},
    "fbcnet": {**OWN_FILTERS, "model.windows": 2},
    "s3t": {**OWN_FILTERS, "preprocess.scale": "global"},
}


def get_sweep(data="ranka"):
    if data not in DATA:
        raise unknown("data set", data, DATA)
    return eegjax.Sweep(
        title="MDConvNet and its comparators",
        config=f"{data}_mdconvnet",
        runs={name: {"model.name": name, **OPTIONS.get(name, {})} for name in PUBLISHED},
        baseline="mdconvnet",
        published={name: scores[DATA.index(data)] for name, scores in PUBLISHED.items()},
        source="Liu et al. 2024, Table 1, whose ± is not over seeds",
    )
