"""This module rejects option values that no model could be built from."""

from numbers import Integral, Real
from typing import Any, Literal, get_args, get_origin

from eegjax.attention.gating import require_choice
from eegjax.errors import UserError


def validate(model: Any, options: dict[str, Any]) -> None:
    """Checks a built-in model's options.

    Numbers must be positive, except rates (named "drop…"), which lie in [0, 1).
    """
    for name, value in options.items():
        kind = model.__dataclass_fields__[name].type
        if get_origin(kind) is Literal:
            require_choice(name, value, get_args(kind))
        elif name != "attention" and (wanted := _unmet(name, value, kind)):
            raise UserError(f"model.{name} is {value!r}. Set it to {wanted}.")


def require_multiple(what: str, value: float, option: str, divisor: int) -> None:
    """Raises a `UserError` unless `divisor`, the value of `model.<option>`, divides `value`."""
    if value % divisor:
        raise UserError(f"model.{option} is {divisor}, which does not divide {what} ({value:g}). Change either.")


def _unmet(name: str, value: Any, kind: Any) -> str | None:
    """Returns None if `value` suits the option, and otherwise a phrase that says what would."""
    parts = get_args(kind)
    if type(None) in parts:
        wanted = None if value is None else _unmet(name, value, parts[0])
        return wanted and f"{wanted}, or to None"
    if get_origin(kind) is tuple:
        any_length = parts[-1] is Ellipsis
        sized = isinstance(value, tuple | list) and (len(value) > 0 if any_length else len(value) == len(parts))
        if sized and not any(_unmet(name, item, parts[0]) for item in value):
            return None
        return f"a tuple of {'one or more' if any_length else len(parts)} values, each {_unmet(name, -1, parts[0])}"
    if kind is str:
        return None if isinstance(value, str) else "a name"
    if kind is bool:
        return None if value in (True, False) else "True or False"
    if kind is int:
        return None if isinstance(value, Integral) and int(value) >= 1 else "a whole number of 1 or more"
    if "drop" in name:
        traced = hasattr(value, "aval")
        return None if traced or (isinstance(value, Real) and 0 <= float(value) < 1) else "at least 0 and less than 1"
    return None if isinstance(value, Real) and 0 < float(value) < float("inf") else "a number above 0"
