"""braindecode's side of benchmark.py, run by the peer's own Python: one timing for each line of input."""

import json
import resource
import sys
import time
import warnings

import braindecode.models
import torch

BATCH = 64


def main(request):
    replies, sys.stdout = sys.stdout, sys.stderr
    warnings.simplefilter("ignore")
    (name, options), (n_trials, n_channels, n_samples, n_classes) = request["peer"], request["shape"]
    device = "cuda" if torch.cuda.is_available() else "cpu"
    x = torch.randn(n_trials, n_channels, n_samples, device=device)
    y = torch.arange(n_trials, device=device) % n_classes
    sizes = {"n_chans": n_channels, "n_times": n_samples, "n_outputs": n_classes}

    def timer(layout, compiled):
        """Only full batches are timed, which spares the peer a second compilation and its least efficient step."""
        model = getattr(braindecode.models, name)(**sizes, **options).to(device, memory_format=getattr(torch, layout))
        optimiser = torch.optim.Adam(model.parameters(), fused=True)
        forward = torch.compile(model) if compiled else model

        def seconds_per_step(at_least):
            start, n_steps = time.perf_counter(), 0
            while not n_steps or time.perf_counter() - start < at_least:
                batch = torch.randperm(n_trials, device=device)[:BATCH]
                optimiser.zero_grad()
                torch.nn.functional.cross_entropy(forward(x[batch]), y[batch]).backward()
                optimiser.step()
                n_steps += 1
            if device == "cuda":
                torch.cuda.synchronize()
            return (time.perf_counter() - start) / n_steps

        return seconds_per_step

    tried = {}

    def attempt(*setting):
        try:
            step = timer(*setting)
            step(0)
            tried[setting] = {"seconds": min(step(0.3), step(0.3)), "step": step}
            print(f"  {name}, {setting}: {1e3 * tried[setting]['seconds']:.0f} ms per step")
        except Exception as error:  # some models support neither setting
            print(f"{name} fails with {setting}: {str(error).strip().splitlines()[0][:100]}")

    def fastest():
        return min(tried, key=lambda setting: tried[setting]["seconds"])

    attempt("contiguous_format", False)
    if request["tuned"]:
        attempt("channels_last", False)
        attempt(fastest()[0], True)
    (layout, compiled), best = fastest(), tried[fastest()]
    setting = ", ".join(["compiled" if compiled else "eager"] + ["channels last"] * (layout == "channels_last"))
    for line in sys.stdin:
        seconds = best["step"](float(line)) * n_trials / BATCH
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9
        print(json.dumps({"setting": setting, "seconds": seconds, "peak": peak}), file=replies, flush=True)


if __name__ == "__main__":
    main(json.loads(sys.argv[1]))
