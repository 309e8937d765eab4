"""Tells a user's model from another of the same name, by what it computes.

A class in a notebook's cell has no file to compare, and any class may call functions that have changed. The program
that JAX traces shows all that. It also depends on the libraries, so only hashes from the same ones can be compared.
"""

import dis
import inspect
import sys
from functools import partial
from numbers import Number
from types import CodeType, FunctionType
from typing import Any

import jax
import numpy as np
from jaxtyping import Float

from eegjax.config.schema import ModelSettings
from eegjax.files import code_hash, short_hash
from eegjax.layers import Mode
from eegjax.models.estimator import Estimator, as_text
from eegjax.ops.forms import in_form
from eegjax.results.manifest import Behaviour
from eegjax.training.member import Recipe
from eegjax.training.program import forget_programs
from eegjax.training.user_functions import traced_functions

_SWITCHES = ("jax_enable_x64", "jax_default_matmul_precision", "jax_default_prng_impl", "jax_threefry_partitionable")
#: Any other variable that a function reads may be a cache or a log, which changes with use.
_CONSTANTS = FunctionType, type, Number, str, tuple, np.ndarray
_LAST_SEEN: dict[Any, str] = {}


def behaviour_of(settings: ModelSettings, model: Any, n_channels: int, n_samples: int) -> Behaviour:
    """Hashes what a user's own model computes. It returns None for a built-in model."""
    if not settings.is_custom:
        return None
    if isinstance(model, Estimator):
        return _remembered(model, short_hash(_contents(model.unfitted, {})))

    def step(key: Any, x: Any, mask: Any, targets: Any) -> Any:
        variables = model.init(key, x)

        def loss(params: Any) -> Any:
            mode, mutable = Mode(train=True, mask=mask, targets=targets), ["batch_stats", "losses"]
            logits, changed = model.apply(
                variables | {"params": params}, x, mode, rngs={"dropout": key}, mutable=mutable
            )
            return logits.sum(), changed

        return variables, model.apply(variables, x), jax.value_and_grad(loss, has_aux=True)(variables.get("params", {}))

    shapes = ((2, n_channels, n_samples), np.float32), ((2,), bool), ((2, model.n_classes), np.float32)
    inputs = jax.eval_shape(jax.random.key, 0), *(jax.ShapeDtypeStruct(*shape) for shape in shapes)
    with in_form("reference", "cpu"):
        text = jax.jit(step).lower(*inputs).as_text()
    fit = model.defines("fit") and _instructions(inspect.unwrap(type(model).fit).__code__)
    return _remembered((model, n_channels, n_samples), short_hash([text, fit]))


def training_behaviour_of(recipe: Recipe, params: Any, x: Float[np.ndarray, "1 channel time"]) -> Behaviour:
    """Hashes what a user's loss, augmentations and optimiser compute, from the shapes of the weights and one trial."""
    if not params or not any(recipe.own):
        return None
    rows = jax.eval_shape(lambda x: recipe.model.transform(x)[0], x)
    programs = traced_functions(recipe.settings, params, rows, recipe.model.n_classes)
    return _remembered((recipe.own, recipe.model, x.shape), short_hash(programs))


def _remembered(key: Any, program: str) -> Behaviour:
    tools = short_hash([_libraries(), jax.default_backend(), [jax.config.values[name] for name in _SWITCHES]])
    if _LAST_SEEN.get((key, tools), program) != program:  # the same class, with a function or constant defined anew
        forget_programs()
    _LAST_SEEN[key, tools] = program
    return {"program": program, "tools": tools}


def comparable(was: Behaviour, now: Behaviour) -> bool:
    """Tells whether both hashes exist and come from the same libraries."""
    return bool(was and now and was["tools"] == now["tools"])


def has_changed(was: Behaviour, now: Behaviour) -> bool:
    return comparable(was, now) and was != now


def _instructions(code: Any) -> Any:
    """Returns a function's bytecode and constants. They stand for a model's `fit`, which JAX does not trace."""
    if isinstance(code, frozenset):  # whose order differs between processes
        return sorted(map(repr, code))
    if not isinstance(code, CodeType):
        return code
    return code.co_code, code.co_names, [_instructions(constant) for constant in code.co_consts]


def _contents(value: Any, seen: dict[int, Any]) -> Any:
    """Spells out an estimator: its parameters at any depth, and the code of the user's own classes and functions."""
    if isinstance(value, np.ndarray) and not value.dtype.hasobject:
        return value.shape, value.tobytes()
    if isinstance(value, set | frozenset):
        return sorted(map(as_text, value))
    if isinstance(value, dict | list | tuple):
        return [_contents(part, seen) for part in (value.items() if isinstance(value, dict) else value)]
    if not hasattr(value, "__dict__") or inspect.ismodule(value):
        return as_text(value)
    if id(value) in seen:
        return None
    seen[id(value)] = value
    if isinstance(value, partial):
        return _contents((value.func, value.args, value.keywords), seen)
    if not inspect.isfunction(value) and not inspect.isclass(value):
        return as_text(value), _contents((type(value), vars(value)), seen)
    if not _is_own(value):
        return value.__module__, value.__qualname__
    if inspect.isclass(value):
        members = (getattr(member, "__func__", member) for member in vars(value).values())
        return _contents((value.__bases__, *filter(inspect.isfunction, members)), seen)
    loaded = (step.argval for step in dis.get_instructions(value) if step.opname == "LOAD_GLOBAL")
    used = [*map(value.__globals__.get, loaded), *inspect.getclosurevars(value).nonlocals.values()]
    constants = [each for each in used if isinstance(each, _CONSTANTS)]
    return _instructions(value.__code__), _contents((value.__defaults__, value.__kwdefaults__, constants), seen)


def _is_own(definition: Any) -> bool:
    """Tells whether a class or function comes from anywhere but Python, eegjax and the installed packages."""
    module = str(definition.__module__)
    is_installed = "-packages" in str(getattr(sys.modules.get(module), "__file__", ""))
    return not is_installed and module.partition(".")[0] not in {"eegjax", *sys.stdlib_module_names}


def _libraries() -> object:
    sources = (*(f"{part}/**/*.py" for part in ("ops", "layers", "attention", "models")), "runs/behaviour.py")
    return code_hash(sources, ("jax", "jaxlib", "flax")), sys.version_info[:2]
