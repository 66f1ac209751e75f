"""Shear calibration as the surveys define it.

    ε = (e / 2R − c) / (response × (1 + m))

R is the responsivity of distortions, 1 − e_rms² (Mandelbaum et al. 2018, appendix 3); other
shapes have no factor 2R. The response is that of metacalibration (Sheldon & Huff 2017) or of
metadetection (Sheldon et al. 2020). Every factor is a weighted mean over the rows in use:
dividing each galaxy by a noisy factor of its own would bias the shear.
"""

import math
import re

import numpy as np

from lensframe.arrays import Complexes, Floats, Integers
from lensframe.errors import InputError
from lensframe.inputs.catalogs.reading import Reading
from lensframe.inputs.tables.raw import Column, RawTable
from lensframe.inputs.tables.roles import NOT_A_MEASUREMENT

RESPONSE_NAME = re.compile(r"(?i)(.*_)?(r_?(11|22|1|2|gamma)|resp(onse)?)(_.*|\d*)")
E_RMS_NAME = re.compile(r"(?i)(.*_)?(e_?rms|rms_?e)")
_ERROR_NAME = re.compile(r"(?i)(.*_)?(sigma_?e|e_?sigma|e_?err|sigma)|.*regauss_sigma")
_UNSHEARED = ("noshear", "ns")
_STEP = 0.01
"""The artificial shear of each step, as in metadetection's papers and its code's default."""
_STRIPS = 20
_WORST_RESPONSE_ERROR = 0.1


def calibrate(
    e: Complexes, are_distortions: bool, reading: Reading, weights: Floats | None, strips: Floats
) -> tuple[Complexes, float, list[str]]:
    """The calibrated values, the factor that divided them, and what was done, in words."""
    options = reading.options
    weights = np.ones(len(e)) if weights is None else weights
    # Columns come before any mean, since each drops the rows that it has no value for.
    c1, c2 = (_read(f"c{n}", given, reading) for n, given in enumerate(options.additive, 1))
    biases = _read("m", options.multiplicative, reading)
    e_rms = _read_e_rms(reading) if are_distortions else None
    response = _response(e, reading, weights, strips)
    m = _mean(biases, weights, reading)
    _check_bias(m, reading)

    steps, divisor = [], 1.0
    if are_distortions:
        responsivity, origin = _responsivity(e, e_rms, reading, weights)
        steps.append(f"divided by 2R with R = {responsivity:.4f} ({origin})")
        e, divisor = e / (2 * responsivity), 2 * responsivity
    elif options.responsivity is not None:
        raise InputError(
            f"{reading.raw.name}: a responsivity belongs to distortions. Pass --ellipticity "
            "distortion, or leave it out."
        )
    if options.additive != (0, 0):
        steps.append("less c = {}, {}".format(*options.additive))
    e = np.asarray((e - c1 - 1j * c2) / (1 + m), complex)
    if m:
        steps.append(f"divided by 1 + m = {1 + m:.4f}")
    if response is not None:
        steps.append("divided by the response {:.4f}, {:.4f}".format(*response))
        e = e.real / response[0] + 1j * (e.imag / response[1])
        divisor *= sum(response) / 2
    return e, divisor * (1 + m), steps


def find_steps(raw: RawTable, rows: Integers) -> tuple[Column, str] | None:
    """A column that shows several of metadetection's steps in these rows, and its unsheared one."""
    sample = np.random.default_rng(0).choice(rows, min(len(rows), 200), replace=False)
    for column in raw.columns:
        if column.cells.ndim == 1 and column.is_text:
            labels = set(Column(column.name, column.cells[sample]).text().tolist())
            if labels & {"1p", "1m", "2p", "2m"} and (unsheared := labels & set(_UNSHEARED)):
                return column, min(unsheared)
    return None


def _read(role: str, given: float | str, reading: Reading) -> Floats | float:
    if not isinstance(given, str):
        return given
    column, sieve = reading.raw.column(given, f"the calibration's {role}"), reading.sieve
    values = reading.raw.numbers(column)
    sieve.drop_missing(column.name, values)
    sieve.drop_sentinels(column.name, values, always=True)
    reading.use(role, column, convention="row by row" if role[0] == "c" else "weighted mean")
    return np.where(sieve.keep, values, 0)


def _mean(values: Floats | float, weights: Floats, reading: Reading) -> float:
    if not isinstance(values, np.ndarray):
        return values
    rows = reading.sieve.survivors()
    # fsum is exact, in any order of the rows.
    return math.fsum(weights[rows] * values[rows]) / math.fsum(weights[rows])


def _check_bias(m: float, reading: Reading) -> None:
    column = reading.used.get("m")
    if column and (m > 0.5 or (m > 0.2 and RESPONSE_NAME.fullmatch(column.stem))):
        raise InputError(
            f"{reading.raw.name}: '{column.name}' has a mean of {m:.3g}. Give m, which is near 0, "
            f"not 1 + m. If it is a response, pass --response {column.name} instead."
        )
    if not -0.9 < m < 0.9:
        raise InputError(
            f"{reading.raw.name}: the multiplicative bias is {m:.3g}. Give m, which is near 0, "
            "not 1 + m. A factor that divides the shapes goes to --response."
        )


