"""This package holds the models, and creates them by name."""

from typing import TYPE_CHECKING, Any

from eegjax.attention import ATTENTION
from eegjax.errors import UserError, unknown
from eegjax.models.validation import validate
from eegjax.registry import Registry, options_of

if TYPE_CHECKING:
    from eegjax.models.network import Network

MODELS = Registry(
    "model",
    "eegjax",
    {
        "basenet": "models.networks.basenet:BaseNet",
        "basenetsteps": "models.networks.basenetsteps:BaseNetSteps",
        "kamnet": "models.networks.kamnet:KAMNet",
        "msattnet": "models.networks.msattnet:MSAttNet",
        "mdconvnet": "models.networks.mdconvnet:MDConvNet",
        "cbameegnet": "models.networks.cbameegnet:CBAMEEGNet",
        "eegnet": "models.networks.eegnet:EEGNet",
        "shallownet": "models.networks.shallownet:ShallowNet",
        "eegtcnet": "models.networks.eegtcnet:EEGTCNet",
        "atcnet": "models.networks.atcnet:ATCNet",
        "eegconformer": "models.networks.eegconformer:EEGConformer",
        "tsseffnet": "models.networks.tsseffnet:TSSEFFNet",
        "deepconvnet": "models.networks.deepconvnet:DeepConvNet",
        "fbcnet": "models.networks.fbcnet:FBCNet",
        "fbmsnet": "models.networks.fbmsnet:FBMSNet",
        "ifnet": "models.networks.ifnet:IFNet",
        "tsfcnet": "models.networks.tsfcnet:TSFCNet",
        "adfcnn": "models.networks.adfcnn:ADFCNN",
        "eisatcfusion": "models.networks.eisatcfusion:EISATCFusion",
        "eegsimpleconv": "models.networks.eegsimpleconv:EEGSimpleConv",
        "dmsacnn": "models.networks.dmsacnn:DMSACNN",
        "tsception": "models.networks.tsception:TSception",
        "stascnn": "models.networks.stascnn:STASCNN",
        "s3t": "models.networks.s3t:S3T",
        "fbcsp": "models.classical.fbcsp:FBCSP",
        "tcformer": "models.networks.tcformer:TCFormer",
        "tslr": "models.classical.tslr:TSLR",
        "mdm": "models.classical.mdm:MDM",
    },
    # `auto` stands for a search, and is no model until that has ended.
    unlisted={"auto": "search.blend:Blend"},
)


def list_models() -> list[str]:
    """Returns the names that `model.name` takes."""
    return MODELS.names()


def register_model(name: str, estimator: Any = None) -> Any:
    """Registers a model under this name for configs.

    `estimator` is a scikit-learn classifier of arrays (trial, channel, time), such as a pipeline. Without it, this
    returns a decorator for a subclass of `Network`.
    """
    register = MODELS.register(name)
    if estimator is None:
        return register
    from eegjax.models.estimator import as_model  # importing JAX would delay the command line

    register(as_model(name, estimator))
    return estimator


def create_model(
    name: str, n_classes: int, attention: str | None = "none", sfreq: float = 250.0, **options: Any
) -> "Network":
    """Returns a Flax module from (batch, channels, samples) to logits. `options` include its attention's."""
    defaults = default_options(name, attention)
    if stray := [option for option in options if option not in defaults]:
        raise unknown(f"option of {describe(name, attention)}", stray[0], defaults)
    options = defaults | options
    model = MODELS.get(name)
    own = {option: options.pop(option) for option in options_of(model)}
    if attention not in (None, "none"):
        keys = attention_keys(name, attention)
        own["attention"] = ATTENTION.get(str(attention))(**{option: options[key] for option, key in keys.items()})
    if name not in MODELS.custom:
        validate(model, own)
    return model(n_classes=n_classes, sfreq=sfreq, **own)


def default_options(name: str, attention: str | None) -> dict[str, Any]:
    """Returns the default of every option of a model and its attention module, by its key under `model.`."""
    model = MODELS.get(name)
    if not hasattr(model, "classify"):
        raise UserError(
            f"The model '{name}' must subclass eegjax.Network and define classify(self, x, mode). Register a "
            "scikit-learn estimator as in register_model(name, estimator)."
        )
    options = options_of(model)
    if attention is None or attention == "none":
        return options
    module = options_of(ATTENTION.get(attention)) | model.attention_defaults.get(attention, {})
    if not has_slot(name):
        with_slot = ", ".join(filter(has_slot, list_models()))
        raise UserError(f"'{name}' has no slot for attention. Set model.attention=none, or use one of: {with_slot}.")
    return options | {key: module[option] for option, key in attention_keys(name, attention).items()}


def attention_keys(name: str, attention: str | None) -> dict[str, str]:
    """Maps each of the attention's options to its key: its name, or `attention_NAME` if the model has it too."""
    own = options_of(MODELS.get(name))
    module = {} if attention is None or attention == "none" else options_of(ATTENTION.get(attention))
    keys = {option: f"attention_{option}" if option in own else option for option in module}
    for option, key in keys.items():
        if key != option and key in own | module:
            raise UserError(
                f"'{name}' and '{attention}' both have an option '{option}', and '{key}' is taken too. Rename yours."
            )
    return keys


def has_slot(name: str) -> bool:
    """Tells whether this model can take an attention module."""
    return "attention" in MODELS.get(name).__dataclass_fields__


def describe(name: str, attention: str | None) -> str:
    """Returns a model's name with that of its attention module, as in `basenet+se`."""
    return name if attention in (None, "none") else f"{name}+{attention}"
