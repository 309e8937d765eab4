"""Lists the names that the manual shows. At a release: `python -m tests.released.surface > tests/released/N.txt`.

The values of defaults are not listed. They may change, with an upgrade step in CHANGELOG.md.
"""

import inspect

import eegjax
import eegjax.analysis
import eegjax.layers
from eegjax.attention import ATTENTION
from eegjax.cli.flags import _parser
from eegjax.config.loading import shipped
from eegjax.config.schema import defaults, flatten
from eegjax.models import MODELS
from eegjax.registry import options_of
from scripts.api_reference import MADE_ELSEWHERE


def arguments(name, function):
    """Each argument with its position, if it has one, and whether it may be left out."""
    if name.removeprefix("eegjax.") in MADE_ELSEWHERE:
        return
    for position, each in enumerate(inspect.signature(function).parameters.values()):
        if each.name.startswith("_") or each.name in ("self", "parent", "name"):
            continue
        place = position if each.kind is each.POSITIONAL_OR_KEYWORD else each.kind.description
        yield f"argument {name} {each.name} {place}"
        if each.default is not each.empty:
            yield f"optional {name} {each.name}"


def names():
    for module in (eegjax, eegjax.layers, eegjax.analysis):
        for short in module.__all__:
            value, name = getattr(module, short), f"{module.__name__}.{short}"
            yield f"name {name}"
            yield from arguments(name, value)
            for attribute, member in vars(value).items() if module is eegjax and isinstance(value, type) else ():
                is_method = callable(member) or isinstance(member, property)
                if is_method and member.__doc__ and not attribute.startswith(("_", "set_")):
                    yield f"name {name}.{attribute}"
                    yield from arguments(f"{name}.{attribute}", member) if callable(member) else ()


def flags():
    for command, parser in _parser()[0]._subparsers._group_actions[0].choices.items():
        for action in parser._actions[1:]:
            yield f"flag {command} {(action.option_strings or [action.dest])[0]}"


def keys():
    yield from (f"key {key}" for key in flatten(defaults()))
    for kind, registry in (("model", MODELS), ("attention", ATTENTION)):
        for name in registry.names():
            yield f"{kind} {name}"
            yield from (f"option {name} {key}" for key in options_of(registry.get(name)))
    yield from (f"{kind} {name}" for kind in ("config", "sweep") for name in shipped(kind))


def surface():
    return [*names(), *flags(), *keys()]


if __name__ == "__main__":
    print("\n".join(surface()))
