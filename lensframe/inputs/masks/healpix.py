"""Masks that are HEALPix or HealSparse maps. `hpgeom` finds the pixels; `healsparse` reads its own.

A survey's map can be far larger than the memory, so only the pixels asked for are looked up.
healpy's reader is no help there: it expands a partial map to the whole sky.
"""

from abc import ABC, abstractmethod
from functools import cached_property
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from lensframe.arrays import Booleans, Floats, Integers
from lensframe.errors import InputError, suggest
from lensframe.files import expanded
from lensframe.frame import Frame
from lensframe.inputs.limits import require_room
from lensframe.inputs.masks import bits
from lensframe.inputs.masks.options import MaskOptions
from lensframe.inputs.masks.pixels import require_sky
from lensframe.inputs.tables.containers import choose, reading
from lensframe.memory import require_memory

_UNSEEN = -1.6375e30
"""HEALPix's value for a pixel without data."""
_SYSTEMS = {
    **dict.fromkeys(("C", "Q", "CELESTIAL", "EQUATORIAL", "ICRS"), "icrs"),
    **dict.fromkeys(("G", "GALACTIC"), "galactic"),
    **dict.fromkeys(("E", "ECLIPTIC"), "barycentricmeanecliptic"),
}


class SkyMap(ABC):
    """A map on the sphere. A pixel that it leaves out, or gives no value, counts as 0."""

    def __init__(self, path: Path, header: Any, options: MaskOptions, frame: Frame) -> None:
        require_sky(frame, path)
        if options.wcs is not None or options.extent is not None:
            raise InputError(f"{path} has its own place on the sky. Leave wcs and extent out.")
        system = str(header.get("COORDSYS", "")).strip().upper() or "C"
        if system not in _SYSTEMS:
            raise InputError(f"{path} has COORDSYS = '{system}'. Set it to C, G or E.")
        self.path, self.frame, self._system = expanded(path), frame, _SYSTEMS[system]
        self._column, self._marks_observed = options.column, options.polarity == "observed"
        self._bits = None
        if options.bits is not None:
            self._bits = bits.combined(options.bits, bits.named_planes(header), path)
        other = "masked" if self._marks_observed else "observed"
        self.advice = (
            f"If it marks the {other} ground, give --mask-polarity {other}. "
            f"If it holds flags, {bits.CHOOSE}."
        )

    def observed(self, x: Floats, y: Floats) -> Booleans:
        """For finite positions in arcsec on the tangent plane."""
        marked, values, _ = self._look_up(x, y)
        return marked if self._marks_observed else ~marked & np.isfinite(values)

    def spans(self, x: Floats, y: Floats) -> Booleans:
        """Which positions the map says anything about: all."""
        return np.ones(len(x), bool)

    def doubts(self, x: Floats, y: Floats) -> list[str]:
        """A warning if these galaxies show that the map tells 0 from no value."""
        _, values, unset = self._look_up(x, y)
        if self._marks_observed or not unset.any() or not (values[~unset] == 0).any():
            return []
        return [
            f"{self.path.name}: {unset.sum()} galaxies lie in pixels without a value, and are "
            "kept. If those pixels are outside the survey, give them a non-zero value."
        ]

    def _look_up(self, x: Floats, y: Floats) -> tuple[Booleans, Any, Booleans]:
        """Whether each position is marked, its value, and whether the map gives it none."""
        longitude, latitude = self.frame.to_sky(x, y)
        if self._system != "icrs":
            from astropy.coordinates import SkyCoord

            sky = SkyCoord(longitude, latitude, unit="deg").transform_to(self._system).spherical
            longitude, latitude = sky.lon.deg, sky.lat.deg
        with reading(self.path, "a HEALPix or HealSparse map"):
            values, unset = self._values(longitude, latitude)
        if values.ndim == 2:  # a wide mask: rows of bytes, the lowest bits first
            width = values.shape[1]
            chosen = (-1 if self._bits is None else self._bits) % 256**width
            marked = (values & np.frombuffer(chosen.to_bytes(width, "little"), "u1")).any(axis=1)
            return marked, values.any(axis=1), unset
        values = np.where(unset, np.zeros((), values.dtype), values)
        return bits.marked(values, self._bits, self.path), values, unset

    @abstractmethod
    def _values(self, longitude: Floats, latitude: Floats) -> tuple[Any, Booleans]:
        """The stored values at these degrees, and which of them stand for none."""

    def _chosen_column(self, names: list[str]) -> str:
        wanted = self._column or names[0]
        for name in names:
            if name.lower() == wanted.lower():
                return name
        raise InputError(f"mask.column: {self.path} has no '{wanted}'. {suggest(wanted, names)}")

    def __getstate__(self) -> dict[str, Any]:
        """What was read stays behind: it may be a whole file."""
        return {key: value for key, value in vars(self).items() if key != "_read"}


