"""Running checks one by one, so that a fault does not hide the next."""

import traceback
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from lensframe.contracts.plugin import Plugin


class PluginCheckError(AssertionError):
    """A plugin breaks its contract. The message lists every fault, with its cure."""

    faults: Mapping[str, str]
    """What is wrong, by the name of the check."""
    passed: list[str]
    """The names of the checks that found nothing."""


class Fault(Exception):
    """One check's complaint."""


def require(holds: Any, complaint: str) -> None:
    """Raise `Fault` with this complaint unless the condition holds."""
    if not holds:
        raise Fault(complaint)


def require_array(values: Any, shape: tuple[int, ...], what: str, cure: str) -> None:
    """Real numbers in this shape."""
    is_array = isinstance(values, np.ndarray)
    found = f"shape {values.shape}" if is_array else f"a {type(values).__name__}"
    require(
        is_array and values.shape == shape,
        f"{what} must be an array of shape {shape}, not {found}. {cure}",
    )
    require(values.dtype.kind in "fiub", f"{what} must hold real numbers, not {values.dtype}.")


class Findings:
    """A check may run on several cases. Its first fault is the one that is kept."""

    def __init__(self, subject: str) -> None:
        self._subject = subject
        self._names: list[str] = []
        self._faults: dict[str, str] = {}
        self.case = ""
        """The lens, grid or field at hand, for the messages."""

    def run(self, name: str, check: Callable[..., object], *arguments: Any) -> bool:
        """Whether it passed."""
        if name not in self._names:
            self._names.append(name)
        try:
            check(*arguments)
        except Exception as error:
            text = str(error) if isinstance(error, Fault) else _explained(error)
            self._faults.setdefault(name, f"{text} (Seen {self.case}.)" if self.case else text)
            return False
        return True

    def verdict(self) -> list[str]:
        """The names of the checks if all passed; else raise `PluginCheckError` with each fault."""
        passed = [name for name in self._names if name not in self._faults]
        if not self._faults:
            return passed
        lines = [f"{self._subject} fails {len(self._faults)} of {len(self._names)} checks:"]
        lines += [f"- {name}: {text}" for name, text in self._faults.items()]
        error = PluginCheckError("\n".join(lines))
        error.faults, error.passed = self._faults, passed
        raise error


def _explained(error: Exception) -> str:
    """An exception, with the innermost method of a plugin that it came through, if any."""
    calls = list(traceback.walk_tb(error.__traceback__))
    own = [call for call in calls if isinstance(call[0].f_locals.get("self"), Plugin)]
    frame, line = (own or calls)[-1]
    place = f"`{frame.f_code.co_name}` ({frame.f_code.co_filename}, line {line})"
    return f"{place} raised {type(error).__name__}: {error}"
