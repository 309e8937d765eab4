"""`eegjax export` writes a decoder as a file that runs without eegjax."""

import argparse
import json
import warnings
from pathlib import Path
from typing import Any
from urllib.parse import quote

from rich.console import Console

from eegjax.cli.devices import start_jax
from eegjax.console import say
from eegjax.decoding.export import export_decoder
from eegjax.runs.run import restore_run
from eegjax.wording import count


def run(flags: argparse.Namespace) -> int:
    console = start_jax()
    decoder = restore_run(flags.run, trust=flags.trust).decoder(flags.subject, flags.seed, flags.fold)
    chosen = [f"{key}{value}" for key in ("seed", "fold") if (value := getattr(flags, key)) is not None]
    name = "-".join([quote(decoder.members[0].subject, safe=""), *chosen])  # a subject's name may hold a slash
    path = Path(flags.output or Path(flags.run, "exports", f"{name}.jaxexport")).expanduser()
    options = {key: getattr(flags, key) for key in ("overwrite", "margin", "stream", "step")}
    with warnings.catch_warnings(record=True, action="always", category=UserWarning) as caught:
        sidecar = export_decoder(decoder, path, **options)
    description = json.loads(sidecar.read_bytes())
    target = ", ".join(description.get("platforms", ["ONNX"]))
    say(console, f"Exported {count(len(decoder.members), 'member')} for {target}: {path}")
    (_say_onnx if target == "ONNX" else _say_jax)(console, description, sidecar)
    for message in dict.fromkeys(str(warning.message) for warning in caught):
        say(console, message, "yellow")
    if description["trained_on_simulated_data"]:
        say(console, "This decoder was trained on simulated data.", "yellow")
    return 0


def _say_onnx(console: Console, description: dict[str, Any], sidecar: Path) -> None:
    shape = f"{count(len(description['channels']), 'channel')} and {count(description['samples'], 'sample')}"
    kind = f"trials that start {description['start']:+g} s from the cue" if "start" in description else "chunks"
    say(console, f"It takes unfiltered {kind}: {shape}, in µV at {description['sfreq']:g} Hz. See {sidecar}")
    rounding = " The decoder's own rounding explains that." if description["largest_difference"] > 1e-4 else ""
    say(console, f"On simulated signals it equals the decoder to {description['largest_difference']:.1e}.{rounding}")
    if description.get("baseline_corrected"):
        say(console, "Correct each trial's baseline first, as in the training's Epochs.", "yellow")


def _say_jax(console: Console, description: dict[str, Any], sidecar: Path) -> None:
    steps = description["steps"]
    say(console, f"Not inside: {', '.join(step['name'] for step in steps)}. These steps are stated in {sidecar}")
    if offline := [step["name"] for step in steps if step["offline_only"]]:
        say(console, f"Offline only, as they look at later samples: {', '.join(offline)}.", "yellow")
    if description["lacks_adaptation"]:
        advice = "In Python, export decoder.adapted(calibration_trials) instead."
        say(console, f"The run adapts to each session, but this file has the training's statistics. {advice}", "yellow")
