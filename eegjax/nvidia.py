"""This module asks NVIDIA's driver for the facts about this machine's GPUs that JAX does not give."""

import ctypes
import os
import re
import subprocess
from contextlib import suppress


def installed_gpus() -> dict[str, str]:
    """Returns each GPU's name by its UUID, or nothing if there is no driver. Asking takes none of their memory."""
    with suppress(OSError, subprocess.SubprocessError):
        listed = subprocess.run(["nvidia-smi", "-L"], capture_output=True, text=True, timeout=10, check=True).stdout
        return {uuid: name for name, uuid in re.findall(r"^(GPU .*) \(UUID: (.*)\)", listed, re.MULTILINE)}
    return {}


def visible_gpus() -> list[str]:
    """Returns the GPUs that this process may use, as `CUDA_VISIBLE_DEVICES` would name them."""
    if (visible := os.environ.get("CUDA_VISIBLE_DEVICES")) is None:
        return list(installed_gpus())
    return [name for name in map(str.strip, visible.split(",")) if name not in ("", "-1")]


def unclaimed_bytes(ordinal: int) -> int | None:
    """Returns the bytes that no process holds on the GPU with this CUDA number, or None if the driver does not say."""
    try:
        cuda = ctypes.CDLL("libcuda.so.1")
    except OSError:
        return None
    device, context, free, total = ctypes.c_int(), ctypes.c_void_p(), ctypes.c_size_t(), ctypes.c_size_t()
    # Each call returns 0 if it succeeds. The primary context is the one that JAX has made.
    if cuda.cuDeviceGet(ctypes.byref(device), ordinal) or cuda.cuDevicePrimaryCtxRetain(ctypes.byref(context), device):
        return None
    if not cuda.cuCtxPushCurrent_v2(context):
        cuda.cuMemGetInfo_v2(ctypes.byref(free), ctypes.byref(total))
        cuda.cuCtxPopCurrent_v2(ctypes.byref(context))
    cuda.cuDevicePrimaryCtxRelease_v2(device)
    return free.value if total.value else None
