"""The axes on which a file gives its shapes, and how they lie on the tangent plane."""

import re
from typing import NamedTuple

import numpy as np

from lensframe.arrays import Complexes, Floats, Integers
from lensframe.errors import InputError
from lensframe.frame import Frame
from lensframe.inputs.catalogs.positions import Placed
from lensframe.inputs.catalogs.reading import Reading
from lensframe.inputs.tables.raw import Column
from lensframe.inputs.tables.roles import Roles
from lensframe.inputs.units import ARCSEC_IN

# SExtractor's three position angles, and the usual name of an angle east of north.
_IMAGE_ANGLE = re.compile(r"(?i)theta.*_image$")
_WORLD_ANGLE = re.compile(r"(?i)theta.*_world$")
_SKY_ANGLE = re.compile(r"(?i)theta.*_(j2000|b1950|sky)$")
_POSITION_ANGLE = re.compile(r"(?i)pa\b|pa_|pos")
_ALIGNED = np.radians(2)
"""Axes turned by this much cost the shear a quarter of a per cent."""
_FEWEST_ANGLES = 8
"""So many angles in degrees lie within ±2π by chance less than once in a billion."""


class Axes(NamedTuple):
    """An angle φ in the file lies at quarters × 90° + turn ± φ from +x towards +y."""

    mirrored: bool = False
    quarters: int = 0
    turn: Floats | float | None = None

    @classmethod
    def of_flips(cls, flip_e1: bool, flip_e2: bool) -> "Axes":
        """flip_e1 exchanges west and north, and flip_e2 makes west east."""
        return cls(flip_e1 != flip_e2, 1 if flip_e1 else 2 if flip_e2 else 0)

    def onto_plane(self, values: Complexes, spin: int) -> Complexes:
        """Complex quantities of this spin, from the file's axes to the plane's."""
        values = (values.conj() if self.mirrored else values) * 1j ** (self.quarters * spin % 4)
        return values if self.turn is None else values * np.exp(1j * spin * self.turn)

    def agrees_with(self, other: "Axes") -> bool:
        """Whether both put an ellipse in the same direction."""
        one, two = (np.mean(axes.onto_plane(np.ones(1, complex), 2)) for axes in (self, other))
        return self.mirrored == other.mirrored and abs(np.angle(one / two)) < 2 * _ALIGNED

    def describe(self, on_sky: bool) -> str:
        """The direction in which angles count."""
        ways = ("west", "north", "east", "south") if on_sky else ("+x", "+y", "−x", "−y")
        second = (self.quarters + (-1 if self.mirrored else 1)) % 4
        return f"from {ways[self.quarters]} towards {ways[second]}"


_EAST_OF_NORTH, _NORTH_OF_EAST = Axes.of_flips(True, True), Axes.of_flips(False, True)


def read_angles(column: Column, reading: Reading) -> Floats:
    """The role theta in radians. Without a unit it is in degrees, unless its range denies that."""
    raw, given = reading.raw, reading.options.theta_unit
    angles, unit = raw.numbers(column), given or column.unit
    if not unit:
        used = np.unique(angles[reading.sieve.keep & np.isfinite(angles)])
        # The margin admits 2π rounded upwards.
        unit = "rad" if len(used) >= _FEWEST_ANGLES and np.abs(used).max() < 6.3 else "deg"
        if unit == "rad":
            reading.warn(
                f"'{column.heading or column.name}' stays within ±2π, and is read as radians; "
                "--theta-unit rad confirms that, and --theta-unit deg denies it."
            )
    if unit not in ARCSEC_IN:
        raise InputError(
            f"{raw.name}: '{column.name}' is in '{unit}', no angle. Say what it is in with "
            "--theta-unit deg or --theta-unit rad."
        )
    reading.use("theta", column, unit)
    return angles * (ARCSEC_IN[unit] / ARCSEC_IN["rad"])


def find_axes(reading: Reading, placed: Placed, rows: Integers, trust_pa: bool = False) -> Axes:
    """The axes of the shapes that have been read, which are recorded with them.

    The user's flips say what they are; without any, the name of theta may. `trust_pa` takes a
    column such as `PA` to be east of north.
    """
    options, theta = reading.options, reading.used.get("theta")
    flipped = options.flip_e1 or options.flip_e2
    axes = Axes.of_flips(options.flip_e1, options.flip_e2)
    name = theta.stem if theta else ""
    if theta and theta.heading.lower().startswith("theta"):
        name = theta.heading
    on_sky = "ra" in reading.used or reading.raw.reference is not None
    if not flipped and theta:
        if _SKY_ANGLE.match(name) or (trust_pa and on_sky and _POSITION_ANGLE.match(name)):
            axes = _EAST_OF_NORTH
        elif _WORLD_ANGLE.match(name):
            axes = _NORTH_OF_EAST
        elif _POSITION_ANGLE.match(name):
            reading.warn(
                "theta is counted from +x (west) towards +y (north). If "
                f"'{theta.name}' is east of north, pass both --flip-e1 and --flip-e2."
            )
    meaning, turned = axes.describe(on_sky), axes._replace(turn=placed.turn)
    if on_sky and _IMAGE_ANGLE.match(name):
        if image := _image_beside_sky(reading, placed, rows, axes, flipped):
            meaning, turned = f"on the image's axes, which are {_how_turned(image)}", image
    elif not on_sky and (_SKY_ANGLE.match(name) or _WORLD_ANGLE.match(name)):
        _check_sky_beside_image(reading, placed, rows, flipped)
    elif on_sky and axes == Axes() and {"e1", "theta"} & set(reading.used):
        _note_turned_image(reading, placed, rows)
    for role in ("theta", "e1", "e2", "f1", "f2", "g_flex1", "g_flex2"):
        if entry := reading.columns.get(role):
            entry["convention"] = "; ".join(
                filter(None, [entry["convention"], f"angles {meaning}"])
            )
    return turned


