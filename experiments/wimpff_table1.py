"""BaseNet with each of 16 attention modules on 2a: Wimpff et al. (2024), Table 1.

Each module's defaults are its best settings in the paper. The table's other models are in wimpff_comparators.
"""

import eegjax

PUBLISHED = {
    "none": (75.63, 0.75),
    "se": (76.9, 0.61),
    "gsop": (76.28, 1.05),
    "fca": (76.33, 0.82),
    "encnet": (76.37, 0.76),
    "eca": (76.86, 0.63),
    "ge_theta_minus": (75.57, 0.35),
    "ge_theta": (75.69, 0.84),
    "ge_theta_plus": (74.95, 0.87),
    "gct": (75.96, 1.04),
    "gct_gap": (75.92, 0.82),
    "se_l2": (75.89, 0.65),
    "srm": (75.65, 0.41),
    "srm_cross": (76.3, 0.8),
    "cbam": (76.75, 0.65),
    "cat": (76.88, 1.05),
    "catlite": (76.91, 0.9),
}


def get_sweep():
    return eegjax.Sweep(
        title="Attention modules in BaseNet",
        config="bcic2a_se",
        runs={name: {"model.attention": name} for name in PUBLISHED},
        published=PUBLISHED,
        source="Wimpff et al. 2024, Table 1",
    )
