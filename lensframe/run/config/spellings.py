"""Config values as astronomers have them at hand: pairs of numbers and astropy's objects."""

from numbers import Real
from typing import Any

from lensframe.arguments import is_sky_position
from lensframe.errors import InputError, suggest
from lensframe.options import comma_list


def sky_pair(given: Any) -> Any:
    """RA and Dec in degrees from text, a SkyCoord, or a pair that may have units."""
    if is_sky_position(given):
        from astropy.coordinates import SkyCoord

        position = SkyCoord(given).icrs
        return position.ra.deg, position.dec.deg
    if _is_pair(given):
        return [_in("deg", value) for value in given]
    return comma_list(given)


def positions(given: Any) -> Any:
    """One position or several, each as text, from text, pairs of numbers or SkyCoords."""
    if isinstance(given, str) or _is_pair(given) or getattr(given, "isscalar", False):
        given = [given]
    return [_as_text(item) for item in given] if hasattr(given, "__iter__") else given


def apertures(given: Any) -> Any:
    """Circles as text, from text or from pairs of a position and a radius."""

    def as_text(item: Any) -> Any:
        if not (isinstance(item, list | tuple) and len(item) == 2):
            return item
        place, radius = item
        if getattr(getattr(radius, "unit", None), "physical_type", None) == "length":
            radius = f"{_in('kpc', radius)}kpc"
        elif not isinstance(radius, str):
            radius = f"{_in('arcsec', radius)}arcsec"
        return f"{_as_text(place)},{radius}"

    if isinstance(given, str):
        return [given]
    return [as_text(item) for item in given] if isinstance(given, list | tuple) else given


def hubble_constant(given: Any) -> Any:
    """In km/s/Mpc."""
    return _in("km / (s Mpc)", given)


def cosmology_keys(given: Any) -> dict[str, float]:
    """`h0` and `omega_m` of a flat ΛCDM cosmology of astropy, or of one that it knows by name.

    Massive neutrinos and radiation count as matter. For Planck18 that moves the time-delay distance
    of a lens at z = 0.3 by less than 0.1%.
    """
    from astropy import cosmology

    if isinstance(given, str):
        if given not in cosmology.available:
            known = suggest(given, cosmology.available)
            raise InputError(f"cosmology: astropy has none called '{given}'. {known}")
        given = getattr(cosmology, given)
    if not (isinstance(given, cosmology.LambdaCDM) and given.is_flat):
        raise InputError(
            f"cosmology: {type(given).__name__} is not a flat ΛCDM cosmology, the only kind that "
            "lensframe has. Give an astropy FlatLambdaCDM, or h0 and omega_m."
        )
    return {"h0": float(given.H0.value), "omega_m": round(1 - float(given.Ode0), 12)}


def _is_pair(given: Any) -> bool:
    if isinstance(given, str) or is_sky_position(given) or getattr(given, "ndim", 1) != 1:
        return False
    if not (isinstance(given, list | tuple) or hasattr(given, "ndim")) or len(given) != 2:
        return False
    return all(isinstance(value, Real) or hasattr(value, "unit") for value in given)


def _as_text(position: Any) -> Any:
    """Sky positions are written with their unit, so that no x/y catalogue takes them as arcsec."""
    if is_sky_position(position):
        return "{:.10f}d,{:.10f}d".format(*sky_pair(position))
    if not _is_pair(position):
        return position
    if any(hasattr(value, "unit") for value in position):
        raise ValueError("two angles could be RA, Dec or x, y. Give a SkyCoord, or plain numbers.")
    return ",".join(str(float(value)) for value in position)


def _in(unit: str, value: Any) -> Any:
    """A quantity as a number in this unit; anything else as it is."""
    if not hasattr(value, "to_value"):
        return value
    try:
        return float(value.to_value(unit))
    except (TypeError, ValueError):
        raise ValueError(f"{value} is not one number that can be given in {unit}.") from None
