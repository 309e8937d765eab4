"""This module estimates a compiled program's time from its optimised HLO text, and its arithmetic from its jaxpr."""

import math
import re
from collections import Counter
from dataclasses import dataclass

from jax.extend.core import jaxprs_in_params
from jax.interpreters.partial_eval import dce_jaxpr

TPU_CYCLES_PER_MS = 1.5e6  # v5e
GPU_BYTES_PER_MS = 768e6  # RTX A6000
NO_WORK = ("parameter", "constant", "tuple", "get-tuple-element", "bitcast", "after-all", "partition-id", "opt-barrier")
CONTROL_FLOW = ("while", "body", "cond", "closed_call", "checkpoint", "branch_0_fun", "branch_1_fun")
PICKS = ("slice", "dynamic-slice", "gather")  # of their operand, they read only what they return
VIEWS = ("bitcast", "pad")  # within a kernel, they read only what their own readers do


@dataclass(frozen=True)
class Instruction:
    name: str
    type: str
    op: str
    operands: list[str]
    text: str

    @property
    def n_bytes(self) -> int:
        total = 0
        for element, dims in re.findall(r"\b(pred|[a-z]+\d+\w*)\[([\d,]*)\]", self.type):
            bits = 8 if element == "pred" else max(int(re.search(r"\d+", element)[0]), 8)
            total += bits // 8 * math.prod(int(dim) for dim in dims.split(",") if dim)
        return total

    def called(self, attribute: str) -> str:
        return re.search(rf"\b{attribute}=%([\w.-]+)", self.text)[1]


@dataclass(frozen=True)
class Convolution:
    """Describes one call of cuDNN, such as `convForward` or `convBackwardFilter`."""

    routine: str
    window: int
    groups: int
    result: tuple[int, ...]
    layer: str
    in_gradient: bool

    @classmethod
    def of(cls, call: Instruction) -> "Convolution":
        def found(pattern, default=""):
            return match[1] if (match := re.search(pattern, call.text)) else default

        scopes = found(r'op_name="([^"]*)').split("/")[:-1]
        return cls(
            routine=found(r'custom_call_target="__cudnn\$(\w+)'),
            window=math.prod(map(int, found(r"window=\{size=([\dx]+)", "1").split("x"))),
            groups=int(found(r"feature_group_count=(\d+)", "1")),
            result=tuple(map(int, re.search(r"\[([\d,]+)\]", call.type)[1].split(","))),
            layer="/".join(dict.fromkeys(name for name in scopes if name.isidentifier() and name not in CONTROL_FLOW)),
            in_gradient=any(name.startswith("transpose(") for name in scopes),
        )

    @property
    def spans_signal(self) -> bool:
        """Tells whether this is a kernel's gradient as a forward convolution, whose window spans the signal."""
        return self.in_gradient and self.routine == "convForward" and self.window >= self.result[-1]


class Module:
    """Estimates an HLO module's time: on a TPU from the compiler's cycles, and on a GPU from the bytes moved."""

    def __init__(self, text: str, device: str) -> None:
        self.device, self.computations = device, {}
        for entry, name, body in re.findall(r"^(ENTRY )?%(\S+) [^\n]*\{\n(.*?)^\}", text, re.M | re.S):
            lines = re.findall(r"^ +(?:ROOT )?%(\S+) = (.*?) ([a-z][\w-]*)\(([^)\n]*)(.*)", body, re.M)
            self.computations[name] = {
                label: Instruction(label, type, op, re.findall(r"%([\w.-]+)", inside), inside + rest)
                for label, type, op, inside, rest in lines
            }
            if entry:
                self.entry = name

    def milliseconds(self, open_trips: tuple[int, ...] = (), computation: str | None = None) -> Counter:
        """Returns the time by kind of kernel.

        `open_trips` are the lengths of the loops left open until run time, outermost first.
        """
        instructions, total = self.computations[computation or self.entry], Counter()
        for each in instructions.values():
            if each.op == "while":
                fixed = self._trips(each)
                trips, inner = (fixed, open_trips) if fixed else ((*open_trips, 1)[0], open_trips[1:])
                total += {kind: trips * ms for kind, ms in self.milliseconds(inner, each.called("body")).items()}
            elif each.op in ("conditional", "call"):
                names = [name for name in re.findall(r"%([\w.-]+)", each.text) if name in self.computations]
                total += max((self.milliseconds(open_trips, name) for name in names), key=Counter.total)
            elif each.op not in NO_WORK:
                total[each.name.rstrip("._0123456789")] += self._kernel(each, instructions)
        return total

    def convolutions(self) -> list[Convolution]:
        everything = (each for instructions in self.computations.values() for each in instructions.values())
        return [Convolution.of(each) for each in everything if 'custom_call_target="__cudnn$conv' in each.text]

    def _trips(self, loop: Instruction) -> int | None:
        if stated := re.search(r'"known_trip_count":\{"n":"(\d+)', loop.text):
            return int(stated[1])
        condition = self.computations[loop.called("condition")].values()
        limits = [each.text for each in condition if each.op == "constant" and each.type.startswith("s32[]")]
        return int(limits[0].partition(")")[0]) if len(limits) == 1 else None

    def _kernel(self, kernel: Instruction, neighbours: dict[str, Instruction]) -> float:
        if self.device == "tpu":
            cycles = re.search(r'"estimated_cycles":"(\d+)', kernel.text)
            return int(cycles[1]) / TPU_CYCLES_PER_MS if cycles else 0.0
        if kernel.op == "fusion":
            fused = self.computations[kernel.called("calls")].values()
            read = sum(_bytes_read(each, fused) for each in fused if each.op == "parameter")
        else:
            read = kernel.n_bytes if kernel.op in PICKS else sum(neighbours[name].n_bytes for name in kernel.operands)
        return (read + kernel.n_bytes) / GPU_BYTES_PER_MS


def _bytes_read(array: Instruction, fused) -> int:
    def read_by(reader: Instruction) -> int:
        if reader.op in PICKS:
            return reader.n_bytes
        return _bytes_read(reader, fused) if reader.op in VIEWS else array.n_bytes

    readers = [each for each in fused if array.name in each.operands]
    return min(array.n_bytes, sum(map(read_by, readers))) if readers else array.n_bytes


def flops(jaxpr) -> int:
    """Counts the operations of the products and convolutions that are used, zeros in their kernels included."""
    total = 0
    for equation in dce_jaxpr(jaxpr, [True] * len(jaxpr.outvars))[0].eqns:
        name, params = equation.primitive.name, equation.params
        if name in ("dot_general", "conv_general_dilated"):
            kernel = equation.invars[1].aval
            if name == "dot_general":
                terms = math.prod(kernel.shape[axis] for axis in params["dimension_numbers"][0][1])
            else:
                terms = kernel.size / kernel.shape[params["dimension_numbers"].rhs_spec[0]]
                terms /= math.prod(params["lhs_dilation"])
            total += round(2 * terms * equation.outvars[0].aval.size)
        inner = [flops(each) for each in jaxprs_in_params(params)]
        total += max(inner) if name == "cond" else sum(inner) * params.get("length", 1)
    return total
