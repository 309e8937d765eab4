"""This is braindecode's side of benchmark.py. The peer's own Python runs it.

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
STEPS_AHEAD = 20 if DEVICE == "cuda" else 1  # that the host may queue before it waits for the device
#: These settings use CUDA graphs, which spare the host each kernel's launch: `torch.compile`'s, or one that includes
#: Adam.
MODEL_ONLY, WHOLE_STEP = "CUDA graphs", "one graph a step"


def make_timer(request, setting, clock=time.perf_counter):
    """Returns a function that times a training step. Only full batches are timed, which favours the peer."""
    (name, options), (n_trials, n_channels, n_samples, n_classes) = request["peer"], request["shape"]
    x = torch.randn(n_trials, n_channels, n_samples, device=DEVICE)
    y = torch.arange(n_trials, device=DEVICE) % n_classes
    model = getattr(braindecode.models, name)(n_chans=n_channels, n_times=n_samples, n_outputs=n_classes, **options)
    model.to(DEVICE, memory_format=torch.channels_last if "channels last" in setting else torch.contiguous_format)
    optimiser = torch.optim.Adam(model.parameters(), fused=True, capturable=WHOLE_STEP in setting)
    mode = "reduce-overhead" if MODEL_ONLY in setting else None
    forward = torch.compile(model, mode=mode) if "compiled" in setting else model

    def step():
        if MODEL_ONLY in setting:
            torch.compiler.cudagraph_mark_step_begin()
        batch = torch.randint(n_trials, (BATCH,), device=DEVICE)
        optimiser.zero_grad()
        torch.nn.functional.cross_entropy(forward(x[batch]), y[batch]).backward()
        optimiser.step()

    graph = as_cuda_graph(step) if WHOLE_STEP in setting else None

    def seconds_per_step(at_least):
        start, n_steps = clock(), 0
        while not n_steps or clock() - start < at_least:
            for _ in range(STEPS_AHEAD):
                (step if graph is None else graph.replay)()
            if DEVICE == "cuda":
                torch.cuda.synchronize()
            n_steps += STEPS_AHEAD
        return (clock() - start) / n_steps

    seconds_per_step(0)
    return seconds_per_step


def as_cuda_graph(step):
    """Records the step's kernels, to launch them all at once. PyTorch asks for a warm-up on another stream."""
    aside, graph = torch.cuda.Stream(), torch.cuda.CUDAGraph()
    aside.wait_stream(torch.cuda.current_stream())
    with torch.cuda.stream(aside):
        for _ in range(3):
            step()
    torch.cuda.current_stream().wait_stream(aside)
    with torch.cuda.graph(graph):
        step()
    return graph


def try_settings(request):
    """Returns the seconds per step under each setting.

    On a CPU it counts CPU time, which other programs hardly disturb.
    """
    tried = {}

    def attempt(setting):
        try:
            timer = make_timer(request, setting, time.process_time if DEVICE == "cpu" else time.perf_counter)
            tried[setting] = min(timer(0.3), timer(0.3))
            print(f"braindecode's {request['model']}, {setting}: {1e3 * tried[setting]:.2f} ms a step")
        except Exception as error:  # some models do not support every setting
            print(f"{request['model']} fails when {setting}: {str(error).strip().splitlines()[0][:100]}")

    attempt("eager")
    attempt("eager, channels last")
    eager = min(tried, key=tried.get)
    compiled = eager.replace("eager", "compiled")
    if DEVICE == "cpu":
        attempt(compiled)
        return tried
    attempt(f"{eager}, {WHOLE_STEP}")
    attempt(captured := f"{compiled}, {WHOLE_STEP}")
    if captured not in tried:  # otherwise this would compile the same kernels again, and put fewer of them in graphs
        attempt(f"{compiled}, {MODEL_ONLY}")
    return tried


def main(request):
    replies, sys.stdout = sys.stdout, sys.stderr
    if DEVICE == "cuda" and not request.get("as_installed"):  # as XLA does: timed kernels, and products in TF32
        torch.backends.cudnn.benchmark = True
        torch.set_float32_matmul_precision("high")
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
