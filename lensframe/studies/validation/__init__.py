"""Studies on mocks with a known answer: the paper's, and accuracy, masses and error bars."""

import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from lensframe.errors import InputError, suggest
from lensframe.executor import Executor
from lensframe.files import check_writable
from lensframe.studies.validation import accuracy, coverage, masses, paper
from lensframe.studies.validation.ensemble import Ensemble
from lensframe.studies.validation.findings import TEXT_FILES, Findings

__all__ = ["Findings", "run_study"]


class _Study(NamedTuple):
    run: Callable[[Ensemble], Findings]
    realisations: int
    pictures: tuple[str, ...] = ()


_STUDIES = {
    "paper": _Study(paper.study, 50, tuple(paper.CAPTIONS)),
    "accuracy": _Study(accuracy.study, 10),
    "masses": _Study(masses.study, 50),
    "coverage": _Study(coverage.study, 100),
}


def run_study(
    study: str,
    out: Path,
    realisations: int | None = None,
    seed: int = 0,
    executor: Executor | None = None,
    overwrite: bool = False,
    progress: Callable[[str], None] | None = None,
) -> Findings:
    """Run a study on the mocks from `seed` onwards, and write its findings into `out`."""
    if study not in _STUDIES:
        raise InputError(f"There is no study '{study}'. {suggest(study, _STUDIES)}")
    chosen, folder = _STUDIES[study], Path(out).expanduser()
    count = chosen.realisations if realisations is None else realisations
    if count < 2:
        raise InputError(f"realisations = {count} shows no scatter. Give 2 or more.")
    if seed < 0:
        raise InputError(f"seed = {seed} is out of range. Give 0 or more.")
    check_writable([folder / name for name in (*TEXT_FILES, *chosen.pictures)], overwrite)

    started, ensemble = time.perf_counter(), Ensemble(range(seed, seed + count), executor, progress)
    findings = replace(chosen.run(ensemble), warnings=ensemble.warnings)
    facts = {"study": study, "realisations": count, "seed": seed, "members": ensemble.tally}
    findings.save(folder, facts | {"seconds": time.perf_counter() - started}, overwrite)
    return findings
