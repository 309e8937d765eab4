"""This module converts a config value to its key's type, whether it comes from a flag, from Python or from JSON."""

import dataclasses
import math
import os
import re
import types
from collections import Counter
from collections.abc import Iterator
from typing import Any, Literal, Union, get_args, get_origin

import numpy as np

from eegjax.errors import UserError, unknown

_TOKENS = re.compile(r"""\s*("[^"]*"|'[^']*'|[()\[\],]|[^()\[\],]*[^()\[\],\s])\s*""")
_WORDS = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}
_NAMES = {bool: "true or false", int: "a whole number", float: "a number", str: "text", type(None): "None"}


class Typed(str):
    """Marks text that was typed on the command line, and so may stand for a value of any type."""


def coerce(key: str, value: Any, annotation: Any) -> Any:
    """Returns the value converted to the annotated type, or raises a `UserError` that names the key."""
    try:
        return _coerce(value, annotation)
    except (TypeError, ValueError, OverflowError):
        if get_origin(annotation) is Literal:
            raise unknown(key, value, map(str, get_args(annotation))) from None
        raise UserError(f"{key} is {value!r}. Give {describe(annotation)}.") from None


def split_list(key: str, text: str) -> list[Any]:
    """Splits text such as `a,b,(c,d)` into its values, which are not yet converted to any type."""
    try:
        return _parse(text)
    except ValueError:
        raise UserError(
            f"Cannot read the values of {key}: {text}. Write them as a,b,c and close all brackets."
        ) from None


def describe(annotation: Any) -> str:
    """Says in words which values an annotation allows."""
    origin, parts = get_origin(annotation), get_args(annotation)
    if origin in (Union, types.UnionType):
        return " or ".join(map(describe, parts))
    if origin is Literal:
        return " or ".join(map(str, parts))
    if origin is tuple and parts[-1] is ...:
        return f"a list, each item {describe(parts[0])}"
    if origin is tuple:
        return f"({', '.join(map(describe, parts))})"
    return _NAMES.get(annotation, "a number, text, true, false, None or a list of these")


def _coerce(value: Any, annotation: Any) -> Any:
    origin, parts = get_origin(annotation), get_args(annotation)
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if origin in (Union, types.UnionType):
        if type(None) in parts and (value is None or (isinstance(value, Typed) and value in ("None", "none", "null"))):
            return None
        return _first_fit(value, [part for part in parts if part is not type(None)])
    if origin is Literal:
        text = str(value).replace("µ", "u").replace("μ", "u").casefold()
        return parts[[str(part).casefold() for part in parts].index(text)]
    if origin is tuple:
        items = _items(value)
        kinds = [parts[0]] * len(items) if parts[-1] is ... else parts
        try:
            return tuple(_coerce(item, kind) for item, kind in zip(items, kinds, strict=True))
        except (TypeError, ValueError):
            if parts[-1] is ... and get_origin(parts[0]) is tuple:  # one band where a list of bands is due
                return (_coerce(items, parts[0]),)
            raise
    if annotation in (bool, int, float, str):
        return _scalar(value, annotation)
    return _untyped(value)


def _first_fit(value: Any, annotations: list[Any]) -> Any:
    for annotation in annotations[:-1]:
        try:
            return _coerce(value, annotation)
        except (TypeError, ValueError):
            continue
    return _coerce(value, annotations[-1])


def _items(value: Any) -> list[Any]:
    if isinstance(value, Typed):
        items = _parse(value)
        return items[0] if len(items) == 1 and isinstance(items[0], list) else items
    return list(value) if isinstance(value, list | tuple | range) else [value]


def _scalar(value: Any, kind: type) -> Any:
    if isinstance(value, os.PathLike):
        value = os.fspath(value)
    if not isinstance(value, str | int | float) or (isinstance(value, bool) and kind is not bool):
        raise TypeError
    if kind is str:
        quoted = isinstance(value, Typed) and re.fullmatch(r"""(["'])(.*)\1""", value)
        return quoted[2] if quoted else str(value)
    if kind is bool:
        if str(value).lower() not in _WORDS:
            raise ValueError
        return _WORDS[str(value).lower()]
    number = float(value)
    if not math.isfinite(number) or (kind is int and not number.is_integer()):
        raise ValueError
    return number if kind is float else int(value) if str(value).isdecimal() else int(number)


def _untyped(value: Any) -> Any:
    """Converts the value of a user's model option that has no usable annotation, to something that survives JSON."""
    if isinstance(value, list | tuple):
        return tuple(map(_untyped, value))
    if isinstance(value, Typed):
        if value.startswith(("(", "[")):
            return _untyped(_items(value))
        return _coerce(value, int | float | bool | str | None)
    if value is None or isinstance(value, str | int | float):
        return value
    raise TypeError


def _parse(text: str) -> list[Any]:
    def items(tokens: Iterator[str], closing: str | None) -> list[Any]:
        found: list[Any] = []
        for token in tokens:
            if token == closing:
                return found
            if token in (")", "]"):
                raise ValueError
            if token in ("(", "["):
                found.append(items(tokens, {"(": ")", "[": "]"}[token]))
            elif token != ",":
                found.append(token[1:-1] if token[0] == token[-1] and token[0] in "\"'" else Typed(token))
        if closing:
            raise ValueError
        return found

    return items(iter(_TOKENS.findall(text)), None)


def coerce_fields(settings: Any, section: str) -> None:
    """Converts each field of a frozen settings dataclass to its annotated type, in place. `__post_init__` calls it."""
    for field in dataclasses.fields(settings):
        key, value = f"{section}.{field.name}", getattr(settings, field.name)
        object.__setattr__(settings, field.name, coerce(key, value, field.type))


def require_positive(key: str, *values: float | None) -> None:
    """Raises a `UserError` that names the key unless each value is None or above 0."""
    for value in values:
        if value is not None and value <= 0:
            raise UserError(f"{key} is {value:g}. Give a number above 0, or None.")


def require_distinct(key: str, names: tuple[str, ...] | None) -> None:
    """Raises a `UserError` that names the key if the names are an empty tuple or hold one twice."""
    if names == ():
        raise UserError(f"{key} is empty. Name at least one, or set it to None.")
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise UserError(f"{key} names '{repeated[0]}' twice. Name each once.")
