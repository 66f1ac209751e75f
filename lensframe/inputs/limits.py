"""Inputs that are too large, refused before any time is spent on them."""

import bz2
import gzip
import lzma
import zlib
from collections.abc import Callable
from io import BufferedIOBase
from pathlib import Path
from typing import BinaryIO

from lensframe.errors import InputError
from lensframe.files import expanded
from lensframe.memory import memory_limit
from lensframe.memory import require_memory as require_memory

MOST_ROWS = 20_000_000
WIDEST_RADIUS_DEGREES = 10.0
"""The tangent plane stretches lengths by 3% this far from its centre."""
COMPRESSIONS: dict[bytes, Callable[[BinaryIO], BufferedIOBase]] = {
    b"\x1f\x8b": gzip.open,
    **{b"BZh%d" % level: bz2.open for level in range(1, 10)},
    b"\xfd7zXZ": lzma.open,
}
"""How to unpack a file, by the bytes that it starts with."""

_BYTES_PER_ROW = 250
_CHUNK = 2**18
_SAMPLE = 2**22
"""Packed bytes after which their ratio is trusted: several of bzip2's blocks of 900 kB."""


def machine_memory() -> float:
    """Bytes of memory that this process may use; infinite where the system does not say."""
    return memory_limit()[0]


def require_rows(count: int, name: str) -> None:
    """Refuse a table that is empty or too long."""
    if count == 0:
        raise InputError(f"{name} is empty: it has no data rows.")
    cure = "Cut the file down to the field that you want to map."
    if count > MOST_ROWS:
        raise InputError(f"{name} has {count:,} rows, and the limit is {MOST_ROWS:,}. {cure}")
    require_memory(_BYTES_PER_ROW * count, f"{name}, with {count:,} rows,", cure)


def require_room(path: Path | str, factor: float, cure: str, *, mapped: bool = False) -> None:
    """Refuse a file if `factor` times its unpacked size exceeds the memory.

    `mapped` is for readers that map a file and load only a part: only a packed one must fit then.
    """
    size = unpacked_size(expanded(path), machine_memory() / factor)
    if size is not None:
        require_memory(factor * size, f"{path} unpacks to {size / 1e9:.1f} GB or more, so it", cure)
    elif not mapped:
        require_memory(factor * expanded(path).stat().st_size, f"Reading {path}", cure)


def unpacked_size(path: Path, enough: float) -> float | None:
    """The bytes in a compressed file, counted until they exceed `enough`; None for a plain file.

    gzip's own record of the size is only a lower bound: it wraps at 4 GiB and covers only the last
    member. In a file that was cut short it is noise, so the ratio seen so far must bear it out.
    """
    size = 0
    try:
        packed = path.stat().st_size
        with path.open("rb") as file:
            start = file.read(8)
            file.seek(0)
            unpack = next((f for mark, f in COMPRESSIONS.items() if start.startswith(mark)), None)
            if unpack is None:
                return None
            recorded = 0
            if unpack is gzip.open and packed > 4:
                file.seek(packed - 4)
                recorded = int.from_bytes(file.read(4), "little")
                file.seek(0)
            with unpack(file) as stream:
                while size <= enough and (count := len(stream.read(_CHUNK))):
                    size += count
                    # Unpacking is slow, so stop once the expected size is surely too much.
                    expected = size * packed / file.tell()
                    if expected > enough and recorded > enough:
                        return recorded
                    if (file.tell() > _SAMPLE or size > enough / 4) and expected / 2 > enough:
                        return expected / 2
    except (OSError, EOFError, zlib.error, lzma.LZMAError):
        pass  # the reader says what is wrong with the file
    return size
