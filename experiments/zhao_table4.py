"""MSAttNet's temporal kernel sizes: Zhao et al. (2025), Table 4.

Takes :bcic2a (the default), :bcic2b, :openbmi or :ecust.
"""

import eegjax
from eegjax.errors import unknown

DATA = ("bcic2a", "bcic2b", "openbmi", "ecust")
SIZES = {
    "all31": (31,),
    "all63": (63,),
    "all127": (127,),
    "begin31": (31, 15, 7, 3, 1),
    "begin127": (127, 63, 31, 15, 7),
    "msattnet": (63, 31, 15, 7, 3),
}
PUBLISHED = {
    "all31": (74.92, 82.51, 68.08, 65.93),
    "all63": (76.00, 82.46, 70.83, 69.56),
    "all127": (72.42, 81.38, 64.03, 59.06),
    "begin31": (74.38, 82.87, 69.40, 70.16),
    "begin127": (72.61, 81.45, 66.06, 61.25),
    "msattnet": (78.20, 84.52, 75.94, 78.60),
}


def get_sweep(data="bcic2a"):
    if data not in DATA:
        raise unknown("data set", data, DATA)
    return eegjax.Sweep(
        title="MSAttNet's temporal kernel sizes",
        config=f"{data}_msattnet",
        runs={name: {"model.temporal_sizes": sizes} for name, sizes in SIZES.items()},
        baseline="msattnet",
        published={name: (scores[DATA.index(data)], None) for name, scores in PUBLISHED.items()},
        source="Zhao et al. 2025, Table 4",
    )