class HealpixMap(SkyMap):
    """A FITS table of all pixels in order (IMPLICIT), or of some with their numbers (EXPLICIT)."""

    def __init__(
        self, path: Path, index: int, header: Any, options: MaskOptions, frame: Frame
    ) -> None:
        _require("hpgeom", path)
        super().__init__(path, header, options, frame)
        ordering, scheme, extent = (
            str(header.get(key, "")).strip().upper() for key in ("ORDERING", "INDXSCHM", "OBJECT")
        )
        if ordering not in ("RING", "NESTED", "NEST") or "NSIDE" not in header:
            raise InputError(
                f"{path} needs the cards NSIDE and ORDERING, as RING or NESTED. Add them or, if it "
                "is a multi-order map (MOC), convert it to one resolution."
            )
        self._index, self._nested, self._nside = index, ordering != "RING", header["NSIDE"]
        self._partial = scheme == "EXPLICIT" or (not scheme and extent == "PARTIAL")
        self._bad = header.get("BAD_DATA", _UNSEEN)

    @cached_property
    def _read(self) -> tuple[Any, Integers | None]:
        """The values in rows, mapped from the file; and for a partial map its sorted pixels."""
        from astropy.io import fits

        with fits.open(self.path) as hdus:
            table = hdus[self._index].data
            values = table[self._chosen_column(table.names[self._partial :])]
            if self._partial:
                require_memory(32 * values.size, f"The mask {self.path}", "Cut it to the field.")
                pixels = table.field(0).ravel().astype(np.int64)
                order = np.argsort(pixels)
                return values.ravel()[order], pixels[order]
        if values.size != 12 * int(self._nside) ** 2:
            raise InputError(
                f"{self.path} has {values.size} pixels, and NSIDE = {self._nside} asks for "
                f"{12 * int(self._nside) ** 2}. A partial map needs INDXSCHM = 'EXPLICIT'."
            )
        return values.reshape(len(values), -1), None

    def _values(self, longitude: Floats, latitude: Floats) -> tuple[Any, Booleans]:
        from hpgeom import angle_to_pixel

        wanted = angle_to_pixel(int(self._nside), longitude, latitude, nest=self._nested)
        stored, pixels = self._read
        if pixels is None:
            values, listed = stored[np.divmod(wanted, stored.shape[1])], np.ones(len(wanted), bool)
        elif not len(pixels):
            return np.zeros(len(wanted)), np.ones(len(wanted), bool)
        else:
            place = np.searchsorted(pixels, wanted).clip(max=len(pixels) - 1)
            values, listed = stored[place], pixels[place] == wanted
        return values, ~listed | np.isclose(values, float(self._bad), rtol=1e-6, atol=0)


class HealSparseMap(SkyMap):
    """Only the coarse coverage pixels that positions fall in are read."""

    _read: tuple[set[int], Any] = (set(), None)

    def __init__(self, path: Path, header: Any, options: MaskOptions, frame: Frame) -> None:
        _require("healsparse", path)
        super().__init__(path, header, options, frame)

    def _values(self, longitude: Floats, latitude: Floats) -> tuple[Any, Booleans]:
        import healsparse
        from hpgeom import angle_to_pixel

        coverage = healsparse.HealSparseCoverage.read(str(self.path))
        coarse = np.unique(angle_to_pixel(coverage.nside_coverage, longitude, latitude))
        needed = set(coarse[coverage.coverage_mask[coarse]].tolist())
        if not needed:
            return np.zeros(len(longitude), bool), np.ones(len(longitude), bool)
        if not needed <= self._read[0]:
            least = len(needed) * coverage.nfine_per_cov  # at a byte a pixel
            require_memory(least, f"The mask {self.path}", "Degrade it, or cut the field.")
            self._read = needed, healsparse.HealSparseMap.read(str(self.path), pixels=[*needed])
        sparse = self._read[1]
        values = np.asarray(sparse.get_values_pos(longitude, latitude))
        if sparse.is_rec_array:
            others = [name for name in values.dtype.names or () if name != sparse.primary]
            values = values[self._chosen_column([sparse.primary, *others])]
        return values, ~np.asarray(sparse.get_values_pos(longitude, latitude, valid_mask=True))


def read_sky_map(path: Path, options: MaskOptions, frame: Frame) -> SkyMap | None:
    """The map in a FITS file; None if the file, or the chosen HDU, is an ordinary image."""
    from astropy.io import fits

    require_room(path, 2, "Unpack it first.", mapped=True)
    with reading(path, "FITS"), fits.open(expanded(path)) as hdus:
        headers = [part.header for part in hdus]
        kinds = [str(header.get("PIXTYPE", "")).strip().upper() for header in headers]
        if "HEALSPARSE" in kinds[1:2]:
            return HealSparseMap(path, headers[1], options, frame)
        maps = {
            index: part.name
            for index, part in enumerate(hdus)
            if not part.is_image and (kinds[index] == "HEALPIX" or "NSIDE" in part.header)
        }
        has_image = any(part.is_image and part.shape for part in hdus)
        names = {*maps, *(name.lower() for name in maps.values())}
        asked = options.hdu.lower() if isinstance(options.hdu, str) else options.hdu
        if not maps or (has_image and asked not in names):
            return None
        index = choose(maps, options.hdu, path, "HEALPix map")
        return HealpixMap(path, index, headers[index], options, frame)


def _require(package: str, path: Path) -> None:
    try:
        import_module(package)
    except ImportError as error:
        raise InputError(
            f"{path} is a HEALPix or HealSparse map, which needs the package {package}. "
            "Run: pip install 'lensframe[healpix]'"
        ) from error
