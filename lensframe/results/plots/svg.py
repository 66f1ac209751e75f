"""Small charts as inline SVG: matplotlib would take a second for the report's dozen."""

import base64
import io
import math
from collections.abc import Iterable
from dataclasses import dataclass
from html import escape

import matplotlib
import numpy as np
from matplotlib.image import imsave
from numpy.typing import ArrayLike

from lensframe.arrays import Complexes, Floats
from lensframe.results.notation import decade_steps, even_steps, plain_number

INK, MODEL, FAINT = "#1c1c1c", "#c8374d", "#7388a3"
# Margins in CSS pixels, for letters of 12.
_LEFT, _TOP, _BOTTOM, _BAR = 56, 22, 42, 58


@dataclass(frozen=True)
class Scale:
    """An axis: its label and limits."""

    label: str
    low: float
    high: float
    log: bool = False

    @classmethod
    def around(cls, label: str, *values: ArrayLike, log: bool = False) -> "Scale":
        """With room for all finite values, or on a logarithmic axis the positive ones."""
        shown = np.concatenate([np.ravel(np.asarray(v, float)) for v in values])
        shown = shown[np.isfinite(shown)]
        if log and (shown > 0).any():
            shown = np.log(shown[shown > 0])
        else:
            log, shown = False, shown if shown.size else np.zeros(1)
        margin = 0.06 * np.ptp(shown) or 0.1 * abs(shown[0]) or 1.0
        ends = np.array([shown.min() - margin, shown.max() + margin])
        low, high = np.exp(ends) if log else ends
        return cls(label, float(low), float(high), log)

    def fraction(self, values: ArrayLike) -> Floats:
        """From 0 at the low end to 1 at the high one."""
        values = np.asarray(values, float)
        if not self.log:
            return np.asarray((values - self.low) / (self.high - self.low))
        ratio = np.maximum(values / self.low, 1e-3)
        return np.asarray(np.log(ratio) / math.log(self.high / self.low))

    def ticks(self, most: int) -> list[float]:
        """Round values between the limits."""
        return (decade_steps if self.log else even_steps)(self.low, self.high, most)


