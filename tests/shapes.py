"""Checks jaxtyping's annotations as functions are called, in the packages given to `install`.

Only shapes and dtypes are checked, so a NumPy array passes for a JAX one. mypy checks the other types.
"""

import ast
import dataclasses
import functools
import inspect
import re
import sys
from collections import Counter
from collections.abc import Mapping, Sequence
from importlib.machinery import PathFinder, SourceFileLoader
from types import SimpleNamespace, UnionType
from typing import Any, Union, get_args, get_origin

import numpy as np
from jaxtyping import AbstractArray, jaxtyped

#: A function is checked for this many calls in each test. Later ones, in loops over files or members, repeat them.
CHECKED_CALLS = 20
calls = Counter()


class WrongShape(BaseException):
    """Not an Exception, so that no handler in the package can take it for a user's mistake."""


def install(packages):
    """In place of jaxtyping's import hook, which also renames the bytecode of all that a checked module imports.

    That compiles JAX and SciPy again, and leaves unchecked bytecode behind for a package that joins the list later.
    """
    prefixes = tuple(f"{package}." for package in packages)

    def find_spec(name, path=None, target=None):
        if f"{name}.".startswith(prefixes) and (spec := PathFinder.find_spec(name, path)) and spec.origin:
            spec.loader = _Loader(name, spec.origin)
            return spec
        return None

    sys.meta_path.insert(0, SimpleNamespace(find_spec=find_spec))


class _Loader(SourceFileLoader):
    def get_code(self, fullname):
        tree = ast.parse(self.get_data(self.path), self.path)
        for node in ast.walk(tree):
            if isinstance(node, ast.FunctionDef):  # innermost, so that `jit` and caches wrap the check
                node.decorator_list.append(ast.copy_location(ast.Name("__checked__", ast.Load()), node))
        return compile(tree, self.path, "exec", dont_inherit=True)

    def exec_module(self, module):
        module.__checked__ = checked
        super().exec_module(module)


def checked(function):
    hints = {name: hint for name, hint in function.__annotations__.items() if _has_arrays(hint)}
    if not hints:
        return function
    signature = inspect.signature(function)
    for name, parameter in signature.parameters.items():
        if name in hints and parameter.kind in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD):
            hints[name] = (
                Sequence[hints[name]] if parameter.kind == parameter.VAR_POSITIONAL else dict[str, hints[name]]
            )

    def check(values, names):
        for name in names:
            if name in hints and not _fits(values[name], hints[name], set()):
                seen = {key: _describe(value) for key, value in values.items() if key in hints}
                raise WrongShape(
                    f"{function.__module__}.{function.__qualname__}: {name} is not {hints[name]} in {seen}"
                )

    @functools.wraps(function)
    def wrapper(*args, **kwargs):
        __tracebackhide__ = True
        calls[function.__code__] += 1
        if calls[function.__code__] > CHECKED_CALLS:
            return function(*args, **kwargs)
        arguments = signature.bind(*args, **kwargs).arguments
        with jaxtyped("context"):  # within it, an axis name stands for one size
            check(arguments, arguments)
            result = function(*args, **kwargs)
            check(arguments | {"return": result}, ["return"])
        return result

    return wrapper


def _is_array(hint):
    return isinstance(hint, type) and issubclass(hint, AbstractArray)


@functools.cache
def _fields(hint):
    """Those with arrays, of a dataclass or NamedTuple."""
    if not isinstance(hint, type) or not (dataclasses.is_dataclass(hint) or hasattr(hint, "_fields")):
        return {}
    return {name: field for name, field in inspect.get_annotations(hint).items() if _has_arrays(field)}


def _has_arrays(hint):
    return _is_array(hint) or bool(isinstance(hint, type) and _fields(hint)) or any(map(_has_arrays, get_args(hint)))


@functools.cache
def _of_any_library(hint, stacked):
    axes = re.sub(r"(?<=\w)\*", "_by_", hint.dim_str)  # the factors of "band*channel" need not be axes of any argument
    return hint.dtype[Any, "*stacked " * (stacked and hint.index_variadic is None) + axes]


def _fits(value, hint, records, stacked=False):
    """`records` has the ids of those already checked. Thousands of members can each point to one large record."""
    origin, parts = get_origin(hint), get_args(hint)
    if _is_array(hint):
        return isinstance(
            np.asarray(value) if isinstance(value, int | float) else value, _of_any_library(hint, stacked)
        )
    if origin in (Union, UnionType):
        if value is None:
            return type(None) in parts
        kinds = tuple(get_origin(part) or part for part in parts if not _has_arrays(part))
        return isinstance(value, kinds) or any(
            _fits(value, part, records, stacked) for part in parts if _has_arrays(part)
        )
    if origin is tuple and ... not in parts:
        return len(value) == len(parts) and all(
            _fits(*pair, records, stacked) for pair in zip(value, parts, strict=True)
        )
    if origin in (tuple, list, Sequence):
        return all(_fits(item, parts[0], records, stacked) for item in value)
    if origin in (dict, Mapping):
        return all(_fits(item, parts[1], records, stacked) for item in value.values())
    if isinstance(hint, type) and (fields := _fields(hint)):
        if not isinstance(value, hint) or id(value) in records:
            return True
        # A record has its own axis names, and its fields may share leading axes, as they do outside a `vmap`.
        with jaxtyped("context"):
            if not all(_fits(getattr(value, k), v, records, True) for k, v in fields.items()):
                return False
        records.add(id(value))
    return True


def _describe(value):
    if hasattr(value, "shape") and hasattr(value, "dtype"):
        return f"{value.dtype}{list(value.shape)}"
    if isinstance(value, tuple | list):
        return list(map(_describe, value))
    return {name: _describe(getattr(value, name)) for name in _fields(type(value))} or type(value).__name__
