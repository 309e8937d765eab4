"""CATLite with each subset of its descriptors on 2a: Wimpff et al. (2024), Table 2.

The paper calls the mean GAP, the maximum GMP and the entropy GEP.
"""

import eegjax

PUBLISHED = {
    "mean+max+entropy": (76.91, 0.9),
    "mean+max": (76.77, 0.94),
    "mean+entropy": (76.94, 0.84),
    "max+entropy": (76.88, 0.90),
    "mean": (76.83, 0.94),
    "max": (76.87, 0.99),
    "entropy": (77.01, 0.93),
}


def get_sweep():
    return eegjax.Sweep(
        title="CATLite's descriptors",
        config="bcic2a_se",
        runs={name: {"model.attention": "catlite", "model.descriptors": name.split("+")} for name in PUBLISHED},
        published=PUBLISHED,
        source="Wimpff et al. 2024, Table 2",
    )
