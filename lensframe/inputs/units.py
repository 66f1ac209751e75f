"""The units of angles, as files spell them."""

import math
import re

PIXEL = "pixel"
_SPELLINGS = {
    "deg": ("deg", "degs", "degree", "degrees", "°", "d"),
    "hour": ("hour", "hours", "hourangle", "hr", "hrs", "h"),
    "rad": ("rad", "radian", "radians"),
    "arcmin": ("arcmin", "arcmins", "arcminute", "arcminutes", "amin", "'", "′"),
    "arcsec": ("arcsec", "arcsecs", "arcsecond", "arcseconds", "asec", '"', "''", "″"),
    "mas": ("mas",),
    PIXEL: ("pixel", "pixels", "pix", "px", "image"),
    "": ("", "-", "--", "---", "j2000", "icrs", "fk5", "hms", "dms", "h:m:s", "d:m:s"),
}
_UNITS = {spelling: unit for unit, spellings in _SPELLINGS.items() for spelling in spellings}
ARCSEC_IN = {
    "deg": 3600.0,
    "hour": 54000.0,
    "rad": 648000 / math.pi,
    "arcmin": 60.0,
    "arcsec": 1.0,
    "mas": 1e-3,
}


def standard_unit(text: str) -> str:
    """A key of `ARCSEC_IN`, `PIXEL`, '' for no unit, or else the text itself."""
    tidy = text.strip().strip("()[]").strip().lower()
    if tidy not in _UNITS:
        tidy = re.sub(r"j2000(\.0)?|icrs|fk5|decimal|[hd]+:m+:s[s.]*", "", tidy).strip(' ,;"')
    return _UNITS.get(tidy, text.strip())


def split_unit(name: str) -> tuple[str, str]:
    """A heading's stem and unit, from 'x (arcsec)', 'x[deg]', 'x/arcmin', 'x_pix' or 'RAdeg'."""
    if match := re.fullmatch(r"(.+?)\s*[(\[]((?:1/|[^\d()\[\]])[^()\[\]]*)[)\]]", name):
        return match[1], standard_unit(match[2])
    match = re.fullmatch(r"(.+)[_/ ](\w{2,})", name) or re.fullmatch(r"(?i)(ra|dec?)(deg)", name)
    if match and (unit := _UNITS.get(match[2].lower())):
        # A_IMAGE and THETA_IMAGE are SExtractor's raw moments, not the roles a and theta.
        if match[2].lower() == "image" and match[1].lower() not in ("x", "y", "xwin", "ywin"):
            return name, ""
        return match[1], unit
    return name, ""
