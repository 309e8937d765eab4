"""MSAttNet's frequency bands: Zhao et al. (2025), Table 3.

Takes :bcic2a (the default), :bcic2b, :openbmi or :ecust.
"""

import eegjax
from eegjax.errors import unknown

DATA = ("bcic2a", "bcic2b", "openbmi", "ecust")
OVERLAPPING = ((4, 16), (12, 24), (20, 36), (32, 44), (40, 100))
NINE = tuple((low, low + 4) for low in range(4, 40, 4))
BANDS = {
    "no_high_band": ((4, 16), (12, 24), (20, 36), (32, 40)),
    "no_overlap": ((4, 12), (12, 20), (20, 32), (32, 40), (40, 100)),
    "one": ((4, 40),),
    "two": ((4, 16), (16, 40)),
    "three": ((4, 8), (8, 16), (16, 40)),
    "four": ((4, 8), (8, 16), (16, 30), (30, 40)),
    "nine": NINE,
    "two_reversed": ((16, 40), (4, 16)),
    "five_reversed": OVERLAPPING[::-1],
    "nine_reversed": NINE[::-1],
    "msattnet": OVERLAPPING,
}
# Two rows are left out: their labels do not settle which is five_reversed and which nine_reversed.
PUBLISHED = {
    "no_high_band": (74.34, 82.52, 69.68, 66.68),
    "no_overlap": (77.04, 83.48, 72.92, 73.07),
    "one": (73.69, 82.73, 68.50, 67.18),
    "two": (75.85, 82.91, 69.40, 65.15),
    "three": (72.18, 81.11, 66.00, 64.50),
    "four": (73.46, 82.12, 67.13, 63.11),
    "nine": (65.70, 80.85, 65.58, 62.63),
    "two_reversed": (76.04, 81.86, 67.71, 67.94),
    "msattnet": (78.20, 84.52, 75.94, 78.60),
}


def get_sweep(data="bcic2a"):
    if data not in DATA:
        raise unknown("data set", data, DATA)
    return eegjax.Sweep(
        title="MSAttNet's frequency bands",
        config=f"{data}_msattnet",
        runs={name: {"model.bands": bands} for name, bands in BANDS.items()},
        baseline="msattnet",
        published={name: (scores[DATA.index(data)], None) for name, scores in PUBLISHED.items()},
        source="Zhao et al. 2025, Table 3",
    )
