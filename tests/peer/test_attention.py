import numpy as np
import pytest

import eegjax
from tests.peer.copying import BASENET, assert_same_logits, batch

pytestmark = pytest.mark.peer

BLOCK = "channel_attention_block.attention_block"


def mlp(first, second):
    return {"excite/reduce": first, "excite/expand": second}


GATHER = {"gather": "gather.0", "norm": "gather.1"}
CAT_MAP_GATE = mlp("mlp.0", "mlp.2") | {"map_weights": ("c_alpha", "c_beta", "c_gamma")}
CAT_TIME_GATE = {"time_weights": ("s_alpha", "s_beta", "s_gamma"), "gate_weights": ("c_w", "s_w"), "over_time": "conv"}

# Our name: braindecode's mode, its options, and its names for our layers and arrays.
CASES = {
    "se": ("se", {}, mlp("fc1", "fc2")),
    "gsop": ("gsop", {}, {"reduce": "pw_conv1", "norm": "bn", "rowwise": "rw_conv", "expand": "pw_conv2"}),
    "fca": ("fca", {}, mlp("fc.0", "fc.2")),
    "encnet": ("encnet", {}, {"codewords": "codewords", "smoothing": "smoothing", "norm": "bn", "excite": "fc"}),
    "eca": ("eca", {}, {"excite": "conv"}),
    "ge_theta_minus": ("ge", {}, {}),
    "ge_theta": ("ge", {"extra_params": True}, GATHER),
    "ge_theta_plus": ("ge", {"extra_params": True, "use_mlp": True}, GATHER | mlp("mlp.0", "mlp.2")),
    "gct": ("gct", {}, {"alpha": "alpha", "beta": "beta", "gamma": "gamma"}),
    "srm": ("srm", {}, {"integrate": "style_integration", "norm": "bn"}),
    "srm_cross": (
        "srm",
        {"use_mlp": True, "reduction_rate": 2},
        mlp("style_integration.1", "style_integration.3") | {"norm": "bn"},
    ),
    "cbam": ("cbam", {"reduction_rate": 8, "kernel_size": 15}, mlp("fc.0", "fc.2") | {"over_time": "conv"}),
    "cat": ("cat", {"kernel_size": 3}, CAT_MAP_GATE | CAT_TIME_GATE),
    "catlite": ("catlite", {}, CAT_MAP_GATE),
}

# Scalars and gains that start at zero would leave the gate almost constant.
OPEN_THE_GATES = f"""
for parameter in model.{BLOCK}.parameters():
    if parameter.requires_grad:
        parameter.data.add_(0.5 * torch.randn_like(parameter))
"""


def in_block(source):
    if isinstance(source, tuple):
        return lambda weights: np.concatenate([weights[in_block(name)] for name in source])
    return f"{BLOCK}.{source}"


def assert_matches(peer, name, our_options, their_options):
    mode, options, names = CASES[name]
    x, y = batch(n_channels=3, n_samples=400)
    options = options | their_options
    answer = peer("AttentionBaseNet", x, y, n_outputs=4, attention_mode=mode, prepare=OPEN_THE_GATES, **options)
    model = eegjax.create_model("basenet", 4, name, dropout=0.0, **our_options)
    names = BASENET | {f"attention/{ours}": in_block(theirs) for ours, theirs in names.items()}
    # braindecode rounds its cosines and its Gaussian to float32.
    assert_same_logits(model, x, answer, names, tolerance=1e-6 if mode in ("fca", "cat", "catlite") else 1e-8)


@pytest.mark.parametrize("name", CASES)
def test_logits(peer, name):
    assert_matches(peer, name, {}, {})


def test_logits_at_another_frequency(peer):
    assert_matches(peer, "fca", {"frequencies": (3,)}, {"freq_idx": 3})
