"""`eegjax list` shows the shipped configs, sweeps, models and attention modules."""

import argparse
import ast
import textwrap

from eegjax.attention import ATTENTION, list_attention
from eegjax.config.loading import shipped
from eegjax.errors import unknown
from eegjax.models import MODELS, list_models
from eegjax.registry import options_of


def run(flags: argparse.Namespace) -> int:
    lists = {"configs": _files("config"), "sweeps": _files("sweep")}
    for title, names in (("models", list_models()), ("attention", list_attention())):
        lists[title] = textwrap.fill(" ".join(names), 100, initial_indent="  ", subsequent_indent="  ")
    registry = next((each for each in (ATTENTION, MODELS) if flags.what in each), None)
    if registry:
        module = registry.get(flags.what)
        print(" ".join((module.__doc__ or "").split()))
        for option, default in options_of(module).items():
            print(f"  model.{option} = {default!r}")
    elif flags.what is None or flags.what in lists:
        print("\n\n".join(f"{title}:\n{text}" for title, text in lists.items() if flags.what in (None, title)))
    else:
        raise unknown("name", flags.what, [*lists, *list_models(), *list_attention()])
    return 0


def _files(kind: str) -> str:
    docs = {name: ast.get_docstring(ast.parse(path.read_bytes())) or "" for name, path in shipped(kind).items()}
    return "\n".join(f"  {name:<22}{doc.partition(chr(10))[0]}" for name, doc in docs.items())
