"""The tutorial in a real Jupyter kernel, which is reached through socket files of this test's own."""

import json
import tempfile
from pathlib import Path

import pytest
from jupyter_client import KernelManager
from jupyter_client.kernelspec import KernelSpecManager

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parents[1]
CELLS = [
    "".join(cell["source"])
    for cell in json.loads((ROOT / "docs/tutorial.ipynb").read_bytes())["cells"]
    if cell["cell_type"] == "code"
]
SHORTENED = """
trials = trials.take((np.arange(len(trials)) % 160 % 96 < 8) & (trials.subject != "4"))
small = {"seeds": 0, "train.epochs": 2, "model.filters": 2, "model.maps": 2, "model.temporal_size": 3}
"""


@pytest.fixture
def execute(tmp_path, monkeypatch):
    """Runs a cell, and returns its outputs by kind. With `interrupt_at`, it interrupts once that text has shown."""
    monkeypatch.delenv("MPLBACKEND")
    with tempfile.TemporaryDirectory() as short:  # a socket's path has a limit
        monkeypatch.setenv("IPYTHONDIR", short)
        files = {"transport": "ipc", "ip": f"{short}/kernel", "connection_file": f"{short}/kernel.json"}
        kernel = KernelManager(kernel_spec_manager=KernelSpecManager(kernel_dirs=[]), **files)
        kernel.start_kernel(cwd=tmp_path)
        client = kernel.client()
        client.start_channels()

        def run(code, interrupt_at=None):
            outputs, waiting = {}, [interrupt_at] if interrupt_at else []

            def collect(message):
                content = message["content"]
                found = content.get("data") or {"stream": content.get("text"), "error": content.get("traceback")}
                for kind, value in found.items() if message["msg_type"] != "execute_input" else ():
                    outputs[kind] = outputs.get(kind, "") + "".join(value or "")
                if waiting and waiting[0] in str(outputs):
                    waiting.clear()
                    kernel.interrupt_kernel()

            client.execute_interactive(code, output_hook=collect, timeout=1200, stop_on_error=False)
            assert interrupt_at or not outputs["error"], outputs["error"]
            return outputs

        try:
            client.wait_for_ready(timeout=120)
            yield run
        finally:
            client.stop_channels()
            kernel.shutdown_kernel(now=True)


def test_the_tutorial_shortened_and_an_interrupt(execute, tmp_path):
    imports, data, *rest, save = (cell.replace("settings=settings", "settings=settings | small") for cell in CELLS)
    execute(imports + "\n" + data + SHORTENED)
    run, curve, study, forest, _, scalp = map(execute, rest)
    assert "epoch 2/2" in run["text/html"].partition("<table")[0]
    assert all("Kappa" in run[kind] and "basenet scores" in run[kind] for kind in ("text/html", "text/plain"))
    assert "Verdict" in study["text/html"] and "the baseline (none)" in study["text/html"].rpartition("<strong>")[2]
    assert all(figure["image/png"].startswith("iVBOR") for figure in (curve, forest, scalp))
    assert "\x1b" not in run["stream"]
    assert not list(tmp_path.iterdir())
    assert "the baseline (none)" in execute(save)["stream"]

    longer = {"train.epochs": 200, "train.checkpoint_seconds": 0}
    cell = f"run = eegjax.fit('own_data', trials, settings=settings | small | {longer})"
    assert execute(cell, interrupt_at="<progress")["error"].startswith("Kept in memory at epoch")
    assert "Resuming from epoch" in execute(cell, interrupt_at="<progress")["stream"]


def test_the_whole_tutorial_learns(execute):
    for cell in CELLS:
        execute(cell)
    assert 0.7 < float(execute("print(study.table.accuracy.min())")["stream"]) < 0.95
