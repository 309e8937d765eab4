"""MSAttNet's number of parallel spatial kernels: Zhao et al. (2025), Figure 3.

Takes :bcic2a (the default), :bcic2b, :openbmi or :ecust.
"""

import eegjax
from eegjax.errors import unknown

DATA = ("bcic2a", "bcic2b", "openbmi", "ecust")


def get_sweep(data="bcic2a"):
    if data not in DATA:
        raise unknown("data set", data, DATA)
    return eegjax.Sweep(
        title="MSAttNet's parallel spatial kernels",
        config=f"{data}_msattnet",
        runs={f"kernels={count}": {"model.kernels": count} for count in (2, 3, 4, 5, 6)},
        baseline="kernels=4",
    )
