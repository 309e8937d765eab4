"""JAX's cache of compiled programs on disk."""

import contextlib
import os
import warnings
from functools import cache
from pathlib import Path
from typing import Any

import jax

from eegjax.errors import read_failure
from eegjax.files import cache_folder


def keep_compiled_programs() -> None:
    # Only the first host writes JAX's cache. Unless the folder is shared, it would later skip a compilation that the
    # others make, and on GPUs they would wait for its share of the autotuning.
    if jax.process_count() == 1 and not jax.config.values["jax_compilation_cache_dir"]:
        with contextlib.suppress(OSError):
            cache_folder("compiled").mkdir(parents=True, exist_ok=True)
            jax.config.update("jax_compilation_cache_dir", str(cache_folder("compiled")))
            jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.2)
    # JAX would keep XLA's autotuning results there too, and XLA ends a compilation if it cannot write one.
    if "JAX_PERSISTENT_CACHE_ENABLE_XLA_CACHES" not in os.environ:
        jax.config.update("jax_persistent_cache_enable_xla_caches", "none")
    # A full disk costs a later compilation at most, and the run says so itself if it cannot be saved.
    warnings.filterwarnings("ignore", "Error writing persistent compilation cache entry")
    _replace_damaged_entries()


@cache
def _replace_damaged_entries() -> None:
    """JAX writes an entry in place, and never writes one that exists. One that was cut short would warn for ever.

    Nothing public tells which entry failed. Where this function of JAX has gone, so has the mending.
    """
    with contextlib.suppress(ImportError, AttributeError):
        from jax._src import compilation_cache

        read = compilation_cache.get_executable_and_time

        def read_or_remove(key: str, *args: Any, **kwargs: Any) -> Any:
            try:
                return read(key, *args, **kwargs)
            except Exception as error:
                if read_failure(error):
                    raise
                Path(jax.config.values["jax_compilation_cache_dir"], f"{key}-cache").unlink()
                return None, None

        compilation_cache.get_executable_and_time = read_or_remove  # type: ignore[assignment]
