"""A Dask cluster must run this very release: members travel as references to its code."""

from collections.abc import Callable
from functools import cache
from typing import Any

from lensframe.errors import InputError

_MOST_NAMED = 3


def _version_probe() -> Callable[[], str | None]:
    """A nested function is sent as code, and so runs where lensframe is missing or older."""

    def installed() -> str | None:
        from importlib import import_module, metadata

        try:
            import_module("lensframe")
            return metadata.version("lensframe")
        except ImportError:
            return None

    return installed


@cache
def own_version() -> str | None:
    """The release of lensframe in this process."""
    return _version_probe()()


def check_cluster(client: Any, address: str) -> None:
    """Refuse a cluster whose scheduler or present workers have another release, or none."""
    probe = _version_probe()
    try:
        found = {"the scheduler": client.run_on_scheduler(probe)}
        # A worker that is leaving gives no answer, and will run nothing.
        answers = client.run(probe, on_error="return")
    except Exception as error:
        raise InputError(
            f"scheduler: the cluster at '{address}' cannot say which lensframe it has "
            f"({type(error).__name__}: {error}). It needs the same Python, Dask and lensframe."
        ) from error
    found |= {f"worker {k}": v for k, v in answers.items() if not isinstance(v, OSError)}
    require_version(own_version(), found)


def require_version(wanted: str | None, found: dict[str, Any]) -> None:
    """Refuse if any of the named places has a version other than `wanted`."""
    faults = [
        f"{place} has {version if isinstance(version, str) else 'none that imports'}"
        for place, version in found.items()
        if version != wanted
    ]
    if faults:
        more = f", and {len(faults) - _MOST_NAMED} more differ" if faults[_MOST_NAMED:] else ""
        raise InputError(
            f"scheduler: this run uses lensframe {wanted}, but {', '.join(faults[:_MOST_NAMED])}"
            f"{more}. Install lensframe=={wanted} there and restart, or leave --scheduler out."
        )
