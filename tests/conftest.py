import gc
import os
from pathlib import Path

import pytest
from hypothesis import settings

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the tests run side by side

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("quick")

NAMED_DATA = os.environ.get("LENSFRAME_DATA")
DATA = Path(NAMED_DATA or Path(__file__).parents[2] / "shared" / "data").expanduser().absolute()
NO_SKIPS = bool(os.environ.get("LENSFRAME_NO_SKIPS"))
"""As in CI: the only excuse for a skip is that there are no public data."""


@pytest.fixture(scope="session")
def data():
    """The folder of public catalogues, which is not part of the project."""
    if not DATA.is_dir():
        pytest.skip(f"no public catalogues at {DATA}; set LENSFRAME_DATA")
    return DATA


def pytest_collection_modifyitems(items):
    """The slowest tests first, so that no worker is left alone with them at the end."""
    items.sort(key=lambda item: item.path.name != "test_docs.py")
    gc.freeze()  # the libraries are loaded now, and need not be scanned by every collection


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    report = yield
    if report.skipped and not hasattr(report, "wasxfail"):
        excused = "data" in item.fixturenames and not (DATA.is_dir() or NAMED_DATA)
        _judge_skip(report, excused)
    return report


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report():
    report = yield
    if report.skipped:
        _judge_skip(report, excused=False)
    return report


def _judge_skip(report, excused):
    """A green run must not hide that the real clusters, or an extra's tests, never ran."""
    if NO_SKIPS and not excused:
        report.outcome, report.longrepr = "failed", f"No test may skip in CI. {report.longrepr[2]}"
