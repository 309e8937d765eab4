"""Sets up JAX's cache of compiled programs on disk."""

import contextlib
import glob
import os
import re
import warnings
from functools import cache
from pathlib import Path
from typing import Any

import jax

from eegjax.files import cache_folder

_UNREADABLE = re.compile(r"Error reading persistent compilation cache entry for '(.*?)'")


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
    """Deletes the entries that JAX warns it cannot read, so that it writes them anew.

    JAX writes an entry in place, and never writes one that exists. One that was cut short would warn for ever.
    """
    show = warnings.showwarning

    def delete_or_show(message: Warning | str, *arguments: Any, **options: Any) -> None:
        if not (found := _UNREADABLE.match(str(message))):
            return show(message, *arguments, **options)
        # The warning names only the function, and so all of its entries go.
        for entry in Path(jax.config.values["jax_compilation_cache_dir"]).glob(f"{glob.escape(found[1])}-*-cache"):
            with contextlib.suppress(OSError):
                entry.unlink()

    warnings.showwarning = delete_or_show
    warnings.filterwarnings("always", _UNREADABLE.pattern)
