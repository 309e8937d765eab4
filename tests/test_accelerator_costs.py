"""The estimates' arithmetic, on programs small enough to count by hand. No test here needs a compiler."""

import importlib
import sys
from pathlib import Path

import jax
import jax.numpy as jnp
import pytest

HLO = """HloModule step

%picking (p: f32[100,192], i: s32[]) -> f32[10,192] {
  %p = f32[100,192]{1,0} parameter(0)
  %view = f32[100,192]{1,0} bitcast(%p)
  ROOT %part = f32[10,192]{1,0} slice(%view), slice={[0:10], [0:192]}
}

%five (s: s32[]) -> pred[] {
  %s = s32[] parameter(0)
  %limit = s32[] constant(5)
  ROOT %less = pred[] compare(%s, %limit), direction=LT
}

%open (s: s32[]) -> pred[] {
  %s = s32[] parameter(0)
  ROOT %less = pred[] compare(%s, %s), direction=LT
}

%member (x: f32[100,192]) -> f32[10,192] {
  %x = f32[100,192]{1,0} parameter(0)
  ROOT %fusion.1 = f32[10,192]{1,0} fusion(%x), calls=%picking, backend_config={"estimated_cycles":"3000"}
}

%epoch (x: bf16[1920]) -> bf16[1920] {
  %x = bf16[1920]{0} parameter(0)
  %copy.7 = bf16[1920]{0} copy(%x), backend_config={"estimated_cycles":"1500"}
  ROOT %while.2 = bf16[1920]{0} while(%copy.7), condition=%five, body=%member
}

ENTRY %main (x: bf16[1920]) -> bf16[1920] {
  %x = bf16[1920]{0} parameter(0)
  ROOT %while.1 = bf16[1920]{0} while(%x), condition=%open, body=%epoch
}
"""


@pytest.fixture
def script(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[1] / "experiments")
    return lambda name: importlib.import_module(f"accelerator_{name}")


@pytest.mark.parametrize(("device", "fusion", "copy"), [("tpu", 5 * 2e-3, 1e-3), ("gpu", 5 * 2e-5, 1e-5)])
def test_kernels_count_as_often_as_their_loops_run(script, device, fusion, copy):
    module = script("hlo").Module(HLO, device)
    assert module.milliseconds() == pytest.approx({"fusion": fusion, "copy": copy})
    assert module.milliseconds((7,)).total() == pytest.approx(7 * (fusion + copy))


def test_a_kernels_gradient_over_the_whole_signal_is_told_from_other_cudnn_calls(script):
    def call(number, routine, window, result, scope):
        return (
            f"  %conv.{number} = (f32[{result}]{{2,1,0}}, u8[0]{{0}}) custom-call(%x, %x), window={{size={window} "
            f'pad=12_12}}, feature_group_count=45, custom_call_target="__cudnn${routine}", '
            f'metadata={{op_name="jit(f)/while/body/{scope}/stem/conv_general_dilated"}}\n'
        )

    calls = [
        ("convForward", 25, "64,1800,1000", "jvp(Net)"),
        ("convForward", 25, "64,990,1000", "transpose(jvp(Net))"),
        ("convBackwardFilter", 25, "1800,22,25", "transpose(jvp(Net))"),
        ("convForward", 1000, "22,1800,25", "transpose(jvp(Net))"),
    ]
    text = "ENTRY %main (x: f32[1]) -> f32[1] {\n" + "".join(call(i, *each) for i, each in enumerate(calls)) + "}\n"
    found = script("hlo").Module(text, "gpu").convolutions()
    assert [(each.routine, each.window, each.groups, each.layer) for each in found] == [
        (*each[:2], 45, "stem") for each in calls
    ]
    assert [each.spans_signal for each in found] == [False, False, False, True]


def test_arithmetic_counts_loops_and_no_unused_product(script):
    def program(x, kernel):
        def step(x, _):
            x @ x.mT
            return jax.lax.conv(x, kernel, (1,), "SAME"), None

        return jax.lax.scan(step, x, length=3)[0] @ jnp.ones((10, 6))

    jaxpr = jax.make_jaxpr(program)(jnp.ones((2, 4, 10)), jnp.ones((4, 4, 5))).jaxpr
    assert script("hlo").flops(jaxpr) == 3 * 2 * (2 * 4 * 10) * (4 * 5) + 2 * (2 * 4 * 6) * 10


@pytest.mark.parametrize("flags", [[], ["--isolated"]])
def test_no_compiler_starts_beside_a_network(script, monkeypatch, flags):
    costs = script("costs")
    monkeypatch.setattr(sys, "argv", ["accelerator_costs.py", "--device", "tpu", "--model", "basenet", *flags])
    monkeypatch.setattr(costs.shutil, "which", lambda _: None)
    monkeypatch.setattr(costs.socket, "if_nameindex", lambda: [(1, "lo"), (2, "eth0")])
    monkeypatch.setattr(costs, "described_device", pytest.fail)
    with pytest.raises(SystemExit, match="network"):
        costs.main()
