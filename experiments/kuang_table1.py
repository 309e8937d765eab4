"""KAM against other attention modules on SEED: Kuang and Michoski (2022), Table 1.

Needs --config.data.path, the Preprocessed_EEG folder. The last run, whose α cannot be negative, is from the text.
"""

import eegjax

PUBLISHED = {
    "none": (90.34, 3.69),
    "qkv": (86.81, 4.19),
    "se": (91.20, 3.42),
    "cbam": (90.40, 3.97),
    "kam": (91.89, 2.76),
    "kam_nonnegative": (91.74, 3.02),
}


def get_sweep():
    runs = {name: {"model.attention": name} for name in ("none", "qkv", "se", "cbam", "kam")}
    return eegjax.Sweep(
        title="Kernel attention and other modules in EEGNet",
        config="seed_kam",
        runs={**runs, "kam_nonnegative": {"model.attention": "kam", "model.alpha_bounds": (0, 2)}},
        published=PUBLISHED,
        source="Kuang and Michoski 2022, section 4, whose ± is not over seeds",
    )
