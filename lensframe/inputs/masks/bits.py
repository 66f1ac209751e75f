"""Masks whose pixels hold flags, one bit for each reason."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from lensframe.arrays import Booleans
from lensframe.errors import InputError, suggest

CHOOSE = "choose the bits that mask with --mask-bits"


def named_planes(header: Any) -> dict[str, int]:
    """The value of each bit that a header names, as LSST and HSC do: MP_SAT = 1 for the value 2."""
    return {
        key.upper().removeprefix("MP_"): 1 << bit
        for key, bit in (header or {}).items()
        if key.upper().startswith("MP_") and type(bit) is int and 0 <= bit < 64
    }


def combined(bits: Sequence[int | str], planes: Mapping[str, int], name: object) -> int:
    """One integer that has all these values and named planes."""
    total = 0
    for bit in bits:
        if isinstance(bit, int):
            total |= bit
        elif (plane := bit.upper().removeprefix("MP_")) in planes:
            total |= planes[plane]
        else:
            known = suggest(plane, planes) if planes else "It names none: give values, like 512."
            raise InputError(f"--mask-bits: {name} has no plane '{bit}'. {known}")
    return total


def marked(values: Any, bits: int | None, name: object) -> Booleans:
    """Which values have any of the bits or, without a choice of bits, are not zero. NaN is not."""
    if bits is None:
        return np.asarray((values != 0) & np.isfinite(values))
    flags = as_flags(values)
    if flags is None:
        raise InputError(f"{name} holds fractions, which have no bits. Leave --mask-bits out.")
    return np.asarray(flags & flags.dtype.type(bits % 2 ** (8 * flags.itemsize)) != 0)


def as_flags(values: Any) -> Any:
    """Unsigned integers, so that the highest bit is one like the others; None for fractions."""
    if values.dtype.kind == "f":
        values = np.where(np.isfinite(values), values, 0)
        if (values % 1).any() or abs(values).max(initial=0) >= 2.0**63:
            return None
        values = values.astype(np.int64)
    return values.astype(f"u{values.itemsize}", copy=False)


def bits_present(values: Any) -> list[int]:
    """The value of every bit that is set anywhere."""
    flags = as_flags(values)
    total = 0 if flags is None else int(np.bitwise_or.reduce(flags, axis=None))
    return [1 << bit for bit in range(total.bit_length()) if total >> bit & 1]


def described(bits: Sequence[int], planes: Mapping[str, int]) -> str:
    """Like '32 (DETECTED), 512 (BRIGHT_OBJECT)'."""
    names = {value: f" ({plane})" for plane, value in planes.items()}
    return ", ".join(f"{bit}{names.get(bit, '')}" for bit in bits) or "none"
