"""MSAttNet's pooling: Zhao et al. (2025), Table 5.

Takes :bcic2a (the default), :bcic2b, :openbmi or :ecust. The paper calls the variance bilinear pooling.
"""

import eegjax
from eegjax.errors import unknown

DATA = ("bcic2a", "bcic2b", "openbmi", "ecust")
PUBLISHED = {
    "average": (32.29, 58.80, 58.43, 61.78),
    "max": (62.50, 81.56, 61.76, 61.44),
    "variance": (78.20, 84.52, 75.94, 78.60),
}


def get_sweep(data="bcic2a"):
    if data not in DATA:
        raise unknown("data set", data, DATA)
    return eegjax.Sweep(
        title="MSAttNet's pooling",
        config=f"{data}_msattnet",
        runs={name: {"model.pooling": name} for name in PUBLISHED},
        baseline="variance",
        published={name: (scores[DATA.index(data)], None) for name, scores in PUBLISHED.items()},
        source="Zhao et al. 2025, Table 5",
    )
