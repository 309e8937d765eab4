"""A registry gives names to classes and functions. It imports a built-in one only when that is asked for."""

import dataclasses
import pkgutil
import re
from collections.abc import Callable
from typing import Any, TypeVar

from eegjax.errors import UserError, unknown

T = TypeVar("T", bound=Callable[..., Any])


class Registry:
    """Maps names to the built-in and the user's own classes or functions of one kind, such as models.

    An `unlisted` name can be asked for, but is not among `names`, and a user may register their own under it.
    """

    def __init__(
        self, kind: str, package: str, built_in: dict[str, str], unlisted: dict[str, str] | None = None
    ) -> None:
        self.kind = kind
        self._unlisted = {name: f"{package}.{location}" for name, location in (unlisted or {}).items()}
        self._built_in = {name: f"{package}.{location}" for name, location in built_in.items()}
        self.custom: dict[str, Any] = {}

    def names(self) -> list[str]:
        return sorted([*self._built_in, *self.custom])

    def __contains__(self, name: str) -> bool:
        return name in self._built_in or name in self.custom or name in self._unlisted

    def get(self, name: str) -> Any:
        if name in self._built_in:
            return pkgutil.resolve_name(self._built_in[name])
        if name in self.custom:
            return self.custom[name]
        if name in self._unlisted:
            return pkgutil.resolve_name(self._unlisted[name])
        raise unknown(self.kind, name, self.names())

    def register(self, name: str) -> Callable[[T], T]:
        """Returns a decorator that registers a class or function under this name for configs."""
        if not isinstance(name, str) or not re.fullmatch(r"[a-z][a-z0-9_]*", name):
            raise UserError(f"Register your {self.kind} under a name of lower-case letters, digits and '_': {name!r}.")
        if name in self._built_in or name == "none":
            raise UserError(f"'{name}' is a built-in {self.kind}. Register yours under another name.")

        def add(cls: T) -> T:
            self.custom[name] = cls
            return cls

        return add


def options_of(module: type) -> dict[str, Any]:
    """Returns the fields of a Flax module that a config may set, with their defaults."""
    given_by_eegjax = {"parent", "name", "n_classes", "sfreq", "attention"}
    return {field.name: field.default for field in dataclasses.fields(module) if field.name not in given_by_eegjax}
