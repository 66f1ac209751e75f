"""Critical curves and caustics as a DS9 region file."""

from collections.abc import Iterator
from itertools import pairwise

from lensframe.lens.critical import Curve, caustics, critical_curves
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
            lines += [f"{shape} {style}" for shape in _shapes(record, curve)]
    return "\n".join(lines) + "\n"


def _shapes(record: Record, curve: Curve) -> Iterator[str]:
    x, y = curve.points.real, curve.points.imag
    if record.frame.center:
        x, y = record.frame.to_sky(x, y)
    else:
        pixels = field_pixels(record.maps)
        x, y = 1 + (x - pixels.xs[0]) / pixels.size, 1 + (y - pixels.ys[0]) / pixels.size
    vertices = [f"{a:.8f},{b:.8f}" for a, b in zip(x, y, strict=True)]
    if curve.closed and len(vertices) > 3:
        yield f"polygon({','.join(vertices[:-1])})"
    else:
        # DS9 would close a polygon with a side that is no critical curve.
        yield from (f"line({start},{end})" for start, end in pairwise(vertices))
