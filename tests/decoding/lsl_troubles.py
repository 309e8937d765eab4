"""`eegjax live` on a bad network. test_lsl.py starts this in a network namespace of its own.

lsl_troubles.py SCENE RUN RESULT
"""

import json
import signal
import subprocess
import sys
import time
from contextlib import contextmanager

import numpy as np

from tests.decoding.lsl_scene import isolated_pylsl

PIPED = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
#: A queue without room drops packets without a word. The first does so for all, and the second for TCP alone.
NO_LINK = ["qdisc add dev lo root pfifo limit 0"]
FIREWALL = [
    "qdisc add dev lo root handle 1: htb",
    "class add dev lo parent 1: classid 1:1 htb rate 1mbit",
    "qdisc add dev lo parent 1:1 pfifo limit 0",
    "filter add dev lo parent 1: protocol ip u32 match ip protocol 6 0xff flowid 1:1",
]


@contextmanager
def dropping(rules):
    for rule in rules:
        subprocess.run(["tc", *rule.split()], check=True)
    yield
    subprocess.run(["tc", "qdisc", "del", "dev", "lo", "root"], check=True)


def send(lsl):
    """Sends noise like the simulated data. SIGUSR1 makes it hang while it stays on offer, or send its backlog."""
    outlet, hangs = lsl.StreamOutlet(lsl.StreamInfo("EEG", "EEG", 12, 128, "float32", "amplifier")), []
    signal.signal(signal.SIGUSR1, lambda *_: hangs.clear() if hangs else hangs.append(True))
    rng, stamp = np.random.default_rng(0), lsl.local_clock()
    while True:
        stamp += 8 / 128
        while hangs or lsl.local_clock() < stamp:
            time.sleep(0.01)
        outlet.push_chunk(rng.normal(0, 10, (8, 12)).astype(np.float32), stamp)


def sender():
    return subprocess.Popen([sys.executable, __file__, "send"])


def live(run, *flags):
    return subprocess.Popen([sys.executable, "-m", "eegjax.main", "live", run, "--stream=EEG", *flags], **PIPED)


def ending(process):
    try:
        process.wait(60)
    except subprocess.TimeoutExpired:
        process.kill()
    return process.wait(), process.stdout.read()


def firewall(lsl, run):
    sender()
    with dropping(FIREWALL):
        return [ending(live(run, *flags)) for flags in (["--timeout=3"], ["--timeout=600", "--duration=3"])]


def outages(lsl, run):
    """Returns the seconds from the end of each trouble to a sound decision, and the age of every sound decision."""
    sending, process, ages, returns = sender(), live(run, "--wait=15", "--publish=out"), [], {}
    inlet = lsl.StreamInlet(lsl.resolve_byprop("name", "out", timeout=90)[0])

    def listen(seconds, until_after=np.inf):
        start = lsl.local_clock()
        while (now := lsl.local_clock()) < start + seconds:
            values, stamp = inlet.pull_sample(0.05)
            if values and np.isfinite(values).all():
                ages.append(lsl.local_clock() - stamp)
                if stamp > until_after:
                    return now - start
        return None

    def recover(name):
        returns[name] = listen(30, until_after=lsl.local_clock())
        listen(1)

    def held(process, stop, resume):
        process.send_signal(stop)
        listen(8)
        process.send_signal(resume)

    recover("start")
    held(process, signal.SIGSTOP, signal.SIGCONT)
    recover("the decoder stalls")
    held(sending, signal.SIGUSR1, signal.SIGUSR1)
    recover("the sender stalls")
    # The listener's own connection is cut too, and what was queued in it would seem old.
    with dropping(NO_LINK):
        time.sleep(8)
    inlet = lsl.StreamInlet(lsl.resolve_byprop("name", "out", timeout=30)[0])
    recover("the link drops")
    for name, stop in {"the sender vanishes": signal.SIGSTOP, "the sender hangs": signal.SIGUSR1}.items():
        sending.send_signal(stop)
        listen(3)
        sending = sender()
        recover(f"{name}, and another starts")
    with dropping(FIREWALL):
        return {"returns": returns, "ages": ages, "ending": ending(process)}


if __name__ == "__main__":
    pylsl, (scene, *paths) = isolated_pylsl(), sys.argv[1:]
    found = {"send": send, "firewall": firewall, "outages": outages}[scene](pylsl, *paths[:1])
    with open(paths[1], "w") as file:  # the namespace ends with this process, and takes the others along
        json.dump(found, file)
