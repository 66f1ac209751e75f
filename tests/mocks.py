"""Mocks and scores that many tests share."""

from functools import cache

import numpy as np

from lensframe import Reconstruction
from lensframe.simulate import MockOptions, simulate

PROBES = tuple(np.meshgrid(*[np.linspace(-142.5, 142.5, 39)] * 2))
QUICK = {"weight": 25, "errors": "none"}


@cache
def mock(lens="twin", **options):
    return simulate(MockOptions(lens=lens, **options))


def fit(table, **options):
    result = Reconstruction(table, **QUICK | options).run()
    assert result.converged, result.warnings
    return result


def on_true_sheet(kappa, truth):
    return 1 - (1 - kappa) * (1 - truth[np.isfinite(kappa)].mean()) / (1 - np.nanmean(kappa))


def rms_error(result, truth):
    true = truth(*PROBES)
    return np.sqrt(np.nanmean((on_true_sheet(result.kappa_at(*PROBES), true) - true) ** 2))


def mass_ratio(result, truth):
    kappa = result.kappa_at(*PROBES)
    return np.nanmean(kappa) / truth(*PROBES)[np.isfinite(kappa)].mean()


def rows(table, keep):
    return {name: column[keep] for name, column in table.items()}
