"""Softened terms are fitted and tightened in turn, since their final form has false minima."""

from collections.abc import Callable
from typing import TypeVar

from lensframe.contracts.term import MOST_TIGHTENINGS

Fitted = TypeVar("Fitted")


def until_final(first: Fitted, fit_tighter: Callable[[Fitted], Fitted | None]) -> Fitted:
    """Apply `fit_tighter` to its own result, until it finds nothing left to tighten."""
    fitted = first
    for _ in range(MOST_TIGHTENINGS):
        if (tighter := fit_tighter(fitted)) is None:
            return fitted
        fitted = tighter
    raise RuntimeError(f"A term's tightened() did not return None in {MOST_TIGHTENINGS} stages.")
