"""Summaries and configs that cannot be changed, yet compare, pickle and dump as plain ones do."""

from collections.abc import Mapping
from pathlib import PurePath
from typing import Any, NoReturn

import numpy as np

from lensframe.errors import InputError


def _refuse(*_: Any, **__: Any) -> NoReturn:
    raise TypeError("A Result cannot be changed. Make a new one with dataclasses.replace.")


class FrozenDict(dict[str, Any]):
    """A dict that refuses every change."""

    __setitem__ = __delitem__ = __ior__ = _refuse
    clear = pop = popitem = setdefault = update = _refuse

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (dict(self),)


class FrozenList(list[Any]):
    """A list that refuses every change."""

    __setitem__ = __delitem__ = __iadd__ = __imul__ = _refuse
    append = clear = extend = insert = pop = remove = reverse = sort = _refuse

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (list(self),)


def frozen(value: Any, where: str) -> Any:
    """A deep copy in JSON's types, so that what is saved is what is loaded."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return FrozenDict({str(key): frozen(item, f"{where}.{key}") for key, item in value.items()})
    if isinstance(value, list | tuple):
        return FrozenList(frozen(item, where) for item in value)
    if isinstance(value, PurePath):
        return str(value)
    if value is None or isinstance(value, str | int | float):
        return value
    raise InputError(
        f"{where} is a {type(value).__name__}, which cannot be saved. "
        "Use numbers, text, lists and mappings."
    )
