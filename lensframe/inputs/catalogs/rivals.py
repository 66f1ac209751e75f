"""Noticing unused columns that look like a role or a calibration.

A name makes a column a suspect, and its values must then fit too. What the user has settled with
an option is not questioned.
"""

import re
from collections.abc import Collection, Iterator

import numpy as np

from lensframe.arrays import Booleans, Floats, Integers
from lensframe.inputs.catalogs.calibration import E_RMS_NAME, RESPONSE_NAME
from lensframe.inputs.catalogs.reading import Reading
from lensframe.inputs.tables.raw import Column
from lensframe.inputs.tables.roles import NOT_A_MEASUREMENT

_WEIGHT = re.compile(r"(?i).*(weight|wgt).*|(.*_)?wt?(_.*)?")
_BIAS = re.compile(
    r"(?i)(.*_)?(m_?(bias|cal|corr?|shear)|(bias|shear)_?m|mult(iplicative)?(_?bias)?|m(1|11|22)?)"
)
_ADDITIVE = re.compile(r"(?i)(.*_)?c_?[12](_.*)?")
_RESPONSE = re.compile(rf"{RESPONSE_NAME.pattern}|(?-i:R)")
_REDSHIFT = re.compile(
    r"(?i)(.*_)?(z_?(sp|spec.*|ph|phot.*|best|final|mean|median|mode|peak|ml|mc|b|s|l?mod.*|opt|fit)"
    r"|(photo?|spec)_?z|phz|redshift)(_.*)?|.+_z"
)
_BETTER_REDSHIFT = re.compile(r"(?i)spec|z_?sp|best|final")
_ABOUT_A_REDSHIFT = re.compile(
    r"(?i)^[eqnflur]_|min|max|lo(w|$)|hi|up|bin|qual|_q|risk|conf|odds|ref|lens|cl|mag|flux|ext"
)
_POSITION_ERROR = re.compile(r"(?i)(.*_)?(err(or)?|sig(ma)?|unc.*|rms)(_.*)?|e_(ra|de|x|y).*")
_SAMPLE = 20_000


