"""braindecode's side of benchmark.py, run by the peer's own Python: one epoch for each line of input."""

import json
import resource
import sys
import time

import braindecode.models
import torch


def main(request):
    replies, sys.stdout = sys.stdout, sys.stderr
    (name, options), (n_trials, n_channels, n_samples, n_classes) = request["peer"], request["shape"]
    device = "cuda" if torch.cuda.is_available() else "cpu"
    model = getattr(braindecode.models, name)(n_chans=n_channels, n_times=n_samples, n_outputs=n_classes, **options)
    model.to(device)
    x = torch.randn(n_trials, n_channels, n_samples, device=device)
    y = torch.arange(n_trials, device=device) % n_classes
    optimiser = torch.optim.Adam(model.parameters())

    def train(trials):
        start = time.perf_counter()
        for batch in trials.split(64):
            optimiser.zero_grad()
            torch.nn.functional.cross_entropy(model(x[batch]), y[batch]).backward()
            optimiser.step()
        if device == "cuda":
            torch.cuda.synchronize()
        return time.perf_counter() - start

    def time_layout(layout):
        model.to(memory_format=layout)
        return min(train(torch.arange(64, device=device)) for _ in range(2))

    if request["tuned"]:
        model.to(memory_format=min((torch.contiguous_format, torch.channels_last), key=time_layout))
    for _ in sys.stdin:
        seconds = train(torch.randperm(n_trials, device=device))
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9
        print(json.dumps({"seconds": seconds, "peak": peak}), file=replies, flush=True)


if __name__ == "__main__":
    main(json.loads(sys.argv[1]))
