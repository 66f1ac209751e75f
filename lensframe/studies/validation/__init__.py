"""Studies on mocks with a known answer: at real noise, the paper's, and others on its lens."""

import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from lensframe.errors import InputError, suggest
from lensframe.executor import Executor
from lensframe.files import check_writable, expanded
from lensframe.studies.validation import accuracy, coverage, masses, paper, surveys
from lensframe.studies.validation.ensemble import Ensemble
from lensframe.studies.validation.findings import TEXT_FILES, Findings

__all__ = ["Findings", "check_request", "run_study"]


class _Study(NamedTuple):
    run: Callable[[Ensemble], Findings]
    realisations: int
    pictures: tuple[str, ...] = ()


_STUDIES = {
    "surveys": _Study(surveys.study, 10),
    "paper": _Study(paper.study, 50, tuple(paper.CAPTIONS)),
    "accuracy": _Study(accuracy.study, 10),
    "masses": _Study(masses.study, 50),
    "coverage": _Study(coverage.study, 100),
}


def check_request(
    study: str, out: Path, realisations: int | None, seed: int, overwrite: bool
) -> None:
    """Refuse now what would be refused after the fits."""
    if study not in _STUDIES:
        raise InputError(f"There is no study '{study}'. {suggest(study, _STUDIES)}")
    if realisations is not None and realisations < 2:
        raise InputError(f"realisations = {realisations} shows no scatter. Give 2 or more.")
    if seed < 0:
        raise InputError(f"seed = {seed} is out of range. Give 0 or more.")
    names = (*TEXT_FILES, *_STUDIES[study].pictures)
    check_writable([expanded(out) / name for name in names], overwrite)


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
    check_request(study, out, realisations, seed, overwrite)
    chosen, folder = _STUDIES[study], expanded(out)
    count = chosen.realisations if realisations is None else realisations
    started, ensemble = time.perf_counter(), Ensemble(range(seed, seed + count), executor, progress)
    findings = replace(chosen.run(ensemble), warnings=ensemble.warnings)
    facts = {"study": study, "realisations": count, "seed": seed, "members": ensemble.tally}
    findings.save(folder, facts | {"seconds": time.perf_counter() - started}, overwrite)
    return findings
