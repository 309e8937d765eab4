"""Text for a console that is not UTF-8."""

import codecs
import io
from typing import Any

_PLAIN = {"−": "-", "–": "-", "±": "+-", "×": "x", "…": "...", "µ": "u", "·": "-", "α": "alpha"}
_HANDLER = "eegjax.plain"


def _plain(error: Any) -> tuple[str, int]:
    return "".join(_PLAIN.get(char) or ascii(char)[1:-1] for char in error.object[error.start : error.end]), error.end


codecs.register_error(_HANDLER, _plain)


def tolerate_any_text(stream: Any) -> None:
    """What the stream cannot encode is spelled plainly, where it would have ended the program."""
    if isinstance(stream, io.TextIOWrapper) and not codecs.lookup(stream.encoding).name.startswith("utf"):
        stream.reconfigure(errors=_HANDLER)


def encodable(text: str, stream: Any) -> str:
    encoding = getattr(stream, "encoding", None) or "utf-8"
    return text.encode(encoding, _HANDLER).decode(encoding)
