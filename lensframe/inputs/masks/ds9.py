"""DS9 region files. `regions` reads each shape; here no line is passed over in silence."""

import re
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from lensframe.arrays import Floats
from lensframe.errors import InputError
from lensframe.frame import Frame
from lensframe.inputs.masks.outlines import Ellipse, Outline, Polygon, Ring
from lensframe.inputs.masks.pixels import equatorial
from lensframe.inputs.text import read_text

PIXEL_SYSTEMS = ("image", "physical")
_SKY_SYSTEMS = ("icrs", "fk5", "j2000", "fk4", "b1950", "galactic", "ecliptic")
_WITHOUT_AREA = ("point", "line", "text", "vector", "ruler", "compass", "projection", "segment")
_PLAIN_SIGNS = str.maketrans("”“″’‘′−–\u00a0", "\"\"\"'''-- ")
_LARGEST = 1e12
"""Beyond any image's pixels, yet its fourth power does not overflow."""
_FORMS = {
    "circle": "circle(x,y,radius)",
    "ellipse": "ellipse(x,y,a,b,angle)",
    "box": "box(x,y,width,height,angle)",
    "annulus": "annulus(x,y,inner,outer)",
    "polygon": "polygon(x1,y1,x2,y2,x3,y3,…)",
}


class Shape(NamedTuple):
    """A region of the `regions` package, with its coordinate system and its sign."""

    region: Any
    system: str
    exclude: bool


def read_shapes(path: Path) -> tuple[list[Shape], list[str]]:
    """The shapes that have an area, and warnings."""
    shapes: list[Shape] = []
    system, exclude_by_default, arealess, unplaced = None, False, [], False
    text = read_text(path)
    for number, code, properties in _statements(text):
        place = f"{path.name}, line {number}"
        match = re.fullmatch(r"([-+!]?)\s*([a-z]\w*)\s*(.*)", code)
        sign, word, rest = match.groups() if match else ("", "", "")
        if word == "global":
            exclude_by_default = _says_exclude(rest, exclude_by_default)
        elif word in PIXEL_SYSTEMS + _SKY_SYSTEMS and not rest:
            system = word
        elif word in _WITHOUT_AREA or rest.startswith("point"):
            arealess.append(number)
        elif word in _FORMS:
            unplaced |= system is None
            exclude = sign in ("-", "!") or _says_exclude(
                properties, exclude_by_default and not sign
            )
            regions = _parse(word, rest, system or "physical", place)
            shapes += [Shape(region, system or "physical", exclude) for region in regions]
        elif word != "composite":
            raise InputError(
                f"{place}: cannot use '{code[:60]}'. A region file may hold the shapes "
                f"{', '.join(_FORMS)}, in the systems {', '.join(PIXEL_SYSTEMS + _SKY_SYSTEMS)}. "
                "Start any other line with #."
            )
    if not shapes:
        commented = re.search(rf"(?im)^\s*#[#\s]*-?({'|'.join(_FORMS)})\(", text)
        cause = "Every shape is commented out: remove the #" if commented else "Draw some"
        raise InputError(f"{path} holds no shape with an area. {cause}, or leave the mask out.")
    notes = []
    if unplaced:
        notes.append(f"{path.name} names no coordinate system; its shapes are read as pixels.")
    if arealess:
        notes.append(
            f"{path.name}: {len(arealess)} points, lines or labels have no area and mask nothing "
            f"(the first is on line {arealess[0]})."
        )
    return shapes, notes


def _statements(text: str) -> Iterator[tuple[int, str, str]]:
    """Line number, code and properties."""
    for number, line in enumerate(text.lower().translate(_PLAIN_SIGNS).split("\n"), 1):
        # DS9 saves the shapes that older versions lack behind a #; these have an area.
        line = re.sub(r"^\s*# (?=-?[eb]?panda\()", "", line)
        if line.lstrip().startswith("#"):
            continue
        unlabelled = re.sub(r"""\{[^}]*\}|=\s*"[^"]*"|=\s*'[^']*'""", "", line)
        for position, statement in enumerate(unlabelled.split(";")):
            code, _, properties = statement.partition("#")
            in_remark = "#" in ";".join(unlabelled.split(";")[:position])
            is_code = "(" in code or code.strip() in PIXEL_SYSTEMS + _SKY_SYSTEMS
            if code.strip() and (is_code or not in_remark):
                yield number, code.strip().rstrip("| "), properties


