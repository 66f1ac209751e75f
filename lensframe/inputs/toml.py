"""TOML configs, with syntax errors that say what to change."""

import re
import tomllib
from pathlib import Path
from typing import Any

from lensframe.errors import InputError
from lensframe.inputs.text import read_text

_BACKSLASH_CURE = "Write a Windows path with forward slashes, or in 'single quotes'."
_CURES = (
    (r"[“”„‘’«»]", 'Replace the curly quotes by straight ones, as in "text".'),
    (r"[−–—]", "Replace the dash by a plain minus sign, -."),
    (r"[\u00a0\u200b\u202f\u3000]", "Retype the spaces: one of them is a special character."),
    (r'"[^"]*\\', _BACKSLASH_CURE),
    (r"=\s*[-+]?\d+,\d", "Write a decimal point, not a comma; a list goes in [brackets]."),
    (r"=\s*[-+]?(\.\d|\d+\.(?!\d))", "Write a digit on both sides of the point, as in 0.5."),
    (r"=\s*[-+]?[\d.]+[dD][-+]?\d", "Write the exponent with e, as in 1.5e-3."),
    (r"=\s*(True|False|TRUE|FALSE|yes|no)\s*(#|$)", "Write true or false, in lower case."),
    (r"=\s*(#|$)", "Give a value, or remove the line."),
    (r"^\s*(;|//)", "Start a comment with #."),
    (r"^\s*[\w.-]+\s*:", "Write key = value, with an equals sign."),
    (r"=\s*[\d.]*\s*[^\s\d.\"'\[{#+-][^\"']*$", 'Put text in quotes, as in "7.5arcsec".'),
)


def read_toml(path: Path | str) -> dict[str, Any]:
    """The content of a TOML file."""
    text = read_text(path)
    try:
        content = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(_explain(path, text, str(error))) from None
    _reject_escapes(content, path, "")
    return content


def _explain(path: Path | str, text: str, fault: str) -> str:
    lines = text.rstrip("\n").split("\n")
    place = re.search(r"at line (\d+)", fault)
    number = min(int(place[1]), len(lines)) if place else len(lines)
    line = lines[number - 1]
    cause = re.sub(r" \(at .*\)$", "", fault)
    if cause.startswith(("Cannot overwrite", "Cannot declare")):
        cure = "Give each key and each [section] once."
    else:
        cures = (cure for pattern, cure in _CURES if re.search(pattern, line))
        cure = next(cures, "Write key = value, and close every quote and bracket.")
    return f"{path}, line {number}, is not valid TOML ({cause}): `{line.strip()[:100]}`. {cure}"


def _reject_escapes(value: Any, path: Path | str, key: str) -> None:
    r"""A path such as "data\new.csv" is valid TOML, but holds a newline."""
    if isinstance(value, dict):
        for name, item in value.items():
            _reject_escapes(item, path, f"{key}.{name}".lstrip("."))
    elif isinstance(value, list):
        for item in value:
            _reject_escapes(item, path, key)
    elif isinstance(value, str) and re.search(r"[\b\t\n\f\r].*\.\w+\Z", value):
        raise InputError(
            f"{path}: {key} = {value!r} holds a backslash that TOML reads as a control "
            f"character. {_BACKSLASH_CURE}"
        )
