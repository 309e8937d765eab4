"""One of two hosts for test_two_hosts.py. It runs command after command, and in each only one host meets trouble."""

import errno
import io
import json
import signal
import sys
import time
from contextlib import nullcontext, redirect_stderr, redirect_stdout
from pathlib import Path
from unittest.mock import patch

import filelock

from eegjax.cli.devices import start_jax
from eegjax.main import main
from eegjax.training.learners import gradient

address, rank, config = sys.argv[1], int(sys.argv[2]), sys.argv[3]
start_jax(f"{address},{rank},2")
TRAIN = "train", "--config", config
SWEEP = "sweep", "--config", config, "--vary", "train.learning_rate=0.01,0.02"
FULL = OSError(errno.ENOSPC, "No space left on device")
outcomes = {}


def run(name, *arguments, host=0, flag=None, trouble=None):
    own = [flag] if flag and rank == host else []
    with (
        trouble if trouble and rank == host else nullcontext(),
        redirect_stdout(io.StringIO()) as output,
        redirect_stderr(output),
    ):
        outcomes[name] = main([*arguments, *own]), output.getvalue()
    Path("outcomes.json").write_text(json.dumps(outcomes))


def once(error, then):
    errors = [error]

    def call(*arguments):
        if errors:
            raise errors.pop()
        return then(*arguments)

    return call


time.sleep(35 * rank)  # longer than Gloo waits for a first connection
Path("held").mkdir()
run("locked", *TRAIN, "--workdir=held", trouble=filelock.FileLock("held/.lock"))
run("locked sweep", *SWEEP, "--workdir=held", trouble=filelock.FileLock("held/.lock"))
run("bad key", *TRAIN, host=1, flag="--config.train.epoch=3")
run("no data", *TRAIN, host=1, flag="--config.data.path=nowhere")
run("no data, dry run", *SWEEP, "--dry-run", host=1, flag="--config.data.path=nowhere")
run("less data", *TRAIN, host=1, flag="--config.data.path=../less")
run("unequal configs", *TRAIN, host=1, flag="--config.train.epochs=3")
run("unequal sweeps", *SWEEP, host=1, flag="--vary=model.dropout=0,0.5")
run(
    "no memory",
    *TRAIN,
    host=1,
    trouble=patch("eegjax.training.learners.gradient.starting_point", side_effect=OSError(errno.ENOMEM, "Low")),
)
run("last save", *TRAIN, trouble=patch("eegjax.store.checkpoints.save", side_effect=FULL))
stop = patch("eegjax.training.learners.progress.TrainingBar.update", lambda *_: signal.raise_signal(signal.SIGTERM))
run("signal", *TRAIN, host=1, trouble=stop)
run("results", *TRAIN, trouble=patch("eegjax.store.store.Store.write_results", side_effect=FULL))
run("mended", *TRAIN)
run("other config", *TRAIN, "--workdir=runs/tiny", "--config.train.epochs=3")
run("sweep into a run", *SWEEP, "--workdir=runs/tiny")
run("diverged", *TRAIN, "--config.train.learning_rate=1e30")
run("index", *SWEEP, trouble=patch("eegjax.store.sweep_files.write_json", side_effect=FULL))
bug = patch("eegjax.training.learners.gradient.starting_point", once(KeyError("bug"), gradient.starting_point))
run("failed run", "sweep", "--config", config, "--vary", "train.epochs=3,30", "--workdir=sweep", host=1, trouble=bug)
sys.exit(main([*TRAIN, "--workdir=runs/tiny", "--config.seeds=0"]))
