import os
import signal
import socket
import subprocess
import sys
import threading
import time
from pathlib import Path

import numpy as np
import pytest

from lensframe.errors import InputError
from lensframe.executor import Executor, tasks, versions
from lensframe.executor import workers as _workers
from lensframe.executor.batches import BATCH_SECONDS, Batches


@pytest.fixture(scope="module")
def pool():
    with Executor(2) as executor:
        yield executor


@pytest.fixture(params=["in-process", "pool"])
def executor(request, pool):
    return pool if request.param == "pool" else Executor(1)


@pytest.fixture(scope="module")
def cluster():
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        scheduler_port=0,
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    ) as cluster:
        yield cluster


def values(outcomes):
    return [outcome.unwrap() for outcome in outcomes]


def linear_algebra():
    """A closure, since workers cannot import this module."""

    def solve(seed):
        matrix = np.random.default_rng(seed).normal(size=(200, 200))
        return float(np.linalg.solve(matrix @ matrix.T, np.ones(200)).sum())

    return solve


def dying_once(marker):
    solve = linear_algebra()

    def run(seed):
        if seed == 3 and not marker.exists():
            marker.touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return solve(seed)

    return run


def test_order_progress_and_local_classes(executor):
    class Box:
        def __init__(self, content):
            self.content = content

    seen = {}
    outcomes = executor.map(lambda n: Box(n * n), iter(range(7)), on_done=seen.__setitem__)
    assert [box.content for box in values(outcomes)] == [0, 1, 4, 9, 16, 25, 36]
    assert isinstance(outcomes[0].value, Box)
    assert seen == dict(enumerate(outcomes))
    assert executor.map(abs, []) == []


def test_a_failure_loses_no_other_member(executor):
    def fragile(n):
        if n == 1:
            raise InputError("bad catalogue")
        if n == 3:
            sys.exit(4)
        return 6 // n

    crash, refusal, fine, exited = executor.map(fragile, range(4))
    assert crash.error.startswith("ZeroDivisionError") and not crash.is_input_error
    assert "fragile" in crash.traceback
    assert (refusal.error, refusal.is_input_error) == ("bad catalogue", True)
    assert (fine.ok, fine.value) == (True, 3)
    assert exited.error == "SystemExit: 4"
    with pytest.raises(InputError, match="bad catalogue"):
        refusal.unwrap()
    with pytest.raises(RuntimeError, match="ZeroDivisionError"):
        crash.unwrap()


def test_members_have_one_blas_thread_and_start_no_pool(executor):
    def probe(_):
        from threadpoolctl import threadpool_info

        return {library["num_threads"] for library in threadpool_info()}, Executor().workers

    assert values(executor.map(probe, range(2))) == [({1}, 1)] * 2


def test_the_callers_thread_limit_returns():
    from threadpoolctl import threadpool_info

    Executor(1).map(abs, [1])
    before = threadpool_info()
    Executor(1).map(abs, [1])
    assert threadpool_info() == before


def test_processes_are_reused_and_the_function_travels_once(pool):
    class Counted:
        packed = 0
        calls = 0

        def __getstate__(self):
            Counted.packed += 1
            return {}

        def __call__(self, _):
            self.calls += 1
            return os.getpid(), self.calls

    first, second = (values(pool.map(Counted(), range(8))) for _ in range(2))
    assert Counted.packed == 2
    assert [calls for _, calls in first].count(1) == 2
    assert {pid for pid, _ in first} == {pid for pid, _ in second}
    assert os.getpid() not in {pid for pid, _ in first}


def test_a_killed_process_changes_no_result(pool, tmp_path):
    expected = values(Executor(1).map(linear_algebra(), range(8)))
    assert values(pool.map(dying_once(tmp_path / "died"), range(8))) == expected
    assert (tmp_path / "died").exists()


def test_a_member_that_always_kills_its_process_fails_alone(pool):
    outcomes = pool.map(lambda n: os._exit(1) if n == 1 else n, range(5))
    assert [outcome.value for outcome in outcomes] == [0, None, 2, 3, 4]
    assert "died" in outcomes[1].error


def test_a_death_within_a_batch_loses_only_the_culprit(pool):
    outcomes = pool.map(lambda n: os._exit(1) if n == 40 else n, range(200))
    assert [outcome.value for outcome in outcomes] == [n if n != 40 else None for n in range(200)]


def test_short_members_travel_in_batches_with_a_second_in_waiting(pool, monkeypatch):
    sent, submit = [], pool._pool._submit

    def spy(worker, task, key, function, items, seconds):
        sent.append(len(items))
        return submit(worker, task, key, function, items, seconds)

    monkeypatch.setattr(pool._pool, "_submit", spy)
    assert values(pool.map(abs, range(600))) == list(range(600))
    assert sent[:2] == [1, 1] and len(sent) < 60

    batches = Batches(600, workers=2)
    assert (batches.take(held=0), batches.take(held=1)) == ([0], [])
    batches.timed(1, BATCH_SECONDS / 10.5)
    assert [len(batches.take(held)) for held in range(3)] == [10, 10, 0]


def test_long_members_never_wait_behind_each_other():
    batches = Batches(600, workers=2)
    batches.timed(1, 60.0)
    assert [len(batches.take(held)) for held in range(2)] == [1, 0]
    # A batch that was sized by short members is handed back once its time is up.
    packed, _ = tasks.run_batch("long", tasks.pack(abs), [tasks.pack(-1)] * 5, most_seconds=-1)
    assert values(map(tasks.unpack_outcome, packed)) == [1]


