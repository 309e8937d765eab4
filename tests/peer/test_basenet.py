import pytest

import eegjax
from tests.peer.copying import BASENET, assert_same_logits, batch

pytestmark = pytest.mark.peer

SE = {
    "attention/excite/reduce": "channel_attention_block.attention_block.fc1",
    "attention/excite/expand": "channel_attention_block.attention_block.fc2",
}


@pytest.mark.parametrize("attention", [None, "se"])
def test_logits(peer, attention):
    x, y = batch()
    answer = peer("AttentionBaseNet", x, y, n_outputs=4, attention_mode=attention)
    assert_same_logits(eegjax.create_model("basenet", 4, attention, dropout=0.0), x, answer, BASENET | SE)
