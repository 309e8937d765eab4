"""Reduction against kernel size in CBAM and CAT on 2a: Wimpff et al. (2024), Figure 4.

The grid is inferred: the text names only a few of its points.
"""

import eegjax


def get_sweep():
    grid = {
        f"{name} r={r} k={k}": {"model.attention": name, "model.reduction": r, "model.kernel_size": k}
        for name in ("cbam", "cat")
        for r in (1, 2, 4, 8)
        for k in (3, 7, 9, 15)
    }
    runs = {"none": {"model.attention": "none"}, **grid}
    return eegjax.Sweep(title="Reduction and kernel size in CBAM and CAT", config="bcic2a_se", runs=runs)
