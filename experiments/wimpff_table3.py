"""The best models of 2a on other data sets: Wimpff et al. (2024), Table 3.

Takes :bcic2b (the default) or :hgd.
"""

import eegjax
from eegjax.config.sweep import load_sweep
from eegjax.errors import unknown

DATA = ("bcic2b", "hgd")
PUBLISHED = {
    "eegnet": ((83.54, 0.46), (84.68, 0.91)),
    "shallownet": ((78.41, 0.99), (88.72, 0.85)),
    "basenet": ((84.34, 0.36), (93.94, 0.44)),
    "se": ((84.54, 0.22), (93.48, 0.38)),
    "eca": ((84.14, 0.4), (93.59, 0.9)),
    "srm": ((84.84, 0.69), (93.3, 0.39)),
    "srm_cross": ((82.87, 0.72), (93.86, 0.82)),
    "cat": ((84.49, 0.37), (94.22, 0.6)),
    "catlite": ((84.65, 0.49), (93.51, 0.61)),
    "tsseffnet": ((83.27, 0.27), (91.99, 0.52)),
    "eegconformer": ((81.02, 0.53), (95.32, 0.4)),
    "atcnet": ((85.52, 0.44), (92.61, 0.67)),
    "eegtcnet": ((85.51, 0.42), (92.24, 1.2)),
}


def get_sweep(data="bcic2b"):
    if data not in DATA:
        raise unknown("data set", data, DATA)
    comparators = load_sweep(f"wimpff_comparators:{data}")
    return eegjax.Sweep(
        title="BaseNet, its best attention modules and its comparators",
        config=comparators.config,
        runs={name: comparators.runs.get(name, {"model.attention": name}) for name in PUBLISHED},
        baseline="basenet",
        published={name: scores[DATA.index(data)] for name, scores in PUBLISHED.items()},
        source="Wimpff et al. 2024, Table 3",
    )
