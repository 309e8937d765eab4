"""Each `prepare` removes the differences from braindecode that the table of models names."""

import pytest

import eegjax
from tests.peer.copying import assert_same_logits, batch

pytestmark = pytest.mark.peer

SHALLOWNET = {
    "stem/temporal": "conv_time_spat.conv_time",
    "stem/spatial": "conv_time_spat.conv_spat",
    "norm": "bnorm",
    "head": "final_layer.conv_classifier",
}


def test_eegnet(peer):
    x, y = batch(n_samples=256)
    names = {
        "body/stem/temporal": "conv_temporal",
        "body/stem/temporal_norm": "bnorm_temporal",
        "body/stem/spatial": "conv_spatial",
        "body/stem/spatial_norm": "bnorm_1",
        "body/depthwise": "conv_separable_depth",
        "body/pointwise": "conv_separable_point",
        "body/norm": "bnorm_2",
        "head": "final_layer.conv_classifier",
    }
    answer = peer("EEGNet", x, y, n_outputs=4, kernel_length=32)
    assert_same_logits(eegjax.create_model("eegnet", 4, dropout=0.0), x, answer, names)


def test_shallownet(peer):
    x, y = batch(5, 400)
    answer = peer("ShallowFBCSPNet", x, y, n_outputs=4)
    assert_same_logits(eegjax.create_model("shallownet", 4, dropout=0.0), x, answer, SHALLOWNET)


def test_cropped_shallownet(peer):
    x, y = batch(5, 600)
    prepare = """
model.to_dense_prediction_model()
model.register_forward_hook(lambda module, inputs, logits: logits.log_softmax(1).mean(-1))
"""
    answer = peer("ShallowFBCSPNet", x, y, n_outputs=4, final_conv_length=30, prepare=prepare)
    assert_same_logits(eegjax.create_model("shallownet", 4, dropout=0.0, cropped=True), x, answer, SHALLOWNET)


def test_deepconvnet(peer):
    x, y = batch(5, 600)
    names = {name.removeprefix("stem/"): theirs for name, theirs in SHALLOWNET.items()} | {"norm_0": "bnorm"}
    for stage in (1, 2, 3):
        names |= {f"conv_{stage}": f"conv_{stage + 1}", f"norm_{stage}": f"bnorm_{stage + 1}"}
    answer = peer("Deep4Net", x, y, n_outputs=4)
    assert_same_logits(eegjax.create_model("deepconvnet", 4, dropout=0.0), x, answer, names)


def test_eegtcnet(peer):
    x, y = batch(5, 1000)
    prepare = """
body, nn = model.eegnet_tc, torch.nn
for norm in (body.bn1, body.bn2, body.bn3):
    norm.eps = 1e-3
body.conv1.padding = body.separable_conv_depthwise.padding = "same"
body.forward = nn.Sequential(  # without an ELU between the temporal and the spatial filters
    body.conv1, body.bn1, body.depthwise_conv, body.bn2, nn.ELU(), body.pool1,
    body.separable_conv_depthwise, body.separable_conv_pointwise, body.bn3, nn.ELU(), body.pool2,
).forward
for block in model.tcn_block.layers:
    for conv in (block[0], block[5]):
        conv.bias = nn.Parameter(torch.randn(12).double())
"""
    names = {
        "body/stem/temporal": "eegnet_tc.conv1",
        "body/stem/temporal_norm": "eegnet_tc.bn1",
        "body/stem/spatial": "eegnet_tc.depthwise_conv",
        "body/stem/spatial_norm": "eegnet_tc.bn2",
        "body/depthwise": "eegnet_tc.separable_conv_depthwise",
        "body/pointwise": "eegnet_tc.separable_conv_pointwise",
        "body/norm": "eegnet_tc.bn3",
        "tcn/shortcut": "tcn_block.downsample",
        "head": "final_layer",
    }
    for layer in range(4):
        block, first = f"tcn_block.layers.{layer // 2}", 5 * (layer % 2)
        names |= {f"tcn/conv_{layer}": f"{block}.{first}", f"tcn/norm_{layer}": f"{block}.{first + 2}"}
    answer = peer("EEGTCNet", x, y, n_outputs=4, kern_length=32, prepare=prepare)
    assert_same_logits(eegjax.create_model("eegtcnet", 4, dropout=0.0, causal_dropout=0.0), x, answer, names)


@pytest.mark.parametrize("sfreq", [250, 64])
def test_eegsimpleconv(peer, sfreq):
    x, y = batch(5, 210)
    layers = [("conv", "bn")] + [(f"blocks.{b}.{i}", f"blocks.{b}.{i + 1}") for b in (0, 1) for i in (0, 4)]
    names = {"head": "final_layer"}
    for layer, (conv, norm) in enumerate(layers):
        names |= {f"conv_{layer}": conv, f"norm_{layer}": norm}
    answer = peer("EEGSimpleConv", x, y, n_outputs=4, sfreq=sfreq)
    # The peer rounds its resampling kernel to float32.
    assert_same_logits(eegjax.create_model("eegsimpleconv", 4, sfreq=sfreq), x, answer, names, tolerance=1e-5)


@pytest.mark.parametrize("n_channels", [3, 7])
def test_tsception(peer, n_channels):
    x, y = batch(n_channels, 300)
    names = {f"temporal_{scale}": f"temporal_blocks.{scale}.0" for scale in range(3)} | {
        "first_norm": "batch_temporal_lay",
        "spatial_global": "spatial_block_1.0",
        "spatial_hemisphere": "spatial_block_2.0",
        "second_norm": "batch_spatial_lay",
        "hidden": "dense_layer.0",
        "head": "final_layer",
    }
    answer = peer("TSception", x, y, n_outputs=4, sfreq=250)
    assert_same_logits(eegjax.create_model("tsception", 4, dropout=0.0), x, answer, names)
