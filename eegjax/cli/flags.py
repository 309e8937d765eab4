"""Defines the commands and their flags. It imports nothing heavy, so that `--help` is quick."""

import argparse
import importlib.metadata
from collections.abc import Sequence
from typing import Any

from eegjax.errors import UserError, unknown

_OVERRIDES = (
    "Set any config key as --config.KEY=VALUE, such as --config.train.epochs=200, --config.seeds=0,1,2 or "
    "--config.model.attention=eca. `eegjax list` shows the shipped configs, sweeps, models and attention modules."
)


def parse(argv: Sequence[str]) -> argparse.Namespace:
    """Parses the command line.

    The result's `changes` holds the text of each `--config.KEY`. ml_collections' own flags are not used, because they
    refuse too much that users type.
    """
    arguments, changes = _split_overrides(argv)
    if argv and argv[0].startswith("-") and argv[0] not in ("-h", "--help", "--version"):
        arguments.insert(0, "train")
    parser, commands = _parser()
    if arguments and not arguments[0].startswith("-") and arguments[0] not in commands:
        raise unknown("command", arguments[0], commands)
    flags, rest = parser.parse_known_args(arguments or ["--help"])
    if rest or (changes and flags.command not in ("train", "sweep", "inspect")):
        stray = (rest or [f"--config.{key}" for key in changes])[0]
        hint = f" Config keys are written --config.{stray[2:]}." if "." in stray and rest and stray[:2] == "--" else ""
        raise UserError(f"`eegjax {flags.command}` does not take '{stray}'.{hint} See `eegjax {flags.command} --help`.")
    flags.changes = changes
    return flags


def channel_names(flags: argparse.Namespace) -> list[str] | None:
    return [name.strip() for name in flags.channels.split(",")] if flags.channels else None


def _split_overrides(argv: Sequence[str]) -> tuple[list[str], dict[str, str]]:
    arguments, changes, waiting = [], {}, list(argv)
    while waiting:
        argument = waiting.pop(0)
        if not argument.startswith("--config."):
            arguments.append(argument)
            continue
        key, equals, value = argument.removeprefix("--config.").partition("=")
        if not equals:  # `--config.key value`, or a bare switch
            value = waiting.pop(0) if waiting and not waiting[0].startswith("--") else "true"
        changes[key] = value
    return arguments, changes


