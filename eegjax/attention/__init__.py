"""An attention module is a Flax module, called as `module(x, mode)`, that keeps the (batch, map, time) shape of `x`.

In the formulas, σ is the sigmoid, FC a dense layer, MLP two of them, and BN a batch norm.
"""

from eegjax.registry import Registry

ATTENTION = Registry(
    "attention module",
    __name__,
    {
        "se": "se:SE",
        "se_l2": "se:SEL2",
        "gsop": "gsop:GSoP",
        "fca": "fca:FCA",
        "encnet": "encnet:EncNet",
        "eca": "eca:ECA",
        "ge_theta_minus": "ge:GEThetaMinus",
        "ge_theta": "ge:GETheta",
        "ge_theta_plus": "ge:GEThetaPlus",
        "gct": "gct:GCT",
        "gct_gap": "gct:GCTGAP",
        "srm": "srm:SRM",
        "srm_cross": "srm:SRMCross",
        "cbam": "cbam:CBAM",
        "cat": "cat:CAT",
        "catlite": "cat:CATLite",
        "kam": "kam:KAM",
        "qkv": "qkv:QKV",
    },
)


def list_attention() -> list[str]:
    """Returns the names that `model.attention` takes."""
    return ["none", *ATTENTION.names()]


register_attention = ATTENTION.register
