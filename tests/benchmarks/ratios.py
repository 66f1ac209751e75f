"""Two ratios of wall-clock times, as medians of alternating runs. It needs an idle machine.

    python tests/benchmarks/ratios.py [--release PYTHON] [--samples 600] [--rounds 5]

1. What share of the gain of two independent processes do two workers reach, start-up included?
2. With --release: how long does this lensframe take, over the one installed for that interpreter?
"""

import argparse
import os
import subprocess
import sys
import tempfile
from contextlib import contextmanager
from functools import cache
from pathlib import Path

from benchmark import COMMAND, make_mock, timed  # first: it limits the BLAS threads

# isort: split
import numpy as np

CASES = {
    "41², fixed weight": "fixed 41 1250",
    "41², default options": "default 41 1250",
    "81², fixed weight": "fixed 81 10000",
    "41², the whole command": "command 41 1250",
}


def seconds_of(job, first, second):
    """Runs in a serving process, which may hold release 1.0."""
    from lensframe import Executor, Reconstruction

    if job == "bootstrap":
        options = {"weight": 30, "errors": "bootstrap", "samples": first}
        with Executor(second) as executor:
            return timed(lambda: Reconstruction(mock(41, 1250).table, **options).run(executor))[0]
    if job == "command":
        with tempfile.TemporaryDirectory() as folder:
            catalog = mock(first, second).save(folder)[0]
            line = [*COMMAND, "reconstruct", catalog, "--out", folder, "--pixel", "7.5", "-q"]
            return timed(lambda: subprocess.run(line, check=True))[0]
    options = {"weight": 30, "errors": "none"} if job == "fixed" else {}
    table = mock(first, second).table
    return timed(lambda: Reconstruction(table, pixel=7.5, **options).run())[0]


mock = cache(make_mock)


@contextmanager
def server(python):
    """A process that times the jobs it is sent, with its imports already done."""
    environment = dict(os.environ)
    if python != sys.executable:
        environment.pop("PYTHONPATH", None)
    line = [python, Path(__file__).absolute(), "--serve"]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with (
        tempfile.TemporaryDirectory() as away_from_the_checkout,
        subprocess.Popen(line, env=environment, cwd=away_from_the_checkout, **pipes) as process,
    ):
        at_once("bootstrap 2 1", process)
        yield process


def at_once(job, *processes):
    for process in processes:
        print(job, file=process.stdin, flush=True)
    return np.mean([float(process.stdout.readline()) for process in processes])


def two_workers(one, other, samples, rounds):
    shares = []
    for _ in range(rounds):
        # Each independent process draws half of the samples, which saves time. Had it drawn all,
        # it would have taken twice as long, less the fit that comes before the samples.
        halves = at_once(f"bootstrap {samples // 2} 1", one, other)
        independent = 2 * halves - at_once("bootstrap 2 1", one, other)
        workers = at_once(f"bootstrap {samples} 2", one)
        shares.append(independent / 2 / workers)
        print(
            f"{samples} bootstraps: {workers:.1f} s on two workers; "
            f"{independent:.1f} s for each of two independent processes.",
            flush=True,
        )
    print(
        f"Two workers reach {np.median(shares):.0%} of the gain of two independent processes "
        f"(median of {rounds}; {min(shares):.0%} to {max(shares):.0%})."
    )


def against_release(ours, theirs, rounds):
    print(f"{'':<24} {'this':>7} {'release':>8} {'ratio':>6}")
    for name, job in CASES.items():
        count = rounds if job.startswith("command") else 5 * rounds  # short runs scatter more
        times = [[at_once(job, process) for process in (ours, theirs)] for _ in range(count)]
        now, then = np.median(times, axis=0)
        print(f"{name:<24} {now:>7.3f} {then:>8.3f} {now / then:>6.2f}", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--release", metavar="PYTHON", help="an interpreter with another release")
    parser.add_argument("--samples", type=int, default=600, help="0 skips the two workers")
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--serve", action="store_true", help=argparse.SUPPRESS)
    given = parser.parse_args()
    if given.serve:
        for job, *numbers in map(str.split, sys.stdin):
            print(seconds_of(job, *map(int, numbers)), flush=True)
        sys.exit()
    with server(sys.executable) as ours:
        if given.release:
            with server(os.path.abspath(given.release)) as theirs:  # noqa: PTH100  (keep links)
                against_release(ours, theirs, given.rounds)
        if given.samples:
            with server(sys.executable) as other:
                two_workers(ours, other, given.samples, given.rounds)
