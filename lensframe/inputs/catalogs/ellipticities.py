"""From a file's shapes to calibrated ellipticities on the file's axes."""

import re
from collections.abc import Mapping
from typing import Literal, NamedTuple

import numpy as np

from lensframe.arrays import Complexes, Floats
from lensframe.inputs.catalogs.calibration import calibrate
from lensframe.inputs.catalogs.cleaning import Sieve
from lensframe.inputs.catalogs.orientation import read_angles
from lensframe.inputs.catalogs.reading import Reading
from lensframe.inputs.tables.raw import Column
from lensframe.inputs.tables.roles import plain_name

LARGEST_EPSILON = 3.0
"""Noise and PSF corrections carry |ε| past 1; this far out, the measurement has failed."""
_NOISY, _SOMEWHAT_NOISY = 0.02, 0.005
"""Fractions of the rows that noise carries past |χ| = 1. Dropping a tenth of a mock catalogue in
this way lowered its mass by 13%, so these stand for biases of a few per cent and of about one."""
_REGAUSS = re.compile(r"(?i).*(regauss|hsm).*e_?1$")
_MEANINGS = {
    "epsilon": "ε = (a − b)/(a + b)",
    "chi": "χ = (a² − b²)/(a² + b²)",
    "distortion": "distortion, a noisy χ",
}


class Ellipticities(NamedTuple):
    """e1 + i e2 of every row of the table."""

    values: Complexes
    kind: Literal["epsilon", "chi"]
    response: float
    """The factor by which the values were divided, and by which their errors must be."""


def read_ellipticities(
    columns: Mapping[str, Column], reading: Reading, weights: Floats | None, strips: Floats
) -> Ellipticities:
    """Clean and calibrate. This comes last, so that means are over the rows in use.

    `strips` is a coordinate, along which rows are grouped to find the error of a mean.
    """
    sieve = reading.sieve
    numbers = {role: reading.raw.numbers(column) for role, column in columns.items()}
    for role, values in numbers.items():
        sieve.drop_missing(role, values)
        sieve.drop_sentinels(role, values, always=role in ("e1", "e2"))
    e: Complexes
    if "e1" in columns:
        e = np.where(sieve.keep, numbers["e1"], 0) + 1j * np.where(sieve.keep, numbers["e2"], 0)
        kind = _kind(columns["e1"], reading)
        if kind == "chi" and _is_noisy(np.abs(e[sieve.keep]), reading):
            kind = "distortion"
    else:
        e, kind = _from_axes(numbers, columns["theta"], reading), "epsilon"
    _drop_impossible(e, kind, sieve)
    _note_placeholder(e, reading)

    e, response, steps = calibrate(e, kind == "distortion", reading, weights, strips)
    if kind == "chi":
        _drop_impossible(e, kind, sieve)
    for role in ("e1", "e2") if "e1" in columns else ("a", "b"):
        reading.use(role, columns[role], convention=", ".join([_MEANINGS[kind], *steps]))
    return Ellipticities(e, "chi" if kind == "chi" else "epsilon", response)


def _kind(column: Column, reading: Reading) -> str:
    """What the user says that e1 and e2 are; else what their format does; else ε."""
    raw, options = reading.raw, reading.options
    given = None if options.ellipticity == "auto" else options.ellipticity
    has_variances = {"vare1", "vare2"} <= {plain_name(name) for name in raw.names}
    m = options.multiplicative
    # A response, or an m this large, has taken the factor of two out already.
    rescaled = options.response is not None or (not isinstance(m, str) and m > 0.5)
    if rescaled:
        return given or "epsilon"
    if plain_name(column.stem) == "e1" and (raw.is_lenstool or has_variances):
        in_layout = column in raw.columns[3:4] and (column.heading or len(raw.columns) == 8)
        kind = given or ("chi" if has_variances or in_layout else "epsilon")
        if kind == "epsilon" and (has_variances or not given):
            reading.warn(
                "Lenstool defines E1 and E2 as χ, but this file is read as ε. If they are χ, pass "
                "--ellipticity chi."
            )
        elif not (given or has_variances):
            reading.warn(
                "Lenstool defines E1 and E2 as χ, and this file is read so. If they are ε, pass "
                "--ellipticity epsilon."
            )
        return kind
    if _REGAUSS.match(column.stem):
        return given or "distortion"
    if column.name.lower().startswith("chi") and given in (None, "epsilon"):
        reading.warn(f"'{column.name}' is read as ε. If it is χ, pass --ellipticity chi.")
    return given or "epsilon"


def _is_noisy(modulus: Floats, reading: Reading) -> bool:
    """Whether χ passes 1 by noise, which fades quickly, and not by failures, which lie anywhere."""
    tail = int(np.sum((modulus > 1 + 1e-6) & (modulus < 2)))
    far = int(np.sum((modulus >= 2) & (modulus < 10)))
    if tail < max(10, _SOMEWHAT_NOISY * len(modulus), 5 * far):
        return False
    if len(np.unique(modulus[modulus > 1])) < tail / 4:  # one value that marks a failure
        return False
    facts = f"noise carries {tail} of {len(modulus)} values of |χ| past 1"
    if tail < _NOISY * len(modulus):
        reading.warn(
            f"{facts}. Dropping them lowers the shear a little; --ellipticity distortion keeps "
            "them."
        )
        return False
    reading.warn(
        f"{facts}, and dropping them would lower the shear. All are kept, and read as "
        "distortions e with ε = e/2R; --ellipticity distortion confirms that."
    )
    return True


def _from_axes(numbers: Mapping[str, Floats], theta: Column, reading: Reading) -> Complexes:
    """ε of an ellipse whose axis a lies at theta."""
    sieve = reading.sieve
    sieve.drop((numbers["a"] <= 0) | (numbers["b"] <= 0), "a or b ≤ 0")
    a, b, angle = (
        np.where(sieve.keep, values, 1)
        for values in (numbers["a"], numbers["b"], read_angles(theta, reading))
    )
    return np.asarray((a - b) / (a + b) * np.exp(2j * angle))


def _drop_impossible(e: Complexes, kind: str, sieve: Sieve) -> None:
    if kind == "chi":
        sieve.drop(np.abs(e) >= 1, "impossible |χ| ≥ 1")
    else:
        symbol = "ε" if kind == "epsilon" else "e"
        sieve.drop(np.abs(e) > LARGEST_EPSILON, f"impossible |{symbol}| > {LARGEST_EPSILON:g}")


def _note_placeholder(e: Complexes, reading: Reading) -> None:
    """Pipelines mark failures with one value, such as (0, 1), which passes for a shape."""
    kept = e[reading.sieve.keep]
    round_values = kept[(kept.real % 1 == 0) & (kept.imag % 1 == 0)]
    values, counts = np.unique(round_values, return_counts=True)
    if len(counts) and max(10, 0.02 * len(kept)) < counts.max() < len(kept):
        value = values[counts.argmax()]
        reading.warn(
            f"{counts.max()} rows have exactly e1 = {value.real:g}, e2 = {value.imag:g}, and are "
            "used. If that marks a failed measurement, cut them with --where or --range, or "
            "check --ellipticity."
        )
