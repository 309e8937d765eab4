import errno
import itertools
import json
import math
import os
from contextlib import contextmanager
from pathlib import Path

import jax
import numpy as np
import pytest

import eegjax
from eegjax.ops.forms import in_form
from eegjax.store import checkpoints


def noise(*shape, seed=0):
    return np.random.default_rng(seed).normal(size=shape)


def random_variables(module, *inputs, scale=0.5):
    """Variables of the right shapes without compiling `init`, and with no weight at a special value."""
    return random_like(jax.eval_shape(lambda: module.init(jax.random.key(0), *inputs)), scale)


def random_like(shapes, scale):
    rng = np.random.default_rng(1)
    return {
        collection: jax.tree.map(
            lambda leaf, positive=collection != "params": (
                rng.uniform(0.5, 1.5, leaf.shape) if positive else rng.normal(0, scale, leaf.shape)
            ).astype(leaf.dtype),
            shapes[collection],
        )
        for collection in ("params", "batch_stats")
        if collection in shapes
    }


def count_params(model, n_channels, n_samples):
    shapes = jax.eval_shape(model.init, jax.random.key(0), np.zeros((1, n_channels, n_samples), "f4"))
    return sum(leaf.size for leaf in jax.tree.leaves(shapes.get("params", {})))


def assert_trees_close(actual, expected, atol, rtol=0.0):
    jax.tree.map(lambda a, b: np.testing.assert_allclose(a, b, atol=atol, rtol=rtol), actual, expected)


def assert_trees_equal(actual, expected):
    jax.tree.map(np.testing.assert_array_equal, actual, expected)


def stored_states(folder):
    return checkpoints.load(folder / "checkpoints", pytest.fail).states


FORMS = (("reference", "cpu"), ("matrix", "gpu"), ("matrix", "tpu"), ("cpu", "cpu"))


def assert_forms_agree(function, *inputs, forms=FORMS):
    """In float64. A form that traces to the program of an earlier one is not compiled again."""
    results = {}
    for form in forms:
        with in_form(*form):
            lowered = jax.jit(function).lower(*inputs)
        if (program := lowered.as_text()) not in results:
            results[program] = form, jax.device_get(lowered.compile()(*inputs))
    (_, expected), *others = results.values()
    assert all(leaf.dtype == np.float64 and np.isfinite(leaf).all() for leaf in jax.tree.leaves(expected))
    for form, actual in others:
        for (path, a), b in zip(jax.tree.leaves_with_path(actual), jax.tree.leaves(expected), strict=True):
            np.testing.assert_allclose(a, b, rtol=0, atol=1e-9 * max(abs(b).max(), 1), err_msg=f"{form} {path}")


@contextmanager
def failing_reads(monkeypatch, name, times=math.inf):
    """Reading a file of this name gives an I/O error, so many times."""
    opened, failures = Path.open, itertools.count(1)

    def open_or_fail(path, mode="r", *args, **kwargs):
        if path.name == name and "r" in mode and next(failures) <= times:
            raise OSError(errno.EIO, os.strerror(errno.EIO), str(path))
        return opened(path, mode, *args, **kwargs)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "open", open_or_fail)
        yield


def kinds(notes):
    return [note.kind for note in notes]


def exported_onnx(decoder, folder, **options):
    """Returns the session and the description."""
    import onnxruntime

    about = eegjax.export_decoder(decoder, folder / "decoder.onnx", overwrite=True, **options)
    return onnxruntime.InferenceSession(folder / "decoder.onnx"), json.loads(about.read_text())


def onnx_stream(session, x):
    """Returns the probabilities after each whole chunk."""
    (_, length), size = (given.shape for given in session.get_inputs())
    state, found = np.zeros(size), []
    for start in range(0, x.shape[1] - length + 1, length):
        probabilities, state = session.run(None, {"chunk": np.float32(x[:, start : start + length]), "state": state})
        found.append(probabilities)
    return np.array(found)
