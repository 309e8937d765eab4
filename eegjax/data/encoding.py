"""Turns the bytes of users' files into text."""

from eegjax.errors import UserError
from eegjax.notes import Kind, Note


def decode_table(content: bytes) -> tuple[str, tuple[Note, ...]]:
    """Returns the text of a table's file, and a note if its encoding is a guess."""
    text, encoding = _decode(content, "cp1252")  # what Windows and spreadsheets write, unless they write Unicode
    if "\0" in text[:2]:
        raise UserError("it is no text, or it is UTF-16 without a byte order mark. Save it as CSV in UTF-8.")
    if encoding.startswith("utf"):
        return text, ()
    sentence = f"Not UTF-8, so names were read as {encoding}. If they look wrong, save the file in UTF-8."
    return text, (Note(Kind.GUESSED_ENCODING, sentence, encoding=encoding),)


def restore_utf8(name: str) -> str:
    """Repairs a name that was stored in UTF-8 and read as Latin-1, as MNE reads headers. Any other name is kept."""
    if name.isascii() or max(name) > "\xff":
        return name
    return _decode(name.encode("latin-1"), "latin-1")[0]


def _decode(content: bytes, code_page: str) -> tuple[str, str]:
    """Returns the text and its encoding: that of a byte order mark, or else UTF-8, or else the code page."""
    from bs4.dammit import UnicodeDammit  # goes by what is valid, where a statistical guess misreads short files

    decoded = UnicodeDammit(content, user_encodings=["utf-8", code_page])
    return decoded.unicode_markup or "", decoded.original_encoding or "utf-8"
