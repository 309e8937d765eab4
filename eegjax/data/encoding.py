"""Turns the bytes of users' files into text."""

from eegjax.errors import UserError
from eegjax.notes import Kind, Note

#: Windows and spreadsheets save tables in these. Among all code pages, a few accented letters are often misjudged.
_TABLE_ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252"]


def decode_table(content: bytes) -> tuple[str, tuple[Note, ...]]:
    """Returns the text of a table's file, and a note if its encoding is a guess."""
    text, encoding = _decode(content, _TABLE_ENCODINGS)
    if encoding is None:
        raise UserError("its encoding is not recognised as UTF-8, UTF-16 or Windows-1252. Save it as CSV in UTF-8.")
    if encoding.startswith("utf"):
        return text, ()
    sentence = f"Not UTF-8, so names were read as {encoding}. If they look wrong, save the file in UTF-8."
    return text, (Note(Kind.GUESSED_ENCODING, sentence, encoding=encoding),)


def restore_utf8(name: str) -> str:
    """Repairs a name that was stored in UTF-8 and read as Latin-1, as MNE reads headers. Any other name is kept."""
    if name.isascii() or max(name) > "\xff":
        return name
    return _decode(name.encode("latin-1"), ["utf_8"])[0] or name


def _decode(content: bytes, encodings: list[str]) -> tuple[str, str | None]:
    """Returns the text and the encoding that fits best, or ("", None) if none of these encodings fits."""
    from charset_normalizer import from_bytes

    best = from_bytes(content, cp_isolation=encodings, preemptive_behaviour=False).best()
    return ("", None) if best is None else (str(best), best.encoding)
