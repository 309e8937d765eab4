"""This package writes a decoder as an ONNX file, with its preprocessing inside. It needs the extra `onnx`."""

from eegjax.errors import UserError

try:
    import onnx  # noqa: F401
    import onnxruntime  # noqa: F401
except ImportError:
    raise UserError("An ONNX export needs eegjax's extra onnx. Install it: pip install '.[onnx]'.") from None
