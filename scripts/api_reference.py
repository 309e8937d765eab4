"""Writes docs/api.md from the docstrings: `scripts/run python scripts/api_reference.py`."""

import inspect
from pathlib import Path

import eegjax
import eegjax.analysis
import eegjax.layers

PAGE = Path(__file__).parents[1] / "docs/api.md"
HEAD = """# API reference

Made from the docstrings by `scripts/api_reference.py`. All that is named here
[stays stable](development.md#what-stays-stable).
"""
TOPICS = {
    "Trials": "load_trials Trials",
    "Training": "fit compare Sweep train load_config default_config",
    "Results": "restore Run Comparison",
    "Trained models": "Decoder Stream Decision export_decoder EEGClassifier",
    "Models": "list_models list_attention create_model register_model register_attention Network",
    "Your own recipe": "register_loss register_augmentation register_optimizer",
    "Errors": "UserError",
}
#: Their constructors are not how one gets them.
MADE_ELSEWHERE = ("Trials", "Run", "Comparison", "Decoder", "Stream", "Decision", "UserError")


def call(name, function):
    parameters = inspect.signature(function).parameters.values()
    shown = [
        each.replace(annotation=each.empty, default=plain(each.default))
        for each in parameters
        if each.name != "self" and not (isinstance(function, type) and each.name in ("parent", "name"))
    ]
    return f"{name}{inspect.Signature(shown)}".replace("Ellipsis", "...")


def plain(default):
    simple = default is inspect.Parameter.empty or (isinstance(default, str | int | float | tuple | None))
    return default if simple and len(repr(default)) < 40 else ...


def members(cls):
    """The documented ones, from eegjax's own classes."""
    for base in (base for base in cls.__mro__ if base.__module__.startswith("eegjax")):
        for name, member in vars(base).items():
            value = getattr(cls, name, None)
            own = isinstance(member, property) or getattr(value, "__module__", "").startswith("eegjax")
            if own and not name.startswith("_") and value.__doc__:
                heading = call(name, value) if callable(value) else name
                yield f"**`{cls.__name__}.{heading}`**  \n{inspect.cleandoc(value.__doc__)}"


def entry(module, name):
    value = getattr(module, name)
    assert value.__doc__ and not value.__doc__.startswith(f"{name}("), f"{name} needs a docstring"
    signature = [] if name in MADE_ELSEWHERE else [f"`{call(f'{module.__name__}.{name}', value)}`"]
    inner = members(value) if isinstance(value, type) and module is eegjax else ()
    return [f"### {name}", *signature, inspect.cleandoc(value.__doc__), *inner]


def reference():
    assert sorted(" ".join(TOPICS.values()).split()) == sorted(eegjax.__all__), "every name needs a topic"
    parts = [HEAD.strip()]
    for topic, names in TOPICS.items():
        parts += [f"## {topic}", *(part for name in names.split() for part in entry(eegjax, name))]
    for module in (eegjax.analysis, eegjax.layers):
        parts += [f"## {module.__name__}", inspect.cleandoc(module.__doc__)]
        parts += [part for name in module.__all__ for part in entry(module, name)]
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    PAGE.write_text(reference(), encoding="utf-8")
