"""`eegjax export` writes a decoder as a file that runs without eegjax."""

import argparse
import json
from pathlib import Path
from urllib.parse import quote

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
    sidecar = export_decoder(decoder, path, overwrite=flags.overwrite)
    description = json.loads(sidecar.read_bytes())
    steps = description["steps"]
    say(console, f"Exported {count(len(decoder.members), 'member')} for {', '.join(description['platforms'])}: {path}")
    say(console, f"Not inside: {', '.join(step['name'] for step in steps)}. These steps are stated in {sidecar}")
    if offline := [step["name"] for step in steps if step["offline_only"]]:
        say(console, f"Offline only, as they look at later samples: {', '.join(offline)}.", "yellow")
    if description["lacks_adaptation"]:
        advice = "In Python, export decoder.adapted(calibration_trials) instead."
        say(console, f"The run adapts to each session, but this file has the training's statistics. {advice}", "yellow")
    if description["trained_on_simulated_data"]:
        say(console, "This decoder was trained on simulated data.", "yellow")
    return 0
