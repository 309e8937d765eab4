"""braindecode's side of benchmark.py, run by the peer's own Python.

Given a setting, it answers each line of input with a timing. Without one, it prints the cost of each that it tries.
"""

import json
import resource
import sys
import time

import braindecode.models
import torch

BATCH = 64
DEVICE = "cuda" if torch.cuda.is_available() else "cpu"


def make_timer(request, setting, clock=time.perf_counter):
    """Only full batches are timed, which spares the peer a second compilation and its least efficient step."""
    (name, options), (n_trials, n_channels, n_samples, n_classes) = request["peer"], request["shape"]
    x = torch.randn(n_trials, n_channels, n_samples, device=DEVICE)
    y = torch.arange(n_trials, device=DEVICE) % n_classes
    model = getattr(braindecode.models, name)(n_chans=n_channels, n_times=n_samples, n_outputs=n_classes, **options)
    model.to(DEVICE, memory_format=torch.channels_last if "channels last" in setting else torch.contiguous_format)
    optimiser = torch.optim.Adam(model.parameters(), fused=True)
    forward = torch.compile(model) if "compiled" in setting else model

    def seconds_per_step(at_least):
        start, n_steps = clock(), 0
        while not n_steps or clock() - start < at_least:
            batch = torch.randperm(n_trials, device=DEVICE)[:BATCH]
            optimiser.zero_grad()
            torch.nn.functional.cross_entropy(forward(x[batch]), y[batch]).backward()
            optimiser.step()
            if DEVICE == "cuda":
                torch.cuda.synchronize()
            n_steps += 1
        return (clock() - start) / n_steps

    seconds_per_step(0)
    return seconds_per_step


def try_settings(request):
    """Seconds per step. On a CPU they are those of the one thread, which other programs then hardly disturb."""
    tried = {}

    def attempt(setting):
        try:
            timer = make_timer(request, setting, time.process_time if DEVICE == "cpu" else time.perf_counter)
            tried[setting] = min(timer(0.3), timer(0.3))
        except Exception as error:  # some models do not support every setting
            print(f"{request['model']} fails when {setting}: {str(error).strip().splitlines()[0][:100]}")

    attempt("eager")
    attempt("eager, channels last")
    attempt(min(tried, key=tried.get).replace("eager", "compiled"))
    return tried


def main(request):
    replies, sys.stdout = sys.stdout, sys.stderr
    if "setting" not in request:
        print(json.dumps(try_settings(request)), file=replies, flush=True)
        return
    timer = make_timer(request, request["setting"])
    for line in sys.stdin:
        seconds = timer(float(line)) * request["shape"][0] / BATCH
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9
        print(json.dumps({"setting": request["setting"], "seconds": seconds, "peak": peak}), file=replies, flush=True)


if __name__ == "__main__":
    main(json.loads(sys.argv[1]))
