"""Lists what a paper calls each built-in model, module, data set and package, and its keys in references.bib."""

from eegjax.report.methods.bibliography import cite

Citations = dict[str, tuple[str, ...]]

_WIMPFF, _KUANG, _SCHIRRMEISTER = "wimpff2024attention", "kuang2022kam", "schirrmeister2017deep"

MODEL_CITATIONS: Citations = {
    "adfcnn": ("ADFCNN", "tao2024adfcnn"),
    "atcnet": ("ATCNet", "altaheri2023atcnet"),
    "basenet": ("BaseNet", _WIMPFF),
    "basenetsteps": ("an intermediate step towards BaseNet", _WIMPFF),
    "cbameegnet": ("CBAM-EEGNet", "songcbameegnet"),
    "deepconvnet": ("Deep ConvNet", _SCHIRRMEISTER),
    "dmsacnn": ("DMSACNN", "liu2025dmsacnn"),
    "eegconformer": ("EEG Conformer", "song2023conformer"),
    "eegnet": ("EEGNet", "lawhern2018eegnet"),
    "eegsimpleconv": ("EEG-SimpleConv", "elouahidi2024simpleconv"),
    "eegtcnet": ("EEG-TCNet", "ingolfsson2020tcnet"),
    "eisatcfusion": ("EISATC-Fusion", "liang2024eisatc"),
    "fbcnet": ("FBCNet", "mane2021fbcnet"),
    "fbcsp": ("filter bank common spatial patterns with a naive Bayes classifier", "ang2008fbcsp"),
    "fbmsnet": ("FBMSNet", "liu2023fbmsnet"),
    "ifnet": ("IFNet", "wang2023ifnet"),
    "kamnet": ("a variant of EEGNet", "lawhern2018eegnet", _KUANG),
    "mdconvnet": ("MDConvNet", "liu2024mdconvnet"),
    "mdm": ("the minimum distance to the Riemannian class means", "barachant2012multiclass"),
    "msattnet": ("MSAttNet", "zhao2025msattnet"),
    "s3t": ("S3T", "song2021s3t"),
    "shallownet": ("Shallow ConvNet", _SCHIRRMEISTER),
    "stascnn": ("the parallel spatial-temporal self-attention CNN", "liu2020parallel"),
    "tcformer": ("TCFormer", "altaheri2025tcformer"),
    "tsception": ("TSception", "ding2020tsception"),
    "tsfcnet": ("TSFCNet", "zhi2023tsfcnet"),
    "tslr": ("logistic regression in the Riemannian tangent space", "barachant2012multiclass", "barachant2013kernel"),
    "tsseffnet": ("TS-SEFFNet", "li2021tsseffnet"),
}
#: These classify covariance matrices, with pyRiemann.
RIEMANNIAN = ("mdm", "tslr")

ATTENTION_CITATIONS: Citations = {
    "cat": ("CAT", "wu2023cat"),
    "catlite": ("CATLite", "wu2023cat", _WIMPFF),
    "cbam": ("CBAM", "woo2018cbam"),
    "eca": ("efficient channel attention", "wang2020eca"),
    "encnet": ("context encoding", "zhang2018encnet"),
    "fca": ("frequency channel attention", "qin2021fcanet"),
    "gct": ("gated channel transformation", "yang2020gct"),
    "gct_gap": ("gated channel transformation with average pooling", "yang2020gct", _WIMPFF),
    "ge_theta": ("gather-excite GE-θ", "hu2018gather"),
    "ge_theta_minus": ("gather-excite GE-θ−", "hu2018gather"),
    "ge_theta_plus": ("gather-excite GE-θ+", "hu2018gather"),
    "gsop": ("global second-order pooling", "gao2019gsop"),
    "kam": ("the kernel attention module", _KUANG),
    "qkv": ("self-attention without softmax", _KUANG),
    "se": ("squeeze-and-excitation", "hu2018squeeze"),
    "se_l2": ("squeeze-and-excitation with the L2 norm", "hu2018squeeze", _WIMPFF),
    "srm": ("style-based recalibration", "lee2019srm"),
    "srm_cross": ("style-based recalibration across feature maps", "lee2019srm", _WIMPFF),
}

DATA_CITATIONS: Citations = {
    "bcic2a": ("data set 2a of BCI Competition IV", "brunner2008graz", "tangermann2012review"),
    "bcic2b": ("data set 2b of BCI Competition IV", "leeb2008graz", "tangermann2012review"),
    "hgd": ("the High Gamma data set", _SCHIRRMEISTER),
    "openbmi": ("the motor imagery part of the OpenBMI data set", "lee2019openbmi"),
    "physionet": ("PhysioNet's EEG Motor Movement/Imagery data set", "schalk2004bci2000", "goldberger2000physionet"),
    "seed": ("the SEED data set", "zheng2015seed"),
}

SOFTWARE_CITATIONS: Citations = {
    "jax": ("JAX", "bradbury2018jax"),
    "flax": ("Flax", "heek2024flax"),
    "mne": ("MNE-Python", "gramfort2013mne"),
    "moabb": ("MOABB", "jayaram2018moabb"),
    "pyriemann": ("pyRiemann", "barachant2026pyriemann"),
}


def named(citations: Citations, name: str) -> str:
    """Returns a name with its citation, as in `EEGNet (Lawhern et al., 2018)`.

    What is not built in keeps its name, and gets a mark that asks for a citation.
    """
    title, *keys = citations.get(name, (f"“{name}”",))
    return f"{title} {cite(*keys)}"
