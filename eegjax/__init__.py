"""eegjax decodes EEG in JAX, and trains all subjects and seeds as one compiled program.

The names in `__all__`, and those of `eegjax.layers` and `eegjax.analysis`, are the public interface.
"""

import importlib
from typing import Any

# Imported on first use, so that the command line starts quickly and can configure JAX before JAX starts.
_HOMES = {
    "Comparison": "sweeps.comparison",
    "Decision": "decoding.streaming.decisions",
    "Decoder": "decoding.decoder",
    "EEGClassifier": "estimator",
    "Network": "models.network",
    "Run": "runs.run",
    "Stream": "decoding.streaming.stream",
    "Sweep": "config.sweep",
    "Trials": "data.trials",
    "UserError": "errors",
    "compare": "sweeps.compare",
    "create_model": "models",
    "default_config": "config.loading",
    "export_decoder": "decoding.export",
    "fit": "runs.fit",
    "list_attention": "attention",
    "list_models": "models",
    "load_config": "config.loading",
    "load_trials": "runs.fit",
    "register_attention": "attention",
    "register_augmentation": "training.user_functions",
    "register_loss": "training.user_functions",
    "register_model": "models",
    "register_optimizer": "training.user_functions",
    "restore": "sweeps.comparison",
    "train": "runs.fit",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'eegjax' has no attribute '{name}'")
    return getattr(importlib.import_module(f"eegjax.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