def test_members_that_are_handed_back_run_once(pool, monkeypatch):
    monkeypatch.setattr(_workers, "BATCH_SECONDS", 0.0)
    seen = []
    outcomes = pool.map(abs, range(50), on_done=lambda index, _: seen.append(index))
    assert values(outcomes) == sorted(seen) == list(range(50))


def test_prepared_processes_have_imported_their_modules(pool):
    pool.prepare("wave", "no_such_module")
    assert values(pool.map(lambda _: "wave" in sys.modules, range(2))) == [True, True]


def test_what_cannot_be_sent_is_named(pool):
    lock = threading.Lock()
    with pytest.raises(InputError, match="workers = 1"):
        pool.map(lambda _: lock, [1])
    fine, unsent = pool.map(lambda n: threading.Lock() if n else n, [0, 1])
    assert fine.ok and "cannot be sent" in unsent.error


SCRIPT = """
import os, time
from lensframe.executor import Executor

def member(n):
    time.sleep(600 * n)
    return os.getpid()

with Executor(2) as executor:
    pids = [outcome.value for outcome in executor.map(member, [0, 0])]
    executor.map(member, [0, 1, 1, 1], on_done=lambda *_: print(*pids, flush=True))
"""


def test_ctrl_c_ends_a_script_without_main_guard_and_its_workers(tmp_path):
    script = tmp_path / "script.py"
    script.write_text(SCRIPT)
    with subprocess.Popen(
        [sys.executable, script],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        try:
            pids = [int(pid) for pid in process.stdout.readline().split()]
            time.sleep(0.1)
            process.send_signal(signal.SIGINT)
            assert "KeyboardInterrupt" in process.communicate(timeout=120)[1]
        finally:
            process.kill()
    assert len(set(pids)) == 2
    assert not any(Path(f"/proc/{pid}").exists() for pid in pids)


def test_dask_gives_the_local_result_also_when_a_worker_is_killed(cluster, tmp_path):
    expected = values(Executor(1).map(linear_algebra(), range(8)))
    with Executor(scheduler=cluster.scheduler_address) as executor:
        assert values(executor.map(linear_algebra(), range(8))) == expected
        assert values(executor.map(dying_once(tmp_path / "died"), range(8))) == expected
        crash, fine = executor.map(lambda n: 1 / n, [0, 2])
    assert (tmp_path / "died").exists()
    assert crash.error.startswith("ZeroDivisionError") and fine.value == 0.5


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ("metadata.version = lambda _: '0.9'", "has 0.9"),
        ("modules['lensframe'] = None", "has none"),
    ],
)
def test_a_worker_with_another_lensframe_or_none_is_refused_on_connecting(cluster, fault, message):
    setup = "from importlib import metadata; from sys import modules; import lensframe, sys\n"
    with cluster.get_client() as client:
        client.wait_for_workers(2)
        chosen = sorted(client.nthreads())[:1]
        keep = "sys.kept = metadata.version, lensframe\n"
        client.run(exec, setup + keep + fault, {}, workers=chosen)
        try:
            refused = pytest.raises(InputError, match=f"but worker {chosen[0]} {message}")
            with refused, Executor(scheduler=cluster.scheduler_address):
                pass
        finally:
            undo = "import sys, importlib.metadata as m; m.version, sys.modules['lensframe'] = "
            client.run(exec, undo + "sys.kept", {}, workers=chosen)


def test_the_scheduler_and_workers_that_join_later_are_checked_too(cluster, monkeypatch):
    packed = tasks.run_packed("late", tasks.pack(abs), tasks.pack(1), version="0.9")
    assert "uses lensframe 0.9, but a worker has 1." in tasks.unpack_outcome(packed).error
    monkeypatch.setattr(versions, "own_version", lambda: "0.9")
    with pytest.raises(InputError, match="but the scheduler has 1"):
        Executor(scheduler=cluster.scheduler_address).map(abs, [1])


def test_a_cluster_without_workers_is_given_up(cluster, monkeypatch):
    monkeypatch.setattr(_workers, "PATIENCE_SECONDS", 0.0)
    monkeypatch.setattr(_workers, "POLL_SECONDS", 0.05)
    with (
        type(cluster)(
            n_workers=0,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        ) as empty,
        Executor(scheduler=empty.scheduler_address) as executor,
    ):
        assert all("no worker" in outcome.error for outcome in executor.map(abs, [1, 2]))


def test_an_unreachable_scheduler_is_an_input_error(monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(_workers, "CONNECT_SECONDS", 0.2)
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))  # held, but not listening
        address = f"tcp://127.0.0.1:{ours.getsockname()[1]}"
        with pytest.raises(InputError, match="no Dask scheduler answers"):
            Executor(scheduler=address).map(abs, [1])


def test_missing_dask_and_bad_counts_are_input_errors(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(InputError, match=r"dask\[distributed\]"), Executor(scheduler="unused"):
        pass
    with pytest.raises(InputError, match="workers = 0"):
        Executor(0)


def test_a_worker_for_refits_starts_without_the_slow_parts_of_scipy():
    code = "import sys, lensframe.run.error_bars, lensframe_plugins; print(*sys.modules)"
    loaded = set(subprocess.check_output([sys.executable, "-c", code], text=True).split())
    assert "scipy.sparse" in loaded
    assert not loaded & {"scipy.ndimage", "scipy.spatial", "scipy.special"}