def _parser() -> tuple[argparse.ArgumentParser, list[str]]:
    parser = argparse.ArgumentParser(
        prog="eegjax",
        description="EEG decoding in JAX: all subjects and seeds as one compiled program.",
        epilog="Start with `eegjax train --config demo`, which uses simulated data.",
    )
    parser.add_argument("--version", action=_Version, nargs=0, help="show the version and exit")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, summary: str, epilog: str | None = None) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=summary, description=summary, epilog=epilog, allow_abbrev=False)

    train = command("train", "train all subjects and seeds of a config, or resume them", _OVERRIDES)
    train.add_argument("--config", required=True, help="a config file, or the name of a shipped config")
    _training_flags(train)

    sweep = command("sweep", "train several runs and compare them", _OVERRIDES)
    sweep.add_argument("sweep", nargs="?", help="a sweep file, or the name of a shipped sweep")
    sweep.add_argument("--config", help="without a sweep file: the config to vary")
    sweep.add_argument(
        "--vary", action="append", default=[], metavar="KEY=A,B", help="values to try; repeat for a grid"
    )
    sweep.add_argument("--data", metavar="CONFIG", help="take the data.* and split.* keys from this config")
    sweep.add_argument("--only", action="append", default=[], metavar="RUN", help="keep only this run; may be repeated")
    sweep.add_argument("--baseline", metavar="RUN", help="the run to compare with (default: the sweep's, or the first)")
    sweep.add_argument("--choose", action="append", default=[], metavar="KEY", help="choose it on the validation split")
    _external_flag(sweep)
    sweep.add_argument("--dry-run", action="store_true", help="list the runs and their members, and train nothing")
    sweep.add_argument("--slurm", nargs="*", metavar="KEY=VALUE", help="submit a job array, with submitit's parameters")
    _training_flags(sweep)

    report = command("report", "rebuild the report, tables and figures of a run or sweep")
    report.add_argument("folder", help="a run or sweep folder")
    report.add_argument("--baseline", metavar="RUN", help="compare a sweep's runs with this one")
    report.add_argument("--pdf", action="store_true", help="write every figure as PDF too")
    _external_flag(report)

    analyze = command("analyze", "show what a run's models have learned")
    _member_flags(analyze, "default: all")
    analyze.add_argument("--data-path", help="where the run's data lies now, if it has moved")
    analyze.add_argument("--output", help="the folder for the page and figures (default: RUN/analysis)")
    analyze.add_argument("--trials", type=int, default=96, help="the most test trials per member (default: 96)")
    analyze.add_argument("--overwrite", action="store_true", help="write even among files of the same names")

    predict = command("predict", "classify the trials of a recording")
    _member_flags(predict, "needed if the run has several")
    _file_flags(predict)
    predict.add_argument("--output", help="the CSV file to write (default: FILE's name + _predictions.csv, here)")
    predict.add_argument("--overwrite", action="store_true", help="replace the output if it exists")

    replay = command("replay", "play a recording through a decoder's stream, and judge its decisions")
    _member_flags(replay, "needed if the run has several")
    _file_flags(replay)
    _step_flag(replay)
    replay.add_argument("--threshold", type=float, default=0.8, help="the probability that activates (default: 0.8)")
    replay.add_argument("--idle", metavar="CLASS", help="the class that activates nothing (default: rest or idle)")
    replay.add_argument("--output", help="the folder to write (default: FILE's name + _replay, here)")
    replay.add_argument("--overwrite", action="store_true", help="replace an earlier replay in that folder")

    live = command("live", "decode a Lab Streaming Layer stream, and publish the probabilities as another")
    _member_flags(live, "needed if the run has several")
    live.add_argument("--stream", required=True, metavar="NAME", help="the stream to read")
    live.add_argument("--publish", metavar="NAME", help="the stream to publish (default: the first's name + -eegjax)")
    _step_flag(live)
    live.add_argument("--channels", metavar="A,B", help="all the stream's channels in order, in place of its names")
    live.add_argument("--unit", help="V, mV, uV, nV or the microvolts per count, in place of the stream's unit")
    live.add_argument("--timeout", type=float, default=10, help="seconds to find and open it (default: 10)")
    live.add_argument("--wait", type=float, default=300, help="seconds to wait if it goes away (default: 300)")
    live.add_argument("--max-lag", type=float, default=1, help="seconds until a decision is out of date (default: 1)")
    live.add_argument("--duration", type=float, default=float("inf"), help="seconds to run (default: until Ctrl-C)")

    export = command("export", "write a decoder as an ONNX or jax.export file that runs without eegjax")
    _member_flags(export, "needed if the run has several")
    export.add_argument("--output", help="NAME.onnx or NAME.jaxexport (default: RUN/exports/SUBJECT.jaxexport)")
    export.add_argument("--margin", type=float, help="ONNX: seconds of signal that a trial has beside its window")
    export.add_argument("--stream", action="store_true", help="ONNX: take a chunk and a state, in place of trials")
    export.add_argument("--step", type=float, help="seconds in a chunk of that stream (default: 0.1)")
    export.add_argument("--overwrite", action="store_true", help="replace the output if it exists")

    inspect = command("inspect", "show what eegjax sees in a file or folder, and a config to start from", _OVERRIDES)
    inspect.add_argument("path", help="a recording, or a folder of them")

    check = command("check", "test this machine's devices: versions, correctness and speed, in about a minute")
    forms = ("auto", "cpu", "matrix", "reference")
    check.add_argument("--forms", default="auto", choices=forms, help="the train.forms to time the main job in")

    listing = command("list", "list the shipped configs, sweeps, models and attention modules")
    listing.add_argument("what", nargs="?", help="configs, sweeps, models, attention, or a name to see its options")
    return parser, list(commands.choices)


def _training_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--workdir", help="the folder to write (default: under runs/)")
    parser.add_argument("--overwrite", action="store_true", help="delete the run that the folder holds, and start anew")
    parser.add_argument(
        "--distributed",
        nargs="?",
        const="auto",
        metavar="HOST:PORT,RANK,COUNT",
        help="be one of several processes; without a value, JAX asks the cluster (Slurm, a TPU pod)",
    )


def _file_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", help="any file that training takes")
    parser.add_argument("--sfreq", type=float, help="the rate of a file that stores none (default: as in training)")
    parser.add_argument("--channels", metavar="A,B", help="the channels of a file that names none, in its order")


def _step_flag(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--step", type=float, default=0.1, help="seconds between decisions (default: 0.1)")


def _external_flag(parser: argparse.ArgumentParser) -> None:
    summary = "compare with the scores by subject in this CSV file, such as MOABB's results; may be repeated"
    parser.add_argument("--external", action="append", default=[], metavar="FILE", help=summary)


def _member_flags(parser: argparse.ArgumentParser, subject_help: str) -> None:
    parser.add_argument("run", help="a run folder")
    parser.add_argument("--subject", help=subject_help)
    parser.add_argument("--seed", type=int, help="default: all seeds together")
    parser.add_argument("--fold", type=int, help="default: all folds together")
    parser.add_argument("--trust", action="store_true", help="run the folder's copy of the file that defines its model")


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: Any, **__: Any) -> None:
        print(f"eegjax {importlib.metadata.version('eegjax')}")
        parser.exit()