def _says_exclude(properties: str, default: bool) -> bool:
    match = re.search(r"\binclude\s*=\s*([01])", properties)
    return match[1] == "0" if match else default


def _parse(word: str, rest: str, system: str, place: str) -> list[Any]:
    from regions import Regions

    numbers = re.findall(r"[^\s,()]+", rest)
    if word in ("box", "ellipse") and len(numbers) == 4:
        numbers.append("0")
    count = len(numbers)
    # `regions` ignores surplus numbers, which is what decimal commas look like.
    fits = {"circle": count == 3, "annulus": count >= 4, "polygon": count >= 6 and count % 2 == 0}
    if not fits.get(word, count >= 5 and count % 2 == 1) or not re.fullmatch(
        r"\([^()]*\)|[^()]*", rest
    ):
        raise InputError(
            f"{place}: '{word}{rest[:60]}' is not of the form {_FORMS[word]}. Write one whole "
            "shape a line, with decimal points."
        )
    if odd := [number for number in numbers if not _is_usable(number)]:
        raise InputError(
            f"{place}: '{odd[0][:30]}' in '{word}{rest[:60]}' is no usable position, size or "
            "angle. Mend the line, or start it with #."
        )
    system = "image" if system in PIXEL_SYSTEMS else system
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("error", module="regions")  # its way of skipping a shape
            return list(Regions.parse(f"{system}\n{word}({','.join(numbers)})", format="ds9"))
    except (Warning, ValueError, TypeError, KeyError) as error:
        cure = " If it is on the sky, put the line fk5 above it." if system == "image" else ""
        raise InputError(f"{place}: cannot read '{word}{rest[:60]}' ({error}).{cure}") from None


def _is_usable(number: str) -> bool:
    """`regions` takes nan, inf and 1e300, and such a shape would silently hold nothing."""
    try:
        return abs(float(number.rstrip("\"'dripmsh"))) < _LARGEST
    except ValueError:  # sexagesimal, or no number at all: `regions` judges it
        return "n" not in number


def in_pixels(region: Any) -> Outline:
    """A pixel region in DS9's pixels, which count from 1 where `regions` counts from 0."""
    if hasattr(region, "vertices"):
        return Polygon(region.vertices.x + 1.0, region.vertices.y + 1.0)
    return _figure(region, region.center.x + 1.0, region.center.y + 1.0)


def on_plane(region: Any, frame: Frame) -> Outline:
    """A sky region in arcsec on the tangent plane."""
    from astropy.coordinates import SkyCoord

    if hasattr(region, "vertices"):
        return Polygon(*frame.to_plane(*equatorial(region.vertices)))
    center = region.center
    local = Frame((center.data.lon.deg, center.data.lat.deg))

    def move(west: Floats, north: Floats) -> tuple[Floats, Floats]:
        longitude, latitude = local.to_sky(west, north)
        if center.frame.name not in ("icrs", "fk5"):
            sky = SkyCoord(longitude, latitude, unit="deg", frame=center.frame.name)
            longitude, latitude = equatorial(sky)
        return frame.to_plane(longitude, latitude)

    return _figure(region, 0.0, 0.0).mapped(move)


def _figure(region: Any, x: float, y: float) -> Outline:
    """The region around (x, y), in pixels or arcsec. Its angle runs from +x (west) to +y."""
    kind = Polygon if type(region).__name__.startswith("Rectangle") else Ellipse
    angle = float(region.angle.to_value("rad")) if hasattr(region, "angle") else 0.0

    def length(name: str) -> float:
        value = getattr(region, name)
        return float(value.to_value("arcsec") if hasattr(value, "unit") else value)

    def figure(prefix: str) -> Polygon | Ellipse:
        if hasattr(region, f"{prefix}radius"):
            diameter = 2 * length(f"{prefix}radius")
            return Ellipse.box(x, y, diameter, diameter, 0.0)
        return kind.box(x, y, length(f"{prefix}width"), length(f"{prefix}height"), angle)

    if "Annulus" in type(region).__name__:
        return Ring(figure("outer_"), figure("inner_"))
    return figure("")
