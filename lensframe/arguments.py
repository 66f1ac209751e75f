"""Plain numbers from what astronomers pass: arrays, table columns and astropy quantities.

numpy drops a quantity's unit without a word, so every public argument comes through here.
"""

from typing import Any

import numpy as np

from lensframe.arrays import Floats
from lensframe.errors import InputError


def is_sky_position(value: Any) -> bool:
    """Whether it is a SkyCoord or an astropy coordinate frame."""
    return hasattr(value, "transform_to")


def in_unit(value: Any, unit: str, name: str) -> Floats:
    """Numbers in this unit, which is "" for a pure number. Plain numbers are taken to be in it."""
    if type(value) is np.ndarray and value.dtype == float:
        return value
    if is_sky_position(value):
        raise InputError(
            f"{name} is a sky position, where {unit or 'a plain number'} is expected. "
            "`result.frame.to_plane(position)` gives its x and y."
        )
    if isinstance(value, list | tuple) and any(
        hasattr(item, "unit") or isinstance(item, list | tuple) for item in value
    ):
        value = [in_unit(item, unit, name) for item in value]
    try:
        factor = _factor(getattr(value, "unit", None), unit, name)
        if value is None or np.iscomplexobj(value):
            raise TypeError
        numbers = np.asarray(getattr(value, "unmasked", value), float)
    except InputError:
        raise
    except (TypeError, ValueError):
        raise InputError(
            f"{name} must be real numbers{unit and f' in {unit}'}, not {value!r:.60}."
        ) from None
    if isinstance(mask := getattr(value, "mask", None), np.ndarray | np.bool_):
        numbers = np.where(mask, np.nan, numbers)
    return numbers if factor == 1 else np.asarray(numbers * factor)


def one_number(value: Any, unit: str, name: str) -> float:
    """As `in_unit`, for a single number."""
    numbers = in_unit(value, unit, name)
    if numbers.size != 1:
        raise InputError(f"{name} must be one number, not {numbers.size}.")
    return float(numbers.item())


def positions(x: Any, y: Any) -> tuple[Floats, Floats]:
    """x and y in arcsec, broadcast against each other."""
    x, y = in_unit(x, "arcsec", "x"), in_unit(y, "arcsec", "y")
    try:
        x, y = np.broadcast_arrays(x, y)
    except ValueError:
        raise InputError(f"x has shape {x.shape} and y {y.shape}. Give one y for each x.") from None
    return x, y


def _factor(given: Any, unit: str, name: str) -> float:
    if given is None:
        return 1.0
    # astropy's unit of redshift is a pure number by an equivalency that may be switched off.
    if not unit and str(given) == "redshift":
        return 1.0
    try:
        return float(given.to(unit))
    except (AttributeError, TypeError, ValueError):
        wanted = f"an angle, or plain numbers in {unit}" if unit else "a number without a unit"
        raise InputError(f"{name} is in '{given}'. Give {wanted}.") from None
