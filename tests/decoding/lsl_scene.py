"""`eegjax live` between a sending process and a listener. test_lsl.py starts this in a network namespace of its own.

lsl_scene.py listen RUN RECORDING RESULT
"""

import fcntl
import json
import socket
import struct
import subprocess
import sys
import time

import mne

#: The samples that each sending process sends in real time, and those that the first one loses.
PARTS, LOST = ((0, 1920), (1920, 2880)), range(960, 968)
_SET_INTERFACE_FLAGS, _UP = 0x8914, 1


def isolated_pylsl():
    """liblsl sends multicasts and binds every interface."""
    assert [name for _, name in socket.if_nameindex()] == ["lo"], "This runs only where there is nothing but loopback."
    with socket.socket() as handle:
        fcntl.ioctl(handle, _SET_INTERFACE_FLAGS, struct.pack("16sH22x", b"lo", _UP))
    import pylsl

    return pylsl


def send(recording, part):
    """In volts, with the channels reversed, and stamps that count the samples."""
    lsl, raw = isolated_pylsl(), mne.io.read_raw(recording, verbose="error")
    x, rate, (first, stop) = raw.get_data()[::-1].T.copy(), raw.info["sfreq"], PARTS[int(part)]
    info = lsl.StreamInfo("Bob's EEG", "EEG", x.shape[1], rate, "double64", "amplifier")
    info.set_channel_labels(raw.ch_names[::-1])
    info.set_channel_units("volts")
    outlet = lsl.StreamOutlet(info)
    assert outlet.wait_for_consumers(120)
    zero = lsl.local_clock() - first / rate
    print(zero, flush=True)
    for start in range(first, stop, 8):
        time.sleep(max(zero + (start + 7) / rate - lsl.local_clock(), 0))
        if start not in LOST:
            outlet.push_chunk(x[start : start + 8], zero + (start + 7) / rate)
    time.sleep(0.5)


def listen(run, recording, result):
    lsl, piped = isolated_pylsl(), {"stdout": subprocess.PIPE, "text": True}
    command = [sys.executable, "-m", "eegjax.main", "live", run, "--stream", "Bob's EEG", "--step=0.25"]
    absent = subprocess.run([*command, "--timeout=1"], stderr=subprocess.STDOUT, timeout=120, **piped)
    live = subprocess.Popen([*command, "--timeout=60", "--wait=15", "--publish=out"], stderr=subprocess.STDOUT, **piped)
    senders = [subprocess.Popen([sys.executable, __file__, "send", recording, "0"], **piped)]
    try:
        inlet, published = lsl.StreamInlet(lsl.resolve_byprop("name", "out", timeout=90)[0]), []
        labels, deadline = inlet.info(10).get_channel_labels(), time.monotonic() + 180
        while live.poll() is None and time.monotonic() < deadline:
            published += zip(*inlet.pull_chunk(0.2), strict=True)
            if len(senders) == 1 and senders[0].poll() is not None:
                senders.append(subprocess.Popen([sys.executable, __file__, "send", recording, "1"], **piped))
    finally:
        for process in (live, *senders):
            process.kill()
    found = {"absent": [absent.returncode, absent.stdout], "live": [live.wait(), live.stdout.read()]}
    found |= {"zeros": [float(sender.stdout.read()) for sender in senders], "labels": labels, "published": published}
    with open(result, "w") as file:
        json.dump(found, file)


if __name__ == "__main__":
    {"send": send, "listen": listen}[sys.argv[1]](*sys.argv[2:])
