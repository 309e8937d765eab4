"""Measures what the engine costs, on random numbers. Run it on an idle machine.

python experiments/benchmark_engine.py attention     each module's share of BaseNet's training time
python experiments/benchmark_engine.py scaling       devices, members and vmap width against the time per member
python experiments/benchmark_engine.py width         BaseNet's time per member at vmap width 16, against width 1
python experiments/benchmark_engine.py checkpoints   the time to save the main job's 45 members
python experiments/benchmark_engine.py peak          BaseNet's arithmetic, as a share of one large matrix product's rate

After `attention` you may name modules, and after `width` models.
"""

import itertools
import multiprocessing
import statistics
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import jax
import numpy as np
from benchmark import SHAPES, make_trainer, peak_gb

import eegjax
from eegjax.cli.devices import start_jax
from eegjax.store import checkpoints

TWO_BATCHES = (128, 3, 1000, 2)  # with 3 channels the stem is cheapest, and a module's share largest
SMALL = (32, 3, 250, 2)
TURN_SECONDS = 2


def seconds_per_member(trainer, n_epochs):
    return trainer.train_wave(n_epochs) / trainer.program.lanes


def attention():
    plain = make_trainer("basenet", TWO_BATCHES, jax.device_count(), attention="none", epochs=10_000)
    plain.train_wave(1)
    for name in sys.argv[2:] or eegjax.list_attention()[1:]:
        other = make_trainer("basenet", TWO_BATCHES, jax.device_count(), attention=name, epochs=10_000)
        other.train_wave(1)
        ratios = [seconds_per_member(other, 1) / seconds_per_member(plain, 1) for _ in range(21)]
        print(f"| `{name}` | {statistics.median(ratios) - 1:+.0%} |", flush=True)


def whole_pass(n_members, n_devices=None, width=None):
    """Returns one row of the scaling table. It runs in a process of its own, so that its peak memory can be read."""
    start_jax()
    trainer = make_trainer("basenet", SMALL, n_members, devices=jax.devices()[:n_devices], vmap_width=width)
    program = trainer.compile()
    trainer.train_wave(1)
    n_waves = max(-(-n_members // program.lanes), 3)
    seconds = statistics.median(seconds_per_member(trainer, 10) for _ in range(n_waves))
    wave_bytes = program.planned_bytes - trainer.trials.bytes_of(program.capacity)
    cells = n_members, trainer.mesh.size, program.width, f"{1e3 * seconds:.2f}", f"{wave_bytes / 1e6:.1f}"
    return f"| {' | '.join(map(str, cells))} | {peak_gb():.2f} |"


def scaling():
    print(
        "| Members | Devices | Width | ms per member and epoch | MB per device for the wave | Peak of the process, GB |"
    )
    for case in [(45, 1), (45,), (450,), (64, None, 16)]:
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            print(pool.submit(whole_pass, *case).result(), flush=True)


def width_ratios(model, shape):
    """Returns the time per member at width 16 relative to width 1, in three turns of two batches per epoch.

    Width 1 trains 16 times the epochs, so that both have the same fixed costs.
    """
    start_jax()
    n_members, shape = 16 * jax.device_count(), (128, *shape[1:])
    narrow, wide = (make_trainer(model, shape, n_members, vmap_width=width, epochs=10_000) for width in (1, 16))
    narrow.train_wave(1)
    n_epochs = max(round(TURN_SECONDS / wide.train_wave(1)), 1)
    return [seconds_per_member(wide, n_epochs) / seconds_per_member(narrow, 16 * n_epochs) for _ in range(3)]


def widths():
    print("| Model | Shape | Width 16 against 1 (range) |")
    for model, shape in itertools.product(sys.argv[2:] or ["basenet"], SHAPES):
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            ratios = pool.submit(width_ratios, model, SHAPES[shape]).result()
        spread = f"{min(ratios):.2f}–{max(ratios):.2f}"
        print(f"| `{model}` | {shape} | {statistics.median(ratios):.2f} ({spread}) |", flush=True)


def saving():
    for model in ("basenet", "eegconformer"):
        trainer = make_trainer(model, (8, *SHAPES["2a"][1:]), 45)
        rng = np.random.default_rng(0)  # zeros would compress better than a trained optimiser's moments
        states = jax.tree.map(lambda leaf, rng=rng: rng.standard_normal(leaf.shape).astype(leaf.dtype), trainer.states)
        checkpoint, seconds = checkpoints.Checkpoint({("1", seed, 0): s for seed, s in enumerate(states)}, {}), []
        with tempfile.TemporaryDirectory() as folder:
            for _ in range(4):
                start = time.perf_counter()
                checkpoints.save(Path(folder), checkpoint)
                seconds.append(time.perf_counter() - start)
        typical = statistics.median(seconds[1:])
        print(f"{model}: first save {seconds[0]:.2f} s, then {typical:.2f} s, or {typical / 60:.1%} of a minute")


def peak():
    """Counts the multiply-adds that the stem needs in its fast order, and none that a layer wastes on zeros."""
    n_devices, size, (n_trials, n_channels, n_samples, _) = jax.device_count(), 1536, SHAPES["2a"]
    trainer = make_trainer("basenet", SHAPES["2a"], n_devices, seeds=1)
    model, matrices = trainer.recipe.model, np.ones((n_devices, size, size), np.float32)
    # These terms are the spatial filters (forwards and by weights), the temporal ones (also by input), and the
    # autocorrelation.
    per_sample = model.filters * (2 * n_channels + 3 * model.temporal_size) + n_channels * model.temporal_size
    epoch_flops, square = 2 * per_sample * n_samples * n_trials, jax.pmap(lambda matrix: matrix @ matrix)
    matrices = square(matrices).block_until_ready()
    trainer.train_wave(1)

    def product_rate():
        start = time.perf_counter()
        jax.block_until_ready([square(matrices) for _ in range(10)])
        return 10 * n_devices * 2 * size**3 / (time.perf_counter() - start)

    ours, best = np.array([(epoch_flops / seconds_per_member(trainer, 8), product_rate()) for _ in range(7)]).T
    print(f"{np.median(ours) / 1e9:.0f} of {np.median(best) / 1e9:.0f} GFLOP/s: {np.median(ours / best):.0%}")


if __name__ == "__main__":
    measures = {
        "attention": attention,
        "scaling": scaling,
        "width": widths,
        "checkpoints": saving,
        "peak": peak,
    }
    if len(sys.argv) < 2 or sys.argv[1] not in measures:
        sys.exit(__doc__)
    start_jax()
    measures[sys.argv[1]]()
