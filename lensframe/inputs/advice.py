"""Respelling the flags in a message, so that they reach the file that the message names.

Flags such as --columns describe a run's main table. Any other table takes the same options
through `--set KEY.OPTION=VALUE`. Messages are written with the flags, and respelt in this one
place for the table at hand.
"""

import re
from collections.abc import Iterator
from contextlib import contextmanager

from lensframe.errors import InputError
from lensframe.inputs.options import CatalogOptions

MAIN_TABLE = "catalog"
_OPTIONS = {
    "range" if name == "ranges" else name.replace("_", "-"): name
    for name in CatalogOptions.model_fields
    if name != "file"
}
# A value is a quoted phrase, a word with a digit or a mark in it, a placeholder or a keyword.
_VALUE = (
    r'"[^"]*"|[^\s\d=:,]*(?:\d|[=:,](?=\S))\S*?(?=[.,;]?(?:\s|$))'
    r"|(?:[A-Z]+|deg|hour|rad|epsilon|chi|distortion|lenstool)\b"
)
_FLAG = re.compile(rf"(?<!\S)--({'|'.join(_OPTIONS)})(?![\w-])(?: ({_VALUE}))?")


def respell(message: str, key: str) -> str:
    """The message for the table whose options stand under this config key, such as `images`."""

    def assignment(match: re.Match[str]) -> str:
        option = _OPTIONS[match[1]]
        if CatalogOptions.model_fields[option].annotation is bool:
            return f"--set {key}.{option}=true" + (f" {match[2]}" if match[2] else "")
        return f"--set {key}.{option}={match[2] or '…'}"

    return message if key == MAIN_TABLE else _FLAG.sub(assignment, message)


@contextmanager
def addressed_to(key: str) -> Iterator[None]:
    """Respell any `InputError` that this block raises."""
    try:
        yield
    except InputError as error:
        error.args = (respell(str(error), key),)
        raise
