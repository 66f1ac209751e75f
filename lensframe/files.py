"""Writing that loses nothing: whole files or none, and never over another unasked."""

import os
import stat
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory

from lensframe.errors import InputError

_PROBE_BYTES = 2**16
"""More than a file system stores within an inode, so that a full disk or quota shows."""


def expanded(path: str | os.PathLike[str]) -> Path:
    """The path with a leading ~ or ~user replaced. A shell does not do so in `--out=~/x`."""
    given = Path(path)
    try:
        return given.expanduser()
    except RuntimeError:
        if os.path.lexists(given.parts[0]):
            return given
        raise InputError(
            f"{given}: there is no home folder for '{given.parts[0]}'. Write the path out in full."
        ) from None


def existing_file(path: str | os.PathLike[str]) -> Path:
    """The expanded path of a regular file, or an InputError that says what is there instead."""
    found = expanded(path)
    try:
        mode = found.stat().st_mode
    except (FileNotFoundError, NotADirectoryError, ValueError):
        raise InputError(
            f"{found} does not exist. Check the name, and the folder that you are in."
        ) from None
    except OSError as error:
        raise InputError(
            f"Cannot read {found}: {_reason(error)}. Check the folders that lead to it."
        ) from None
    if stat.S_ISDIR(mode):
        raise InputError(f"{found} is a folder. Name a file.")
    if not stat.S_ISREG(mode):
        raise InputError(f"{found} is a pipe or a device. Save the data to a file first.")
    return found


def check_writable(paths: Iterable[Path], overwrite: bool) -> None:
    """Refuse now what would be refused after a long fit. Leaves nothing behind.

    Each folder is tried by writing to it: permissions do not show a full disk, a quota or a
    network mount's own rules.
    """
    probed = set()
    for path in map(expanded, paths):
        with _writing(path):
            _require_free(path, overwrite)
            if path.parent not in probed:
                probed.add(path.parent)
                _probe(path.absolute())


@contextmanager
def atomic(path: Path, overwrite: bool = False) -> Iterator[Path]:
    """Yield a scratch path with the same suffix, which becomes `path` if the block succeeds."""
    path = expanded(path)
    with _writing(path):
        _require_free(path, overwrite)
        _nearest_folder(path.absolute())
        path.parent.mkdir(parents=True, exist_ok=True)
        scratch = path.with_name(f".{uuid.uuid4().hex[:8]}.{path.name}")
        try:
            yield scratch
            scratch.replace(path)
        finally:
            with suppress(OSError):
                scratch.unlink()


def write_text(path: Path, text: str, overwrite: bool = False) -> None:
    """Write a whole UTF-8 file, or none."""
    with atomic(path, overwrite) as scratch:
        scratch.write_text(text, encoding="utf-8")


@contextmanager
def _writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"Cannot write {path}: {_reason(error)}. Choose another place.") from error


def _reason(error: OSError) -> str:
    return error.strerror or str(error)


def _require_free(path: Path, overwrite: bool) -> None:
    if path.is_dir():
        raise InputError(f"{path} is a folder. Name a file.")
    if path.exists() and not overwrite:
        raise InputError(f"{path} exists. Choose another place, or pass --overwrite.")


def _nearest_folder(path: Path) -> Path:
    """The last that exists on the way to an absolute path. A broken link is in the way too."""
    folder = next(parent for parent in path.parents if os.path.lexists(parent))
    if not folder.is_dir():
        raise InputError(f"Cannot write {path}: {folder} is not a writable folder.")
    return folder


def _probe(path: Path) -> None:
    """Make the missing folders and a file, all inside a scratch folder that is then removed."""
    folder = _nearest_folder(path)
    with TemporaryDirectory(prefix=".lensframe-", dir=folder, ignore_cleanup_errors=True) as name:
        trial = Path(name, *(part for part in path.relative_to(folder).parts if part != ".."))
        trial.parent.mkdir(parents=True, exist_ok=True)
        trial.write_bytes(bytes(_PROBE_BYTES))
