import os
import re

import flax.linen as nn
import jax
import pytest

import eegjax
from eegjax.cli import check as command
from eegjax.layers import BatchNorm, Conv, Dense, average_pool
from eegjax.ops import norm, pooling
from eegjax.ops.forms import in_form
from eegjax.training import check
from eegjax.wording import duration
from tests.helpers import noise


class Pooled(eegjax.Network):
    @nn.compact
    def classify(self, x, mode):
        x = average_pool(BatchNorm()(Conv(2)(x), mode) ** 2, 75, 15)
        return Dense(self.n_classes)(x.reshape(len(x), -1))


@pytest.fixture(autouse=True)
def small_job(monkeypatch):
    monkeypatch.setattr(check, "create_model", lambda _, n_classes, *__: Pooled(n_classes))
    monkeypatch.setattr(check, "TRIALS", (8, 2, 200))
    monkeypatch.setattr(check, "BATCH", 8)
    monkeypatch.setattr(check, "_TIMED_SECONDS", 0.01)


@pytest.mark.parametrize("model", ["small", pytest.param("real", marks=pytest.mark.slow)])
def test_a_sound_machine_passes_and_learns_the_main_jobs_time(cli, monkeypatch, model):
    if model == "real":
        monkeypatch.setattr(check, "create_model", eegjax.create_model)
    estimates, estimate = {}, check.main_job_seconds
    monkeypatch.setattr(check, "main_job_seconds", lambda form: estimates.setdefault(form, estimate(form)))
    output = cli.run("check", "--forms", "matrix")
    assert f"jax {jax.__version__}" in output
    assert list(estimates) == ["matrix"]
    seconds, _ = estimates["matrix"]
    assert seconds > 0 and duration(seconds) in output


@pytest.mark.parametrize("error", [1.01, float("nan")])
def test_a_wrong_form_fails(cli, monkeypatch, error):
    sums = pooling._matrix_sums
    monkeypatch.setattr(pooling, "_matrix_sums", lambda *inputs: error * sums(*inputs))
    monkeypatch.setattr(check, "FORMS", ("reference", "matrix"))
    reference, matrix = results = list(check.try_forms("cpu"))
    assert reference.differences["offset"] <= check.tolerance("cpu")
    assert not matrix.differences["outputs"] <= check.tolerance("cpu")  # which NaN is not either
    monkeypatch.setattr(check, "try_forms", lambda _: results)
    assert "train.forms" in cli.run("check", code=1)


def test_a_variance_that_an_offset_spoils_fails(monkeypatch):
    def about_zero(x, share):
        mean, square = ((share[:, None] * power.sum(-1)).sum(0) for power in (x, x * x))
        return mean, square - mean**2

    x = noise(8, 22, 1000).astype("float32")
    with in_form("matrix", "gpu"):
        assert check.offset_error(x) < 0.1 * check.tolerance("cpu")
        monkeypatch.setattr(norm, "moments_in_one_pass", about_zero)
        assert check.offset_error(x) > check.tolerance("cpu")


@pytest.mark.parametrize(
    ("seconds", "error", "flag"), [(1, 0, "--config.train.forms=matrix"), (3, 0, None), (1, float("nan"), None)]
)
def test_the_flag_is_named_only_for_a_faster_form_that_is_right(cli, monkeypatch, seconds, error, flag):
    findings = [check.FormResult("cpu", 2, {"offset": 0}), check.FormResult("matrix", seconds, {"offset": error})]
    monkeypatch.setattr(check, "try_forms", lambda _: findings)
    monkeypatch.setattr(check, "main_job_seconds", lambda _: (60, 2))
    output = cli.run("check", code=int(error != 0))
    assert re.findall(r"--config\S+", output) == ([flag] if flag else [])


@pytest.mark.parametrize(
    ("installed", "remedy"), [({}, r"\[cuda13\]"), ({"jax-cuda13-plugin": "1"}, "JAX_PLATFORMS.*'cpu'")]
)
def test_a_gpu_that_jax_cannot_see_is_named(cli, monkeypatch, tmp_path, installed, remedy):
    (tmp_path / "nvidia-smi").write_text("#!/bin/sh\necho 'GPU 0: NVIDIA L4 (UUID: GPU-1)'\n")
    (tmp_path / "nvidia-smi").chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.setattr(command, "versions", lambda *_: installed)
    monkeypatch.setattr(check, "try_forms", lambda _: [])
    monkeypatch.setattr(check, "main_job_seconds", lambda _: (60, 2))
    output = cli.run("check")
    assert "NVIDIA L4" in output
    assert re.search(remedy, output)
