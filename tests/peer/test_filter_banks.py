"""braindecode's filter banks are zero-phase FIR filters by default, so it is given the authors' causal ones."""

import pytest

import eegjax
from tests.peer.copying import assert_same_logits, batch

pytestmark = pytest.mark.peer

USE_BANK = """
import numpy as np
from scipy import signal
bank = {}
model.spectral_filtering.forward = lambda x: torch.tensor(np.stack([signal.sosfilt(s, x.numpy()) for s in bank], 1))
"""
CHEBYSHEV = USE_BANK.format("""[
    signal.cheby2(signal.cheb2ord([f, f + 4], [f - 2, f + 6], 3, 30, fs=250)[0], 30, [f - 2, f + 6], "bandpass",
                  fs=250, output="sos")
    for f in range(4, 40, 4)
]""")
BUTTERWORTH = USE_BANK.format('[signal.butter(5, b, "bandpass", fs=250, output="sos") for b in [(4, 16), (16, 40)]]')

FBCNET = {"spatial": "spatial_conv.0", "spatial_norm": "spatial_conv.1", "head": "final_layer"}
FBMSNET = FBCNET | {"temporal_norm": "mix_conv.1"} | {f"mixed/temporal_{i}": f"mix_conv.0.convs.{i}" for i in range(4)}
IFNET = {
    "spatial": "feature_block.spatial_conv",
    "branches/spatial_norm": "feature_block.spatial_bn",
    **{f"branches/temporal_{i}": f"feature_block.temporal_convs.{i}.0" for i in range(2)},
    **{f"branches/temporal_norm_{i}": f"feature_block.temporal_convs.{i}.1" for i in range(2)},
    "head": "final_layer",
}


@pytest.mark.parametrize(
    ("name", "theirs", "bank", "names"),
    [
        ("fbcnet", "FBCNet", CHEBYSHEV, FBCNET),
        ("fbmsnet", "FBMSNet", CHEBYSHEV, FBMSNET),
        ("ifnet", "IFNet", BUTTERWORTH, IFNET),
    ],
    ids=["fbcnet", "fbmsnet", "ifnet"],
)
def test_logits(peer, name, theirs, bank, names):
    x, y = batch(n_channels=5, n_samples=400)  # braindecode pads a length that its windows do not divide; we cut it
    answer = peer(theirs, x, y, n_outputs=4, sfreq=250, prepare=bank)
    assert_same_logits(eegjax.create_model(name, 4, dropout=0.0), x, answer, names)
