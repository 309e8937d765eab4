"""`eegjax check` tests this machine's devices for versions, correctness and speed."""

import argparse
import os
import platform
from pathlib import Path

import jax
from rich.console import Console

from eegjax.cli.devices import start_jax
from eegjax.console import say
from eegjax.files import versions
from eegjax.nvidia import installed_gpus
from eegjax.ops.forms import form_for
from eegjax.training import check
from eegjax.training.learners.progress import device_name
from eegjax.wording import count, duration

_PACKAGES = ("eegjax", "jax", "jaxlib", "flax", "optax", "orbax-checkpoint", "numpy", "scipy")
_CUDA_PLUGINS = ("jax-cuda12-plugin", "jax-cuda13-plugin")
_NVIDIA_DRIVER = Path("/proc/driver/nvidia/gpus")


def run(flags: argparse.Namespace) -> int:
    console = Console()
    installed = versions(*_PACKAGES, *_CUDA_PLUGINS, "libtpu")
    say(console, f"System:   {platform.platform()}, Python {platform.python_version()}")
    say(console, f"Versions: {', '.join(f'{name} {version}' for name, version in installed.items())}")
    try:
        start_jax()
    except RuntimeError as error:
        say(console, f"JAX cannot start: {error}", "red")
        return 1
    device = jax.local_devices()[0]
    chosen, memory = form_for(flags.forms, device.platform), (device.memory_stats() or {}).get("bytes_limit")
    say(console, f"Devices:  {device_name()}" + (f", each with {memory / 1e9:.1f} GB for JAX" if memory else ""))
    if device.platform == "cpu" and (gpu := _nvidia_gpu()):
        say(console, f"A GPU is present ({gpu}), but JAX cannot see it. {_remedy()}", "yellow")

    say(console, "\nOne step of BaseNet+SE on 64 random trials of 22 × 1000, and its difference from the reference:")
    limit, wrong, times = check.tolerance(device.platform), [], {}
    for form, seconds, differences in check.try_forms(device.platform):
        line = f"{form + ' (chosen)' if form == chosen else form:<19}{1e3 * seconds:9.2f} ms per member   "
        line += ", ".join(f"{part} {value:.0e}" for part, value in differences.items())
        if all(value <= limit for value in differences.values()):  # NaN does not
            say(console, line)
            times[form] = seconds
        else:
            say(console, f"{line}   MISMATCH", "red")
            wrong.append(form)
    say(console, f"'offset' is the change in the batch norms' variances under an offset of {check.OFFSET} deviations.")
    if times:
        say(console, _fastest(times, chosen))
    if wrong:
        say(
            console,
            f"\nMismatch: {' and '.join(wrong)} should agree with the reference to {limit:g}. Set train.forms to a "
            "form that does, and please report this output.",
            "red",
        )
        return 1

    say(console, f"All forms agree to {limit:g}.\n\nTiming a few epochs of the main job in the {chosen} form…")
    seconds, lanes = check.main_job_seconds(chosen)
    say(
        console,
        f"The main job, bcic2a_se, will train for about {duration(seconds)}, {count(lanes, 'member')} at a time.",
    )
    return 0


def _fastest(times: dict[str, float], chosen: str) -> str:
    """Says which form was the fastest. `times` has the seconds of each form that computed correctly."""
    best = min(times, key=times.__getitem__)
    if best == chosen:
        return f"The chosen form, {best}, was the fastest here."
    lead = f", {times[chosen] / times[best]:.2f} times as fast as {chosen}" if chosen in times else ""
    return f"The fastest form here was {best}{lead}. To train in it, add --config.train.forms={best}"


def _nvidia_gpu() -> str | None:
    if names := list(installed_gpus().values()):
        return names[0]
    return "NVIDIA's driver lists one" if any(_NVIDIA_DRIVER.glob("*")) else None


def _remedy() -> str:
    if not (plugins := versions(*_CUDA_PLUGINS)):
        return "Install eegjax with its extra: pip install '.[cuda13]', or '.[cuda]' for CUDA 12."
    if (allowed := os.environ.get("JAX_PLATFORMS")) and "cuda" not in allowed:
        return f"JAX_PLATFORMS is '{allowed}'. Unset it."
    if (visible := os.environ.get("CUDA_VISIBLE_DEVICES")) in ("", "-1"):
        return f"CUDA_VISIBLE_DEVICES is '{visible}'. Unset it, or ask your scheduler for a GPU."
    return (
        f"{' and '.join(plugins)} did not start. It needs jaxlib's own version and a recent driver; "
        "`JAX_PLATFORMS=cuda eegjax check` shows its error."
    )