def _image_beside_sky(
    reading: Reading, placed: Placed, rows: Integers, stated: Axes, flipped: bool
) -> Axes | None:
    """The image's axes, where an angle on them stands beside sky positions and they differ."""
    name = reading.used["theta"].name
    image = _image_axes(reading, placed, rows)
    others = [c.name for c in reading.raw.columns if _SKY_ANGLE.match(c.stem)]
    if image is None and others:
        image = _axes_from_sky_angle(reading, rows, others[0])
    if image is None:
        if not flipped:
            reading.warn(
                f"'{name}' counts from the image's x axis, and is used with sky positions. That "
                "is right only if the image has north up and east to the left. Otherwise use "
                f"--columns theta={others[0] if others else 'THETA_J2000'}."
            )
        return None
    if image.agrees_with(stated):
        return None
    if flipped:
        raise InputError(
            f"{reading.raw.name}: '{name}' counts from the x axis of an image that is "
            f"{_how_turned(image)}, which the flips do not describe. Leave them out: the table "
            "itself shows how the image lies."
        )
    reading.warn(
        f"'{name}' counts from the x axis of an image that is {_how_turned(image)}. The angles "
        "have been turned onto the sky."
    )
    return image


def _check_sky_beside_image(
    reading: Reading, placed: Placed, rows: Integers, flipped: bool
) -> None:
    name, image = reading.used["theta"].name, _image_axes(reading, placed, rows)
    if flipped or (image and image.agrees_with(Axes())):
        return
    clash = f"'{name}' is an angle on the sky, but the positions are x and y"
    cure = "Use sky positions, or the angle on the image with --columns theta=THETA_IMAGE."
    if image:
        raise InputError(
            f"{reading.raw.name}: {clash} on an image that is {_how_turned(image)}. {cure}"
        )
    reading.warn(f"{clash}. That is right only if x points west and y north. {cure}")


def _note_turned_image(reading: Reading, placed: Placed, rows: Integers) -> None:
    """Shapes are usually measured on pixels, and the table does not say if they were turned."""
    image = _image_axes(reading, placed, rows)
    if image and not image.agrees_with(Axes(image.mirrored)):
        reading.warn(
            f"the table's x and y are {_how_turned(image)}, and the shapes are taken to refer to "
            "the sky. If they were measured along x and y, use those positions with --columns "
            "x=NAME,y=NAME and --xy-unit ANGLE."
        )


def _how_turned(image: Axes) -> str:
    angle = (np.degrees(np.mean(image.turn or 0.0)) + 180) % 360 - 180
    return f"{'mirrored and ' * image.mirrored}turned by {angle:.1f}° against west and north"


def _image_axes(reading: Reading, placed: Placed, rows: Integers) -> Axes | None:
    """The rotation or reflection from pixels to the sky, if the table has both and one fits."""
    every = max(1, len(rows) // 2000)
    plane, on_sky = (placed.x + 1j * placed.y)[::every], "ra" in reading.used
    roles = Roles(reading.raw, {}, last_resorts=("xwin", "ywin"))
    try:
        first, second = (
            reading.raw.numbers(roles.require(role))[rows[::every]]
            for role in (("x", "y") if on_sky else ("ra", "dec"))
        )
    except InputError:
        return None
    known = np.isfinite(first + second)
    first, second, plane = first[known], second[known], plane[known]
    if len(plane) < 5 or reading.raw.reference:
        return None
    if on_sky:
        pixels, sky = first + 1j * second, plane
    else:
        west, north = Frame.around(first, second).to_plane(first, second)
        pixels, sky = plane, np.nan_to_num(west + 1j * north)
    pixels, sky = pixels - pixels.mean(), sky - sky.mean()
    for mirrored, points in ((False, pixels), (True, pixels.conj())):
        overlap = np.vdot(points, sky)
        # Optical distortion leaves far less than this; separate chips leave far more.
        if abs(overlap) > 0.999 * np.linalg.norm(points) * np.linalg.norm(sky) > 0:
            return Axes(mirrored, 0, float(np.angle(overlap)))
    return None


def _axes_from_sky_angle(reading: Reading, rows: Integers, name: str) -> Axes | None:
    """The image's axes from the same galaxies' angles east of north, both in degrees."""
    raw = reading.raw
    image, sky = (
        np.nan_to_num(np.exp(2j * np.radians(raw.numbers(column)[rows])))
        for column in (reading.used["theta"], raw.column(name, "the angle on the sky"))
    )
    sky = _EAST_OF_NORTH.onto_plane(sky, 2)
    for mirrored, angles in ((False, image), (True, image.conj())):
        if abs(overlap := np.vdot(angles, sky)) > 0.9 * len(rows):
            return Axes(mirrored, 0, float(np.angle(overlap)) / 2)
    return None
