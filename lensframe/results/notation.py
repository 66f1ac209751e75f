"""Numbers as papers print them: rounded to their errors, in round steps, in sexagesimal."""

import math
from typing import NamedTuple

_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
# Errors that differ by less than this factor are printed as one ±.
_NEARLY_SYMMETRIC = 1.25


class Estimate(NamedTuple):
    """A value with its 1σ error and, where the samples give one, its 68% interval."""

    value: float
    error: float | None = None
    interval: tuple[float, float] | None = None

    def text(self, unit: str = "", power: int | None = None) -> str:
        """Like '6.2 +1.9/−1.1' or '(6.2 ± 1.1) × 10¹⁴ M☉'. A given `power` is left unsaid."""
        if not math.isfinite(self.value):
            return "–"
        value, *errors = self._digits(self.power if power is None else power)
        forms = ("", " ± {}", " [{1}, {0}]" if self.is_outside else " {}/{}")
        body = (value + forms[len(errors)].format(*errors)).replace("-", "−")
        if power is None and self.power:
            body = f"{f'({body})' if errors else body} × {power_of_ten(self.power)}"
        if unit in ("″", "°", "%"):
            return body.replace(" ±", f"{unit} ±") + unit
        return f"{body} {unit}".strip()

    def latex(self, power: int = 0) -> str:
        """In units of 10^power, between dollar signs."""
        if not math.isfinite(self.value):
            return "--"
        value, *errors = self._digits(power)
        forms = ("", r" \pm {}", r"\;[{1}, {0}]" if self.is_outside else "^{{{}}}_{{{}}}")
        return f"${value}{forms[len(errors)].format(*errors)}$"

    @property
    def power(self) -> int:
        """The power of ten to split off: none for numbers that read well without."""
        size = abs(self.value) or abs(self.error or 0.0)
        if not 0 < size < math.inf or 1e-4 <= size < 1e6:
            return 0
        # Cluster masses are quoted in 10¹⁴ M☉, so that they compare at a glance.
        return 14 if 1e13 <= size < 1e16 else math.floor(math.log10(size))

    @property
    def is_outside(self) -> bool:
        """A best fit can lie outside its interval, which is then printed by its ends."""
        return self.interval is not None and not self.interval[0] <= self.value <= self.interval[1]

    def _digits(self, power: int) -> list[str]:
        """The value, then no error, one, or the signed ways to the interval's ends."""
        errors = [self.error] if self.error and math.isfinite(self.error) else []
        if self.interval:
            up, down = self.interval[1] - self.value, self.value - self.interval[0]
            if min(up, down) * _NEARLY_SYMMETRIC < max(up, down) < math.inf and up + down > 0:
                errors = [up, -down]
        numbers = [number / 10.0**power for number in (self.value, *errors)]
        # Two digits of the smaller error, unless it is next to nothing beside the larger.
        sizes = [abs(number) for number in numbers[1:]]
        scale = max(min(sizes), max(sizes) / 10) if sizes else abs(numbers[0]) or 1.0
        digits, signs = (2 if sizes else 3), ("", "+", "+") if len(sizes) == 2 else ("", "")
        decimals = min(digits - 1 - int(f"{scale:.{digits - 1}e}".partition("e")[2]), 9)
        if len(sizes) == 2 and self.is_outside:
            numbers, signs = [numbers[0], *(numbers[0] + way for way in numbers[1:])], ("",) * 3
        return [
            f"{round(number, decimals) + 0.0:{sign}.{max(decimals, 0)}f}"
            for number, sign in zip(numbers, signs, strict=False)
        ]


def power_of_ten(power: int) -> str:
    """Like '10¹⁴'."""
    return "10" + str(power).translate(_SUPERSCRIPTS)


def plain_number(value: float) -> str:
    """For a tick: no trailing zeros, a true minus, and a power of ten where zeros would pile up."""
    if value and not 1e-4 <= abs(value) < 1e6:
        mantissa, _, power = f"{value:.3e}".partition("e")
        factor = "" if float(mantissa) == 1 else f"{float(mantissa):g}×"
        return (factor + power_of_ten(int(power))).replace("-", "−")
    return f"{value + 0.0:.8g}".replace("-", "−")


def round_step(least: float) -> float:
    """The smallest of 1, 2 or 5 times a power of ten that is at least this."""
    decade = 10.0 ** math.floor(math.log10(least))
    return next(step * decade for step in (1, 2, 5, 10) if step * decade >= least * (1 - 1e-9))


def even_steps(low: float, high: float, most: int) -> list[float]:
    """Round, evenly spaced numbers from low to high, with at most this many intervals."""
    if not high > low:
        return []
    step = round_step((high - low) / most)
    first, last = math.ceil(low / step - 1e-9), math.floor(high / step + 1e-9)
    return [float(f"{n * step:.12g}") for n in range(first, last + 1)]


def decade_steps(low: float, high: float, most: int) -> list[float]:
    """Round numbers for a logarithmic scale: 1, 2, 5 if there is room, else fewer."""
    powers = range(math.floor(math.log10(low)), math.floor(math.log10(high)) + 1)
    for steps in ((1, 2, 5), (1, 3), (1,)):
        found = [v for n in powers for step in steps if low <= (v := float(f"{step}e{n}")) <= high]
        if len(found) <= most:
            return found if len(found) > 1 else even_steps(low, high, 4)
    return found[:: math.ceil(len(found) / most)]


def sexagesimal(value: float, decimals: int = 0) -> tuple[str, int, int, str]:
    """Sign, whole hours or degrees, minutes, and the seconds as text. Rounding carries over."""
    whole, fraction = divmod(round(abs(value) * 3600 * 10**decimals), 10**decimals)
    seconds = f"{whole % 60:02d}" + (f".{fraction:0{decimals}d}" if decimals else "")
    sign = "−" if value < 0 and (whole or fraction) else "+"
    return sign, whole // 3600, whole // 60 % 60, seconds


def sky_position(ra: float, dec: float) -> tuple[str, str]:
    """Degrees as hh:mm:ss.ss and ±dd:mm:ss.s."""
    _, hours, minutes, seconds = sexagesimal(ra % 360 / 15, 2)
    sign, degrees, arcmin, arcsec = sexagesimal(dec, 1)
    return f"{hours % 24:02d}:{minutes:02d}:{seconds}", f"{sign}{degrees:02d}:{arcmin:02d}:{arcsec}"
