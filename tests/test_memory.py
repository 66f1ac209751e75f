"""What is too large is refused before it is allocated."""

import bz2
import gzip
import lzma
import subprocess
import sys
import tracemalloc

import numpy as np
import pytest

from lensframe import DataField, InputError, memory
from lensframe.inputs import limits
from lensframe_plugins import Graded, MaskedGrid, Rectangle


@pytest.fixture
def system(tmp_path, monkeypatch):
    """Writes files of a made-up /proc/self and /sys/fs/cgroup."""
    monkeypatch.setattr(memory, "_PROCESS", tmp_path / "self")
    monkeypatch.setattr(memory, "_CGROUPS", tmp_path)

    def write(files):
        for name, text in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}\n")

    return write


@pytest.mark.parametrize(
    "files",
    [
        {"memory.max": 5000},
        {"self/cgroup": "0::/job/step", "job/memory.max": 5000, "job/step/memory.max": "max"},
        {"self/cgroup": "0::/job/step", "job/memory.max": 9000, "job/step/memory.max": 5000},
        {"self/cgroup": "4:memory:/not/mounted\n0::/", "memory/memory.limit_in_bytes": 5000},
        {"self/cgroup": "4:cpu,memory:/job:1", "memory/job:1/memory.limit_in_bytes": 5000},
    ],
)
def test_the_limit_of_a_container_or_job_counts(system, files):
    system(files)
    assert memory.memory_limit()[0] == 5000
    with pytest.raises(InputError, match="container or job"):
        memory.require_memory(5001, "This", "")


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces it")
def test_ulimit_counts_less_what_is_in_use():
    script = "from lensframe.memory import *; print(*memory_limit())"
    line = ["sh", "-c", 'ulimit -v 500000; exec "$0" -c "$1"', sys.executable, script]
    left, words = subprocess.check_output(line, text=True).split(maxsplit=1)
    assert 2e8 < float(left) < 500000 * 1024 - 1e6
    assert "ulimit -v" in words


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, lzma.compress])
def test_a_packed_file_counts_by_its_content(system, tmp_path, pack):
    path = tmp_path / "table"
    # gzip's trailer would tell only the size of the last member.
    path.write_bytes(pack(b"1,2\n" * 25_000) + pack(b"3,4\n"))
    assert limits.unpacked_size(path, np.inf) == 100_004
    system({"memory.max": 500_000})
    limits.require_room(path, 4, "")
    with pytest.raises(InputError, match="unpacks to"):
        limits.require_room(path, 6, "", mapped=True)
    path.write_bytes(b"1,2\n" * 25_000)
    limits.require_room(path, 6, "", mapped=True)
    with pytest.raises(InputError, match="Reading"):
        limits.require_room(path, 6, "")


def test_gzips_own_record_ends_the_count_early_unless_the_file_is_cut_short(tmp_path):
    path, packed = tmp_path / "table.gz", gzip.compress(bytes(10**7))
    path.write_bytes(packed)
    assert limits.unpacked_size(path, enough=10**6) == 10**7
    path.write_bytes(packed[:-100] + b"\xff" * 4)
    assert limits.unpacked_size(path, enough=10**9) < 10**7


def field(**options):
    x, y = np.random.default_rng(0).uniform(-150, 150, (2, 1000))
    return DataField(x, y, np.hypot(x, y) < 40, separation=10.0, **options)


@pytest.mark.parametrize(
    ("geometry", "message"),
    [
        (Graded(core_pixel=0.001), "above the limit.*core_pixel"),
        (Graded(core_pixel=1e-300), "above the limit"),
        (Graded(pixel=1e-9), "above the limit"),
        (Graded(core_pixel=0.2, growth=1.0000001), "above the limit"),
        (Graded(core_pixel=0.1), "GB of memory"),
        (MaskedGrid(pixel=1e-300), "above the limit"),
        (MaskedGrid(pixel=0.35), "GB of memory"),
        (Rectangle(pixel=0.35), "GB of memory"),
    ],
)
def test_too_large_a_grid_is_refused_before_it_is_made(system, geometry, message):
    system({"memory.max": 3 * 10**9})
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=message):
            geometry.setup(field())
        assert tracemalloc.get_traced_memory()[1] < 1e6
    finally:
        tracemalloc.stop()


def test_unobserved_ground_costs_no_memory(system):
    system({"memory.max": 3 * 10**9})
    xs, _ = field(observed=lambda x, y: abs(x - y) < 20).even_axes(0.35)
    assert len(xs) > 800


@pytest.mark.parametrize("growth", [1.0001, 1.12, 1.5])
@pytest.mark.parametrize(("fine", "coarse"), [(0.1, 20), (1, 1), (5, 1000), (200, 200)])
def test_the_graded_grid_knows_its_size_in_advance(growth, fine, coarse):
    graded, span = Graded(growth=growth), (-500, -20, 30, 31, fine, coarse)
    cells = len(graded._axis(*span)) - 1
    assert cells / 2 <= graded._fewest_cells(*span) <= cells
