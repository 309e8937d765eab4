"""Runs in the peer's own environment. For each folder named on standard input, answers its request.json."""

import json
import sys
import traceback
from pathlib import Path

import braindecode.models
import numpy as np
import torch


def build(request):
    torch.manual_seed(0)
    model = getattr(braindecode.models, request["model"])(**request["options"]).double()
    for module in model.modules():
        if isinstance(module, torch.nn.modules.dropout._DropoutNd):
            module.p = 0.0
    # Weights that start at zero or one would hide a misplaced layer.
    with torch.no_grad():
        for parameter in model.parameters():
            if parameter.requires_grad:
                parameter.add_(0.03 * torch.randn_like(parameter))
        for name, buffer in model.named_buffers():
            if name.endswith(("running_mean", "running_var")):
                buffer.add_(0.2 * torch.rand_like(buffer))
    exec(request["prepare"], {"model": model, "torch": torch})
    return model


def weights(model, prefix):
    found = dict(model.state_dict())
    for name, module in model.named_modules():  # a max-norm layer computes its weight from another tensor
        if torch.nn.utils.parametrize.is_parametrized(module, "weight"):
            found[f"{name}.weight"] = module.weight
    return {f"{prefix}/{name}": value.detach().clone().numpy() for name, value in found.items()}


def answer(folder):
    request = json.loads((folder / "request.json").read_text())
    x, y = (torch.from_numpy(np.load(folder / f"{name}.npy")) for name in "xy")
    model = build(request)
    found = weights(model, "before")
    found["evaluation"] = model.eval()(x).detach().numpy()
    optimiser = torch.optim.Adam(model.parameters(), lr=1e-3, weight_decay=request["weight_decay"])
    training = []
    for _ in range(request["steps"]):
        optimiser.zero_grad()
        logits = model.train()(x)
        training.append(logits.detach().numpy())
        torch.nn.functional.cross_entropy(logits, y).backward()
        optimiser.step()
    found |= {"training": np.array(training), "trained": model.eval()(x).detach().numpy()}
    np.savez(folder / "answer.npz", **found)


if __name__ == "__main__":
    replies, sys.stdout = sys.stdout, sys.stderr
    for line in sys.stdin:
        try:
            answer(Path(line.strip()))
            print("ok", file=replies, flush=True)
        except Exception:
            print(repr(traceback.format_exc()), file=replies, flush=True)