class Chart:
    """One pair of axes. Marks take data coordinates, skip NaN, and are clipped to the frame."""

    def __init__(self, x: Scale, y: Scale, width: int = 360, *, equal: bool = False) -> None:
        self.x, self.y, self.width = x, y, width
        self.across, self.up = float(width - _LEFT - (_BAR if equal else 14)), 210.0
        if equal:
            shape = (y.high - y.low) / (x.high - x.low)
            self.across *= min(1.3 / shape, 1)
            self.up = self.across * shape
        self._marks: list[str] = []
        self._outside: list[str] = []
        self._key: list[tuple[str, str, str]] = []

    def line(
        self, x: ArrayLike, y: ArrayLike, color: str, label: str = "", width: float = 1.5
    ) -> None:
        """Through the points in their order."""
        self._marks.append(
            f'<path d="{self._path(x, y)}" stroke="{color}" stroke-width="{width}"/>'
        )
        self._key += [("—", color, label)][: bool(label)]

    def curves(self, lines: Iterable[Complexes], color: str, label: str = "") -> None:
        """Thin lines, each of points x + iy."""
        points = np.concatenate([np.r_[line, np.nan] for line in lines] or [np.zeros(0)])
        self.line(points.real, points.imag, color, label if points.size else "", 0.9)

    def band(self, x: Floats, low: Floats, high: Floats, color: str) -> None:
        """The area between two lines."""
        seen = np.isfinite(x + low + high)
        outline = self._path(np.r_[x[seen], x[seen][::-1]], np.r_[low[seen], high[seen][::-1]])
        self._marks.append(f'<path d="{outline}" fill="{color}" opacity="0.18"/>')

    def points(
        self,
        x: ArrayLike,
        y: ArrayLike,
        color: str,
        label: str = "",
        *,
        error: Floats | None = None,
        size: float = 5,
        opacity: float = 1,
    ) -> None:
        """Dots `size` pixels across, with vertical error bars."""
        if error is not None:
            y = np.asarray(y, float)
            ends = np.stack([y - error, y + error, np.full(len(error), np.nan)], axis=1)
            self.line(np.repeat(x, 3), ends.ravel(), color, width=1)
        dots = "".join(f"M{a:.1f} {b:.1f}h0" for a, b in self._placed(x, y) if math.isfinite(a + b))
        style = f'stroke-width="{size}" stroke-linecap="round" opacity="{opacity}"'
        self._marks.append(f'<path d="{dots}" stroke="{color}" {style}/>')
        self._key += [("●", color, label)][: bool(label)]

    def labels(self, x: Floats, y: Floats, texts: Iterable[str], size: float = 9) -> None:
        """Each text beside its point, on the first side where it covers no other, if any."""
        places = self._placed(x, y)
        taken = [(a - 2, a + 2, b - 2, b + 2) for a, b in places]
        for (a, b), text in zip(places, texts, strict=True):
            wide = 0.6 * size * len(text)
            lefts, tops = (a + 3, a - 3 - wide, a - wide / 2), (b - size / 2, b - size - 2, b + 2)
            for left, top in ((left, top) for top in tops for left in lefts):
                box = (left, left + wide, top, top + size)
                inside = 0 < left < self.across - wide and 0 < top < self.up - size
                if inside and not any(_overlap(box, other) for other in taken):
                    taken.append(box)
                    self._marks.append(_text(left, top + 0.85 * size, text, f'font-size="{size}"'))
                    break

    def zero_lines(self, vertical: bool = False) -> None:
        """Mark y = 0, and x = 0 too if asked."""
        self.line([self.x.low, self.x.high], [0, 0], FAINT, width=0.6)
        if vertical:
            self.line([0, 0], [self.y.low, self.y.high], FAINT, width=0.6)

    def image(self, values: Floats, colors: Scale, cmap: str, smooth: bool = True) -> None:
        """Fill the frame, with the first row at the bottom, and add a colour bar."""
        self._marks.append(_picture(colors.fraction(values), cmap, 0, self.across, self.up, smooth))
        left = self.across + 8
        ramp = np.linspace(0, 1, 64)[:, None]
        self._outside.append(_picture(ramp, cmap, left, 10, self.up, True))
        for tick in colors.ticks(max(min(int(self.up / 35), 6), 2)):
            height = self.up * (1 - colors.fraction(tick))
            self._outside.append(_text(left + 14, height + 4, plain_number(tick)))

    def svg(self, title: str) -> str:
        """The markup, with `title` for screen readers."""
        across, up, parts = self.across, self.up, []
        ticks = ""
        for tick in self.x.ticks(max(int(across / 52), 2)):
            at = across * self.x.fraction(tick)
            ticks += f"M{at:.1f} {up:.1f}v4"
            parts.append(_text(at, up + 17, plain_number(tick), 'text-anchor="middle"'))
        for tick in self.y.ticks(max(min(int(up / 32), 7), 2)):
            at = up * (1 - self.y.fraction(tick))
            ticks += f"M0 {at:.1f}h-4"
            parts.append(_text(-6, at + 4, plain_number(tick), 'text-anchor="end"'))
        parts.append(_text(across / 2, up + 35, self.x.label, 'text-anchor="middle"'))
        turned = 'text-anchor="middle" transform="rotate(-90)"'
        parts.append(_text(-up / 2, 11 - _LEFT, self.y.label, turned))
        key = "".join(
            f'<tspan fill="{color}" dx="{10 * bool(n)}">{sign}</tspan> {escape(label)}'
            for n, (sign, color, label) in enumerate(self._key)
        )
        box = f"{-_LEFT} {-_TOP} {self.width} {up + _TOP + _BOTTOM:.0f}"
        return (
            f'<svg viewBox="{box}" role="img" aria-label="{escape(title)}" font-size="11.5">'
            f'<svg width="{across:.1f}" height="{up:.1f}" fill="none">{"".join(self._marks)}</svg>'
            f'<path d="M0 0H{across:.1f}V{up:.1f}H0Z{ticks}" fill="none" stroke="{INK}" '
            f'stroke-width="0.8"/>{"".join(parts + self._outside)}<text y="-8">{key}</text></svg>'
        )

    def _placed(self, x: ArrayLike, y: ArrayLike) -> list[tuple[float, float]]:
        across = self.across * self.x.fraction(x).clip(-10, 10)
        down = self.up * (1 - self.y.fraction(y).clip(-10, 10))
        return list(zip(across.tolist(), down.tolist(), strict=True))

    def _path(self, x: ArrayLike, y: ArrayLike) -> str:
        steps, drawing = [], False
        for a, b in self._placed(x, y):
            if math.isfinite(a + b):
                steps.append(f"{'L' if drawing else 'M'}{a:.1f} {b:.1f}")
            drawing = math.isfinite(a + b)
        return "".join(steps)


def _overlap(one: tuple[float, ...], other: tuple[float, ...]) -> bool:
    return one[0] < other[1] and other[0] < one[1] and one[2] < other[3] and other[2] < one[3]


def _text(x: float | Floats, y: float | Floats, text: str, attributes: str = "") -> str:
    return f'<text x="{x:.1f}" y="{y:.1f}" fill="{INK}" {attributes}>{escape(text)}</text>'


def _picture(
    shades: Floats, cmap: str, left: float, width: float, height: float, smooth: bool
) -> str:
    stream = io.BytesIO()
    imsave(
        stream, matplotlib.colormaps[cmap](shades[::-1], bytes=True), format="png", origin="upper"
    )
    source = f"data:image/png;base64,{base64.b64encode(stream.getvalue()).decode()}"
    style = "" if smooth else ' style="image-rendering:pixelated"'
    size = f'x="{left:.1f}" width="{width:.1f}" height="{height:.1f}" preserveAspectRatio="none"'
    return f'<image {size} href="{source}"{style}/>'
