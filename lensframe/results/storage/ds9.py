"""Critical curves, caustics and contours as DS9 region files."""

from collections.abc import Iterator
from itertools import pairwise

from lensframe.arrays import Complexes
from lensframe.lens.critical import caustics, critical_curves
from lensframe.results.findings import SIGNATURE, caveats
from lensframe.results.measure.contours import (
    contour_lines,
    mass_contours,
    mass_levels,
    significance_levels,
)
from lensframe.results.measure.pixels import field_pixels
from lensframe.results.record import Record, efficiency_at, source_plane


def critical_regions(record: Record, z: float | None) -> str | None:
    """None for a lens that is not critical. Without a sky, positions are result.fits's pixels."""
    efficiency = efficiency_at(record, z)
    curves = critical_curves(record.maps, efficiency)
    if not curves:
        return None
    lines = [
        "# Region file format: DS9 version 4.1",
        f"# Critical curves (red) and caustics (yellow) for {source_plane(record, z)}",
        "icrs" if record.frame.center else "image",
    ]
    for tag, color, family in (
        ("critical", "red", curves),
        ("caustic", "yellow", caustics(record.maps, efficiency)),
    ):
        for curve in family:
            style = f"# color={color} tag={{{tag}}} tag={{{curve.kind}}}"
            lines += [f"{shape} {style}" for shape in _shapes(record, curve.points)]
    return "\n".join(lines) + "\n"


def contour_regions(record: Record, name: str) -> str | None:
    """The contours of "kappa" or "significance" that the figures show, tagged with their levels."""
    if name == "kappa":
        subject, color = f"kappa for {source_plane(record)}", "cyan"
        lines = mass_contours(record, mass_levels(record))
    elif (values := record.significance) is not None:
        subject, color = "S/N", "green"
        lines = contour_lines(record.maps, values, significance_levels(values))
    else:
        return None
    shapes = [
        f"{shape} # color={color} tag={{{name}}} tag={{{name} {line.level:g}}}"
        for line in lines
        for shape in _shapes(record, line.points)
    ]
    header = [
        "# Region file format: DS9 version 4.1",
        " ".join([f"# {SIGNATURE}. Contours of {subject}.", *caveats(record)]),
        "icrs" if record.frame.center else "image",
    ]
    return "\n".join(header + shapes) + "\n" if shapes else None


def _shapes(record: Record, points: Complexes) -> Iterator[str]:
    x, y = points.real, points.imag
    if record.frame.center:
        x, y = record.frame.to_sky(x, y)
    else:
        pixels = field_pixels(record.maps)
        x, y = 1 + (x - pixels.xs[0]) / pixels.size, 1 + (y - pixels.ys[0]) / pixels.size
    vertices = [f"{a:.8f},{b:.8f}" for a, b in zip(x, y, strict=True)]
    if points[0] == points[-1] and len(vertices) > 3:
        yield f"polygon({','.join(vertices[:-1])})"
    else:
        # DS9 would close a polygon with a side that is no part of the curve.
        yield from (f"line({start},{end})" for start, end in pairwise(vertices))
