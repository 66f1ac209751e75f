"""Time, peak memory and accuracy, side by side in one run. Linux or macOS.

    python tests/benchmarks/benchmark.py [--largest 128]

U is one banded Cholesky factorisation for the case's grid, timed in this run on one thread.
Times are medians of repeats, except for the largest grid's fit, which runs once.
"""

import argparse
import json
import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np

CASES = [
    (41, 1250, ["fixed_weight", "paper_recipe", "kaiser_squires", "command"]),
    (81, 10_000, ["fixed_weight"]),
    (128, 20_000, ["default_options", "kaiser_squires"]),
    (256, 100_000, ["fixed_weight", "kaiser_squires"]),
    (512, 1_000_000, ["fixed_weight", "kaiser_squires"]),
]
COMMAND = [sys.executable, "-m", "lensframe"]


def make_mock(points, galaxies):
    """The paper's cluster, and on wider fields a scatter of halos like its own."""
    from lensframe.simulate import PRESETS, MockOptions, SoftenedIsothermal, simulate

    side, lens, rng = 7.5 * (points - 1), PRESETS["twin"], np.random.default_rng(1)
    for _ in range(points // 100):
        lens = lens + SoftenedIsothermal(*rng.uniform(-0.4, 0.4, 2) * side, 0.4, 40)
    return simulate(MockOptions(side=side, number=galaxies), lens)


def error(mock, kappa_at):
    """The rms error on the true sheet, a cell inside the edge."""
    half = mock.options.extent[0] / 2 - 7.5
    x, y = np.meshgrid(*[np.linspace(-half, half, round(2 * half / 7.5) + 1)] * 2)
    truth, kappa = mock.truth(x, y), kappa_at(x, y)
    matched = 1 - (1 - kappa) * (1 - truth.mean()) / (1 - np.nanmean(kappa))
    return float(np.sqrt(np.nanmean((matched - truth) ** 2)))


def timed(work, repeats=1):
    """The median seconds, and the last value."""
    seconds = []
    for _ in range(repeats):
        started = time.perf_counter()
        value = work()
        seconds.append(time.perf_counter() - started)
    return float(np.median(seconds)), value


def megabytes(who):
    return resource.getrusage(who).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)


def measure(points, galaxies, method):
    """Runs in a process of its own, so that the peak memory is this method's."""
    if method == "unit":
        from scipy.linalg import cholesky_banded

        band = np.full((3 * (points + 2) + 1, (points + 2) ** 2), -1e-3, order="F")
        band[0] = 10
        return {"seconds": timed(lambda: cholesky_banded(band, lower=True), 1 + 400 // points)[0]}
    mock = make_mock(points, galaxies)
    if method == "command":
        with tempfile.TemporaryDirectory() as folder:
            sky = ["--center", "150,30", "--pixel", "7.5", "--overwrite", "--quiet"]
            catalog = mock.save(folder)[0]
            command = [*COMMAND, "reconstruct", str(catalog), "--out", folder, *sky]
            seconds = timed(lambda: subprocess.run(command, check=True), 3)[0]
            from lensframe import Result

            rms = error(mock, Result.load(folder).kappa_at)
        return {"seconds": seconds, "megabytes": megabytes(resource.RUSAGE_CHILDREN), "rms": rms}
    import contenders

    repeats = 20 if points < 50 else 3 if points < 300 or method == "kaiser_squires" else 1
    seconds, kappa_at = timed(lambda: getattr(contenders, method)(mock), repeats)
    memory = megabytes(resource.RUSAGE_SELF)
    return {"seconds": seconds, "megabytes": memory, "rms": error(mock, kappa_at)}


def in_new_process(*arguments):
    command = [sys.executable, str(Path(__file__)), "--measure", json.dumps(arguments)]
    return json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)


def ensemble_seconds(workers):
    from lensframe import Executor, Reconstruction

    fit = Reconstruction(make_mock(41, 1250).table, weight=30, errors="bootstrap", samples=600)
    with Executor(workers) as executor:
        return timed(lambda: fit.run(executor))[0]


def report(largest):
    print(
        f"{'grid':>5} {'galaxies':>9} {'method':<16} {'seconds':>8} {'U':>8} {'MB':>6} {'rms':>7}"
    )
    rows = {}
    for points, galaxies, methods in (case for case in CASES if case[0] <= largest):
        unit = in_new_process(points, galaxies, "unit")["seconds"]
        print(f"{points:>4}² {'':>9} {'U':<16} {unit:>8.4f}", flush=True)
        for method in methods:
            row = rows[points, method] = in_new_process(points, galaxies, method)
            print(
                f"{points:>4}² {galaxies:>9} {method:<16} {row['seconds']:>8.3f} "
                f"{row['seconds'] / unit:>8.2f} {row['megabytes']:>6.0f} {row['rms']:>7.4f}",
                flush=True,
            )
    ratio = rows[41, "paper_recipe"]["seconds"] / rows[41, "fixed_weight"]["seconds"]
    print(f"The paper's recipe takes {ratio:.1f} times as long.")
    if largest >= 256:
        small, large = rows[81, "fixed_weight"], rows[256, "fixed_weight"]
        print(
            f"Ten times the size: {large['seconds'] / small['seconds']:.1f} times the "
            f"time, {large['megabytes'] / small['megabytes']:.1f} times the memory."
        )
    seconds = timed(lambda: subprocess.run([*COMMAND, "--help"], capture_output=True), 3)[0]
    print(f"lensframe --help: {seconds:.2f} s.")
    one, two = np.median([[ensemble_seconds(1), ensemble_seconds(2)] for _ in range(5)], axis=0)
    print(f"600 bootstraps: {one:.1f} s on one worker, {two:.1f} s on two; {one / two:.2f} times.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--largest", type=int, default=512, help="skip larger grids")
    parser.add_argument("--measure", help=argparse.SUPPRESS)
    given = parser.parse_args()
    if given.measure:
        print(json.dumps(measure(*json.loads(given.measure))))
    else:
        report(max(given.largest, 41))
