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
# What follows a flag is its value, unless the sentence goes on.
_VALUE = r'"[^"]*"|(?!--|(?:and|or|overrides|too?|on|is|if|for|with|in)\b)\S+?(?=[.,;]?(?:\s|$))'
_FLAG = re.compile(rf"(?<!\S)--({'|'.join(_OPTIONS)})(?![\w-])")
_FLAG_AND_VALUE = re.compile(rf"{_FLAG.pattern}(?: ({_VALUE}))?")
_ASSIGNMENT = re.compile(rf"--set ({'|'.join(_OPTIONS.values())})=")


def respell(message: str, key: str) -> str:
    """The message for the table whose options stand under this config key, such as `images`."""
    if key == MAIN_TABLE:
        return message

    def switch(match: re.Match[str]) -> str:
        option = _OPTIONS[match[1]]
        is_switch = CatalogOptions.model_fields[option].annotation is bool
        return f"--set {key}.{option}=true" if is_switch else match[0]

    def assignment(match: re.Match[str]) -> str:
        option, value = _OPTIONS[match[1]], match[2] or "…"
        if option == "columns" and "=" in value:  # one by one, so that other roles stay as given
            return " ".join(f"--set {key}.columns.{pair}" for pair in re.split(r",(?=\w+=)", value))
        return f"--set {key}.{option}={value}"

    message = _ASSIGNMENT.sub(lambda match: f"--set {key}.{match[1]}=", message)
    return _FLAG_AND_VALUE.sub(assignment, _FLAG.sub(switch, message))


@contextmanager
def addressed_to(key: str) -> Iterator[None]:
    """Respell any `InputError` that this block raises."""
    try:
        yield
    except InputError as error:
        error.args = (respell(str(error), key),)
        raise
