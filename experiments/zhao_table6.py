"""MSAttNet without each of its modules: Zhao et al. (2025), Table 6.

Takes :bcic2a (the default), :bcic2b, :openbmi or :ecust.
The paper describes no_bands as 4–100 Hz, but its scores are those of 4–40 Hz in Table 3.
"""

import eegjax
from eegjax.errors import unknown

DATA = ("bcic2a", "bcic2b", "openbmi", "ecust")
RUNS = {
    "no_bands": {"model.bands": ((4, 100),)},
    "no_attention": {"model.kernels": 1},
    "no_depthwise": {"model.depthwise": False},
    "no_pooling": {"model.pooling": "none"},
    "msattnet": {},
}
PUBLISHED = {
    "no_bands": (73.69, 82.73, 68.50, 67.18),
    "no_attention": (75.00, 81.48, 74.56, 74.03),
    "no_depthwise": (69.75, 80.09, 65.83, 65.11),
    "no_pooling": (28.59, 55.17, 57.11, 55.36),
    "msattnet": (78.20, 84.52, 75.94, 78.60),
}


def get_sweep(data="bcic2a"):
    if data not in DATA:
        raise unknown("data set", data, DATA)
    return eegjax.Sweep(
        title="MSAttNet without each of its modules",
        config=f"{data}_msattnet",
        runs=RUNS,
        baseline="msattnet",
        published={name: (scores[DATA.index(data)], None) for name, scores in PUBLISHED.items()},
        source="Zhao et al. 2025, Table 6",
    )
