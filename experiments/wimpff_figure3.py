"""SE's reduction and ECA's kernel size on 2a: Wimpff et al. (2024), Figure 3.

The grids are inferred: the text names only the best values, 4 and 9.
"""

import eegjax


def get_sweep():
    se = {f"se r={r}": {"model.attention": "se", "model.reduction": r} for r in (1, 2, 4, 8, 16)}
    eca = {f"eca k={k}": {"model.attention": "eca", "model.kernel_size": k} for k in (3, 5, 7, 9, 11, 13, 15)}
    runs = {"none": {"model.attention": "none"}, **se, **eca}
    return eegjax.Sweep(title="SE's reduction and ECA's kernel size", config="bcic2a_se", runs=runs)