def note_rivals(reading: Reading, asked: Collection[str], rows: Integers) -> None:
    """Warn of each unused column that might serve one of the roles asked for."""
    rivals = _Rivals(reading, rows[:: max(1, len(rows) // _SAMPLE)])
    if {"e1", "a"} & set(reading.used) and "e1" in asked:
        rivals.shapes()
        rivals.calibrations()
    for role, check in (("weight", rivals.weights), ("z", rivals.redshifts)):
        if role in asked and role not in reading.roles.given:
            check()
    if "system" in asked and "sigma" not in {*reading.used, *reading.roles.given}:
        rivals.position_errors()


class _Rivals:
    def __init__(self, reading: Reading, rows: Integers) -> None:
        self.reading, self.raw, self.rows = reading, reading.raw, rows

    def shapes(self) -> None:
        reading = self.reading
        if reading.roles.is_given("e1", "e2", "a", "b", "theta"):
            return
        used = [reading.used[role] for role in ("e1", "e2", "a", "b") if role in reading.used]
        for pair in reading.roles.shape_pairs():
            values = self._values(pair[0])
            if values is None or all(map(self._same, used, pair)) or not np.nanstd(values) > 0.03:
                continue
            names = [column.heading or column.name for column in used]
            reading.warn(
                f"there are two pairs of shapes. '{names[0]}' and '{names[1]}' are used, and "
                f"'{pair[0].name}' and '{pair[1].name}' are not. If one pair is raw and the "
                "other calibrated, the mass depends on the choice: make it with --columns "
                f"e1={pair[0].name},e2={pair[1].name} or the like."
            )
            return

    def calibrations(self) -> None:
        reading, options = self.reading, self.reading.options
        m = options.multiplicative
        rescaled = options.response is not None or (not isinstance(m, str) and abs(m) > 0.1)
        if options.response == (1, 1):
            return
        found = [] if rescaled else self._like(_RESPONSE, 0.2, 2.5)
        # R2 on its own is a resolution factor.
        if len(found) > 1 or (found and not re.search(r"(?i)r_?[12]$", found[0])):
            diagonal = [name for name in found if re.search("11|22", name)] or found
            reading.warn(
                f"{_listed(diagonal[:2])} like a shear response, which is not applied. Unless the "
                f"shapes are calibrated already, pass --response {','.join(diagonal[:2])}; "
                "--response 1 says that they are."
            )
        if not m and (found := self._like(_BIAS, -0.5, 0.5)):
            reading.warn(
                f"{_listed(found[:1])} like a multiplicative bias, which is not applied. Unless "
                f"the shapes are calibrated already, pass --multiplicative {found[0]}; "
                "--response 1 says that they are."
            )
        if options.additive == (0, 0) and len(found := self._like(_ADDITIVE, -0.05, 0.05)) == 2:
            reading.warn(
                f"{_listed(found)} like additive biases, which are not applied. Unless the shapes "
                f"are calibrated already, pass --additive {','.join(sorted(found))}; "
                "--response 1 says that they are."
            )
        unsettled = options.ellipticity == "auto" and not rescaled
        if unsettled and (found := self._like(E_RMS_NAME, 0.32, 0.6)):
            reading.warn(
                f"{_listed(found[:1])} like the intrinsic scatter of distortions, but the shapes "
                "are read as ε. If they are distortions, pass --ellipticity distortion."
            )

    def weights(self) -> None:
        used = self.reading.used.get("weight")
        current = self._values(used) if used else None
        for column, values in self._candidates(_WEIGHT):
            ratio = values if current is None else values / np.where(current == 0, np.nan, current)
            ratio = ratio[np.isfinite(ratio)]
            alike = np.allclose(ratio, 1 if current is None else ratio[:1], rtol=1e-3)
            if np.nanmedian(values) >= 0 and not alike:
                state = f"'{used.name}' is used instead" if used else "all rows count alike"
                self.reading.warn(
                    f"'{column.name}' looks like a weight, but {state}. Choose with --columns "
                    f"weight={column.name}, or weight={used.name if used else 'none'}."
                )
                return

    def redshifts(self) -> None:
        used = self.reading.used.get("z")
        current = self._values(used) if used else None
        for column, z in self._candidates(_REDSHIFT):
            known = (z > 0) & (z < 20)
            if _ABOUT_A_REDSHIFT.search(column.stem) or known.sum() <= np.sum((z >= 20) & (z < 90)):
                continue
            if used is None or current is None:
                state = "no redshift is read"
            elif _BETTER_REDSHIFT.search(column.stem) and np.any(abs(z - current)[known] > 0.005):
                state = f"'{used.name}' is used instead, and differs"
            elif filled := self._filled_by(known, current > 0):
                state = f"'{used.name}' is used instead, and lacks {filled} of its values"
            else:
                continue
            self.reading.warn(
                f"'{column.name}' looks like a redshift, but {state}. Choose with --columns "
                f"z={column.name}, or z={used.name if used else 'none'}."
            )
            return

    def position_errors(self) -> None:
        for column in self._unused():
            about_others = re.search(r"(?i)z|mag|flux|delay|dt|mu", column.stem)
            if _POSITION_ERROR.fullmatch(column.stem) and not about_others:
                self.reading.warn(
                    f"'{column.name}' is not used. If it is the error of the positions, pass "
                    f"--columns sigma={column.name}; sigma=none says that it is not."
                )
                return

    def _filled_by(self, known: Booleans, present: Booleans) -> int:
        """The rows that only the unused column has a redshift for. Images share their system's."""
        if (systems := self.reading.systems) is not None:
            present = np.isin(systems[self.rows], systems[self.rows][present])
        return int(np.sum(known & ~present))

    def _unused(self) -> list[Column]:
        taken = {column.name for column in self.reading.used.values()}
        return [column for column in self.raw.columns if column.name not in taken]

    def _values(self, column: Column) -> Floats | None:
        values = self.raw.try_numbers(Column(column.name, column.cells[self.rows]))
        if values is None or not np.isfinite(values).any():
            return None
        return np.where(np.isfinite(values), values, np.nan)

    def _same(self, one: Column, other: Column) -> bool:
        return self.raw.agree(*(Column(c.name, c.cells[self.rows]) for c in (one, other)))

    def _candidates(self, pattern: re.Pattern[str]) -> Iterator[tuple[Column, Floats]]:
        for column in self._unused():
            named = pattern.fullmatch(column.stem) and not NOT_A_MEASUREMENT.search(column.name)
            if named and (values := self._values(column)) is not None:
                yield column, values

    def _like(self, pattern: re.Pattern[str], low: float, high: float) -> list[str]:
        """The names that fit, of columns with a median in this range that would change anything."""
        return [
            column.name
            for column, values in self._candidates(pattern)
            if low < np.nanmedian(values) < high and not np.isin(values, (0, 1)).all()
        ]


def _listed(names: list[str]) -> str:
    return " and ".join(f"'{name}'" for name in names) + (" looks" if len(names) == 1 else " look")
