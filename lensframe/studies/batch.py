"""Many clusters, each in a folder of its own. A batch that is run again resumes."""

import shutil
import uuid
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from lensframe.errors import InputError
from lensframe.executor import Executor, Outcome
from lensframe.reconstruction import Reconstruction
from lensframe.results.result import Result
from lensframe.results.storage.saving import json_text
from lensframe.run.progress import Progress

DONE, KEPT, UNCONVERGED = "done", "already done", "not converged"


def run_batch(
    members: Mapping[str, Reconstruction],
    folder: str | Path,
    executor: Executor | None = None,
    overwrite: bool = False,
    progress: Callable[[str], None] | None = None,
    report: bool = True,
) -> dict[str, str]:
    """Save each member's result in `folder / name`, and return the state of each.

    A state is 'done', 'already done', 'not converged' or 'failed: ' and the cause. Without
    `report`, no pictures and no HTML page are written.
    """
    folder, states = Path(folder).expanduser(), {}
    for name, member in members.items():
        if Path(name).name != name or name.startswith("."):
            raise InputError(f"'{name}' cannot name a member's folder. Use a plain name.")
        if (folder / name).exists() and not overwrite:
            states[name] = _earlier_state(folder / name, member)
    pending = [name for name in members if name not in states]
    tick = Progress(progress).counter("Clusters fitted", len(pending))

    def keep(index: int, outcome: Outcome[Result]) -> None:
        # Saved here and at once: workers need no shared disk, and an interruption loses little.
        name = pending[index]
        try:
            states[name] = (
                _save(outcome.unwrap(), folder / name, report)
                if outcome.ok
                else f"failed: {outcome.error}"
            )
        except (InputError, OSError) as error:
            states[name] = f"failed: {error}"
        tick()

    (executor or Executor(workers=1)).map(
        Reconstruction.run, [members[n] for n in pending], on_done=keep
    )
    return {name: states[name] for name in members}


def _earlier_state(place: Path, member: Reconstruction) -> str:
    try:
        earlier = Result.load(place)
    except InputError as error:
        return f"failed: {error} Remove {place}, or pass --overwrite."
    if not _same_config(earlier.config, member.config):
        return f"failed: {place} holds a run with another config. Remove it, or pass --overwrite."
    return KEPT if earlier.converged else UNCONVERGED


def _same_config(earlier: Mapping[str, Any], present: Mapping[str, Any]) -> bool:
    if json_text(earlier) == json_text(present):
        return True
    try:  # an earlier release recorded fewer keys, whose defaults this fills in
        return json_text(Reconstruction.from_config(earlier).config) == json_text(present)
    except InputError:
        return False


def _save(result: Result, place: Path, report: bool) -> str:
    if place.exists():
        result.save(place, overwrite=True, report=report)
    else:  # a member's folder appears whole or not at all
        scratch = place.with_name(f".{uuid.uuid4().hex[:8]}.{place.name}")
        try:
            result.save(scratch, report=report)
            scratch.rename(place)
        finally:
            shutil.rmtree(scratch, ignore_errors=True)
    return DONE if result.converged else UNCONVERGED
