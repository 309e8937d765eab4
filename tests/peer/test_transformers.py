"""Models with self-attention. We stack the weights of repeated blocks, which braindecode keeps apart."""

import numpy as np
import pytest

import eegjax
from tests.peer.copying import LEAVES, assert_same_logits, batch

pytestmark = pytest.mark.peer


def stacked(count, layers):
    """`layers` maps each of our layers to the peer's, with {} for the number of the block."""

    def gather(name):
        return lambda theirs: np.stack([theirs[name.format(block)] for block in range(count)])

    return {
        f"{ours}/{leaf}": gather(f"{name}.{suffix}") for ours, name in layers.items() for leaf, suffix in LEAVES.items()
    }


def causal_layers(blocks):
    return {
        f"tcn/{ours}_{layer}": f"{blocks}.{layer // 2}.{theirs}{layer % 2 + 1}"
        for layer in range(4)
        for ours, theirs in (("conv", "conv"), ("norm", "bn"))
    }


def test_atcnet(peer):
    x, y = batch(5, 1125)
    prepare = """
for module in model.modules():
    if isinstance(module, torch.nn.modules.batchnorm._BatchNorm):
        module.eps = 1e-3
model.conv_block.conv1.padding, model.conv_block.conv3.padding = (32, 0), (8, 0)
"""
    per_window = {"windows/norm": "attention_blocks.{}.ln", "head": "final_layer.{}"}
    for name in ("query", "key", "value", "output"):
        per_window[f"windows/self_attention/{name}"] = f"attention_blocks.{{}}.mha.fc_{name[0]}"
    names = stacked(5, per_window | causal_layers("temporal_conv_nets.{}")) | {
        "body/stem/temporal": "conv_block.conv1",
        "body/stem/temporal_norm": "conv_block.bn1",
        "body/stem/spatial": "conv_block.conv2",
        "body/stem/spatial_norm": "conv_block.bn2",
        "body/conv": "conv_block.conv3",
        "body/norm": "conv_block.bn3",
    }
    model = eegjax.create_model("atcnet", 4, dropout=0.0, attention_dropout=0.0, causal_dropout=0.0)
    assert_same_logits(model, x, peer("ATCNet", x, y, n_outputs=4, prepare=prepare), names)


def test_eegconformer(peer):
    x, y = batch(5, 300)
    # The peer divides the scores by √4, the width of a head, and the authors by √40.
    prepare = """
for block in model.transformer:
    block[0].fn[1].queries.register_forward_hook(lambda module, inputs, queries: queries / 10**0.5)
"""
    per_block = {
        "first_norm": "0.fn.0",
        "self_attention/query": "0.fn.1.queries",
        "self_attention/key": "0.fn.1.keys",
        "self_attention/value": "0.fn.1.values",
        "self_attention/output": "0.fn.1.projection",
        "second_norm": "1.fn.0",
        "expand": "1.fn.1.0",
        "contract": "1.fn.1.3",
    }
    names = stacked(6, {f"transformer/{ours}": f"transformer.{{}}.{name}" for ours, name in per_block.items()}) | {
        "stem/temporal": "patch_embedding.shallownet.0",
        "stem/spatial": "patch_embedding.shallownet.1",
        "norm": "patch_embedding.shallownet.2",
        "projection": "patch_embedding.projection.0",
        "hidden_0": "fc.fc.0",
        "hidden_1": "fc.fc.3",
        "head": "final_layer",
    }
    model = eegjax.create_model("eegconformer", 4, dropout=0.0, transformer_dropout=0.0, hidden_dropout=(0.0, 0.0))
    assert_same_logits(model, x, peer("EEGConformer", x, y, n_outputs=4, att_drop_prob=0.0, prepare=prepare), names)


def test_tcformer(peer):
    x, y = batch(5, 500)
    per_block = {
        "first_norm": "norm1",
        "self_attention/query": "attn.query_proj",
        "self_attention/output": "attn.out_proj",
        "second_norm": "norm2",
        "expand": "mlp.0",
        "contract": "mlp.2",
    }
    names = stacked(2, {f"transformer/{ours}": f"transformer.{{}}.{name}" for ours, name in per_block.items()})
    names |= causal_layers("tcn.blocks") | {
        "projection": "conv_block.channel_reduction.0",
        "projection_norm": "conv_block.channel_reduction.1",
        "conv": "conv_block.temporal_conv_2.0",
        "conv_norm": "conv_block.temporal_conv_2.1",
        "squeeze": "conv_block.group_attn.att_fc1",
        "excite": "conv_block.group_attn.att_fc2",
        "mix": "mix.0",
        "mix_norm": "mix.1",
        "reduce": "reduce.1",
        "reduce_norm": "reduce.2",
        "head": "final_layer.conv",
    }
    joint = stacked(2, {"joint": "transformer.{}.attn.key_value_proj"})["joint/kernel"]
    for part, name in enumerate(("key", "value")):  # the peer alternates them head by head
        names[f"transformer/self_attention/{name}/kernel"] = lambda w, i=part: joint(w).reshape(2, 2, 2, -1)[:, :, i]
    for group in range(3):
        names[f"stem_{group}/temporal"] = f"conv_block.temporal_convs.{group}.1"
        names[f"stem_{group}/temporal_norm"] = f"conv_block.temporal_convs.{group}.2"
        for index, layer in enumerate(("spatial", "spatial_norm")):
            for leaf, suffix in LEAVES.items():
                name = f"conv_block.channel_dw_conv.{index}.{suffix}"
                names[f"stem_{group}/{layer}/{leaf}"] = lambda w, name=name, i=group: np.split(w[name], 3)[i]

    model = eegjax.create_model("tcformer", 4, dropout=0.0, transformer_dropout=0.0, drop_path=0.0, causal_dropout=0.0)
    # The peer computes its rotary angles in float32.
    assert_same_logits(model, x, peer("TCFormer", x, y, n_outputs=4, drop_path_max=0.0), names, tolerance=1e-6)
