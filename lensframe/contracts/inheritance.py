"""Keeping a subclass from inheriting the derivatives of a function that it has replaced."""

from collections.abc import Iterable


def outdates(made: type, method: str, dependent: str) -> bool:
    """Whether the class has a newer `method` than the one for which `dependent` was written."""

    def age(name: str) -> int:
        return next(n for n, parent in enumerate(made.__mro__) if name in vars(parent))

    return age(method) < age(dependent)


def drop_outdated(made: type, contract: type, method: str, dependents: Iterable[str]) -> None:
    """Give the class the contract's numerical version of each dependent that `method` outdates.

    A class that wants its parent's version all the same names it in its own body.
    """
    for name in dependents:
        if outdates(made, method, name) and getattr(made, name) is not getattr(contract, name):
            setattr(made, name, getattr(contract, name))