def _response(
    e: Complexes, reading: Reading, weights: Floats, strips: Floats
) -> tuple[float, float] | None:
    raw, options = reading.raw, reading.options
    if options.response is None:
        if options.selection_response:
            raise InputError(f"{raw.name}: a selection response needs --response R11,R22 too.")
        return None
    named = raw.find(options.response[0]) if isinstance(options.response[0], str) else None
    if named and named.is_text and np.isin(raw.labels(named), _UNSHEARED).any():
        means = _measure_response(e, named, reading, weights, strips)
    else:
        columns = [_read(f"r{n}{n}", given, reading) for n, given in enumerate(options.response, 1)]
        means = [_mean(column, weights, reading) for column in columns]
    first, second = (mean + options.selection_response for mean in means)
    if not (0.1 < first < 3 and 0.1 < second < 3):
        raise InputError(
            f"{raw.name}: the mean response is {first:.3g}, {second:.3g}, where about 0.3 to 2 is "
            "usual. Name the diagonal of the matrix with --response R11,R22; a bias near 0 goes "
            "to --multiplicative."
        )
    return first, second


def _measure_response(
    e: Complexes, column: Column, reading: Reading, weights: Floats, strips: Floats
) -> list[float]:
    """(⟨e⟩₊ − ⟨e⟩₋)/2Δ for each component, after the cuts. Only the unsheared rows stay.

    The error comes from a jackknife over strips, which keep the copies of a galaxy together.
    """
    raw, rows = reading.raw, reading.sieve.survivors()
    labels = raw.labels(column)
    edges = np.quantile(strips[rows], np.linspace(0, 1, _STRIPS + 1)[1:-1])
    means = {}
    for step, values in (("1p", e.real), ("1m", e.real), ("2p", e.imag), ("2m", e.imag)):
        chosen = rows[labels[rows] == step]
        if len(chosen) < 10 * _STRIPS:
            raise InputError(
                f"{raw.name}: {len(chosen)} rows of step '{step}' are too few to measure a "
                f"response. Leave '{column.name}' out of the cut, or give the survey's own value, "
                "as in --response 0.8."
            )
        strip, weight = np.searchsorted(edges, strips[chosen]), weights[chosen]
        sums, norms = (np.bincount(strip, w, _STRIPS) for w in (weight * values[chosen], weight))
        # The mean of all strips, and then of all but each one.
        means[step] = (sums.sum() - np.r_[0, sums]) / (norms.sum() - np.r_[0, norms])
    response = (means["1p"] - means["1m"] + means["2p"] - means["2m"]) / (4 * _STEP)
    value, error = float(response[0]), float(np.std(response[1:]) * np.sqrt(_STRIPS - 1))
    if not error < _WORST_RESPONSE_ERROR * value:
        raise InputError(
            f"{raw.name}: the steps give a response of {value:.2f} ± {error:.2f}, too uncertain "
            "to use. Give the survey's own value, as in --response 0.8, and keep the unsheared "
            "rows with --where."
        )
    reading.use("response", column, "", f"measured from the steps: {value:.3f} ± {error:.3f}")
    reading.sieve.drop(~np.isin(labels, _UNSHEARED), f"sheared copies: {column.name}", fault=False)
    return [value, value]


def _find_like(role: str, pattern: re.Pattern[str], reading: Reading) -> Column | None:
    """The role's column, else the only one whose name fits, as with a survey's long prefixes."""
    if column := reading.roles.find(role):
        return column
    like = [c for c in reading.raw.columns if pattern.fullmatch(c.stem)]
    like = [c for c in like if not NOT_A_MEASUREMENT.search(re.sub("(?i)sig|err", "", c.name))]
    return like[0] if len(like) == 1 else None


def _read_e_rms(reading: Reading) -> Floats | float | None:
    if reading.options.responsivity is not None:
        return None
    if reading.roles.given.get("e_rms", "").lower() == "none":
        return None
    column = _find_like("e_rms", E_RMS_NAME, reading)
    return _read("e_rms", column.name, reading) if column else None


def _responsivity(
    e: Complexes, e_rms: Floats | float | None, reading: Reading, weights: Floats
) -> tuple[float, str]:
    """1 − ⟨e_rms²⟩, where e_rms is the intrinsic scatter of one component, and its origin."""
    if (given := reading.options.responsivity) is not None:
        return given, "given"
    if e_rms is not None:
        variance, origin = _mean(e_rms**2, weights, reading), "from e_rms"
    else:
        variance, origin = _mean(np.abs(e) ** 2 / 2, weights, reading), "from the scatter"
        if column := _find_like("sigma", _ERROR_NAME, reading):
            noise = reading.raw.numbers(column)
            known = (noise >= 0) & (noise < 3)
            typical = np.median(noise[known]) if known.any() else 0.0
            variance -= _mean(np.where(known, noise, typical) ** 2, weights, reading)
            origin += f" less {column.name}"
        else:
            reading.warn(
                "no column tells the distortions' noise from their intrinsic scatter, so R = "
                f"{1 - variance:.3f} may be too low and the mass too high. Name one with "
                "--columns e_rms=NAME or sigma=NAME, or give --responsivity R."
            )
    if not 0 < variance < 0.5:
        raise InputError(
            f"{reading.raw.name}: the intrinsic variance of the distortions is {variance:.3g} "
            f"({origin}), where about 0.15 is usual. Check --columns, or give --responsivity R."
        )
    return 1 - variance, origin
