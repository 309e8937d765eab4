"""MSAttNet's patch size: Zhao et al. (2025), Figure 4.

Takes :bcic2a (the default), :bcic2b, :openbmi or :ecust.
"""

import eegjax
from eegjax.errors import unknown

DATA = ("bcic2a", "bcic2b", "openbmi", "ecust")


def get_sweep(data="bcic2a"):
    if data not in DATA:
        raise unknown("data set", data, DATA)
    return eegjax.Sweep(
        title="MSAttNet's patch size",
        config=f"{data}_msattnet",
        runs={f"patch_size={size}": {"model.patch_size": size} for size in (375, 250, 125, 50, 25)},
        baseline="patch_size=125",
    )
