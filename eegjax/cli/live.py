"""`eegjax live` decodes a Lab Streaming Layer stream, and publishes the probabilities as another."""

import argparse
import math
import time
import warnings
from collections.abc import Iterator
from contextlib import suppress

import rich.live
from rich.console import Console
from rich.text import Text

from eegjax.cli.devices import start_jax
from eegjax.cli.flags import channel_names
from eegjax.console import say
from eegjax.data.units import microvolts_per
from eegjax.decoding.streaming.decisions import Decision, in_brief
from eegjax.decoding.streaming.live import Live, LiveStatistics
from eegjax.decoding.streaming.lsl import load_pylsl
from eegjax.errors import UserError
from eegjax.runs.run import restore_run
from eegjax.wording import count, number, printable

_BAR = 30


def run(flags: argparse.Namespace) -> int:
    console, publish_as = start_jax(), flags.publish or f"{flags.stream}-eegjax"
    for flag in ("timeout", "wait", "duration", "max_lag"):
        if not getattr(flags, flag) > 0:
            raise UserError(f"--{flag.replace('_', '-')} is {getattr(flags, flag):g}. Give seconds above 0.")
    if publish_as == flags.stream:
        raise UserError("--publish names the stream that is read. Give another name.")
    gain = flags.unit and _gain(flags.unit)
    decoder = restore_run(flags.run, trust=flags.trust).decoder(flags.subject, flags.seed, flags.fold)

    def tell(message: str) -> None:
        say(console, message, "yellow")

    if decoder.simulated:
        tell("This decoder was trained on simulated data.")
    with warnings.catch_warnings(record=True, action="always", category=UserWarning) as caught:
        decoder.stream(flags.step, sfreq=decoder.sfreq)  # refuses and compiles before anything is waited for
    for warning in caught:
        tell(str(warning.message))
    channels = channel_names(flags)
    live = Live(load_pylsl(), decoder, flags.stream, publish_as, flags.step, tell, gain, channels, flags.max_lag)
    say(console, f"Looking for the stream '{flags.stream}'. Ctrl-C stops.")
    try:
        # Each decision names its own faults.
        with suppress(KeyboardInterrupt), warnings.catch_warnings(action="ignore", category=UserWarning):
            _show(live.decisions(flags.timeout, flags.wait, flags.duration), decoder.classes, live.tally, console)
    finally:
        if live.tally.n_decisions:
            say(console, _summary(live.tally))
    return 0


def _gain(unit: str) -> float:
    with suppress(ValueError):
        if 0 < (gain := microvolts_per(unit) or float(unit)) < math.inf:
            return gain
    raise UserError(f"--unit is '{unit}'. Give V, mV, uV, nV, or the microvolts per count.")


def _show(decisions: Iterator[Decision], classes: tuple[str, ...], tally: LiveStatistics, console: Console) -> None:
    """Shows the decisions as bars in a terminal, and elsewhere as one line a second."""
    names, shown = [printable(name) for name in classes], -math.inf
    with rich.live.Live(console=console, transient=True, auto_refresh=False) as display:
        for decision in decisions:
            if time.monotonic() - shown < (0.08 if console.is_terminal else 1):
                continue
            shown, pairs = time.monotonic(), zip(names, decision.probabilities.tolist(), strict=True)
            verdict = printable(in_brief(decision.faults) or decision.label)
            state = f"{verdict}  lag {1000 * tally.lag:.0f} ms  lost {tally.n_lost}"
            if console.is_terminal:
                bars = (f"{number(p, '.2f'):>4} {_bar(0 if decision.faults else p)} {name}" for name, p in pairs)
                display.update(Text("\n".join([*bars, state]), style="red" if decision.faults else ""), refresh=True)
            else:
                say(console, "  ".join([*(f"{name} {number(p, '.2f')}" for name, p in pairs), f"-> {state}"]))


def _bar(probability: float) -> str:
    return ("█" * round(_BAR * probability)).ljust(_BAR, "·")


def _summary(tally: LiveStatistics) -> str:
    return (
        f"{count(tally.n_decisions, 'decision')}, {tally.n_faulty} with faults. Lag: "
        f"{1000 * tally.total_lag / tally.n_decisions:.0f} ms on average, {1000 * tally.most_lag:.0f} ms at most. "
        f"{count(tally.n_lost, 'sample')} lost; {count(tally.n_outages, 'outage')}."
    )
