"""The one place where bytes become text."""

import codecs
import lzma
import re
import zlib
from pathlib import Path

from lensframe.errors import InputError
from lensframe.files import existing_file
from lensframe.inputs.limits import COMPRESSIONS, require_room

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_SPREADSHEET_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_CONTROL_CHARACTERS = re.compile(r"[\x00-\x08\x0e-\x1a\x1c-\x1f]")


def read_bytes(path: Path | str, count: int = -1) -> bytes:
    """The file's content, or its first `count` bytes, decompressed."""
    path = existing_file(path)
    try:
        with path.open("rb") as file:
            start = file.read(8)
            file.seek(0)
            for mark, unpack in COMPRESSIONS.items():
                if start.startswith(mark):
                    with unpack(file) as unpacked:
                        return unpacked.read(count)
            return file.read(count)
    except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
        raise InputError(
            f"Cannot read {path}: {getattr(error, 'strerror', '') or error}."
        ) from None


def read_text(path: Path | str) -> str:
    """A text file in any usual encoding, with plain newlines and no byte-order mark."""
    if read_bytes(path, 4).startswith(_SPREADSHEET_MARKS):
        raise InputError(f"{path} is a spreadsheet or a zip archive. Save it as CSV, or unpack it.")
    require_room(path, 6, "Save it as FITS, or with fewer columns.")
    try:
        text = _decode(read_bytes(path)).rstrip("\x1a")  # DOS ends files with Ctrl-Z
    except UnicodeDecodeError:
        text = "\x00"
    if "\x00" in text or _CONTROL_CHARACTERS.search(text, 0, 4096):
        raise InputError(f"{path} is binary or damaged, not text. Save it as UTF-8 text.")
    # Marks also turn up in the middle of files that were joined end to end.
    return re.sub(r"\r\r?\n|\r", "\n", text).replace("\ufeff", "")


def _decode(content: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if content.startswith(mark):
            return content.decode(encoding)
    # In UTF-16, every second byte of Latin text is zero.
    start = content[:4096]
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 > 5 * min(even, odd):
        return content.decode("utf-16-be" if even > odd else "utf-16-le")
    try:
        return content.decode("utf-8")
    except UnicodeDecodeError:
        # Code pages agree on digits and Latin letters, so a wrong one changes no number.
        return content.decode("cp1252", errors="replace")
