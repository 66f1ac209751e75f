"""Sums of regularizers in a config: the name `a+b`, and a table of options for each part."""

from collections.abc import Callable, Mapping
from typing import Any

from lensframe.contracts.regularizer import Regularizer, RegularizerSum
from lensframe.errors import InputError, suggest


def is_sum(name: object, given: object = None) -> bool:
    """Whether this name, or the object that was given under it, is a sum."""
    return isinstance(given, RegularizerSum) or (given is None and "+" in str(name))


def summed(
    name: str, options: Mapping[str, Any], find: Callable[[str], Any], given: Any = None
) -> RegularizerSum:
    """The sum of this name, from the classes that `find` returns or the parts of a given sum."""
    summands: list[tuple[float, Any]]
    if given is None:
        summands = [(1.0, find(part.strip())) for part in name.split("+")]
    else:
        summands = list(zip(given.shares, given.parts, strict=True))
    names = [part.name for _, part in summands]
    for key, own in options.items():
        if key not in names or not isinstance(own, Mapping):
            raise InputError(
                f"regularizer.{key}: the options of a sum go under the name of a part, like "
                f"regularizer.{names[-1]}.share. {'' if key in names else suggest(key, names)}"
            )
    return RegularizerSum([_part(*each, options.get(each[1].name, {})) for each in summands])


def _part(share: float, part: Any, options: Mapping[str, Any]) -> tuple[float, Regularizer]:
    own, key = dict(options), f"regularizer.{part.name}"
    share = own.pop("share", share)
    if isinstance(share, bool) or not isinstance(share, int | float):
        raise InputError(f"{key}.share must be a number above 0, not {share!r}.")
    if not isinstance(part, Regularizer):
        return share, part(**dict(part.Config.parse(own, key)))
    return share, part.replace(config=part.Config.parse(dict(part.config) | own, key))
