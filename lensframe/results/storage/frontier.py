"""Maps in the convention of the Hubble Frontier Fields lens models: one FITS file each."""

import re
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits

from lensframe.arrays import Floats
from lensframe.cosmology import Distances
from lensframe.errors import InputError
from lensframe.files import atomic, check_writable
from lensframe.lens.sampling import sampled
from lensframe.results.measure.peaks import main_center
from lensframe.results.measure.pixels import Pixels, record_core, record_pixels
from lensframe.results.measure.positions import center_on_plane, radius_in_arcsec
from lensframe.results.record import Record
from lensframe.results.storage.fits_file import description

_REDSHIFTS = (1, 2, 4, 9)
_MOST_PIXELS = 4096
"""A side. The maps then take about 2 GB while they are made."""


def export_pixels(record: Record, center: Any, size: Any, pixel: Any) -> Pixels:
    """The finest pixels of result.fits, but for the middle, side or pixel that is given."""
    usual = record_core(record) or record_pixels(record)
    step = usual.size if pixel is None else radius_in_arcsec(record, pixel)
    middle = usual.xs[[0, -1]].mean(), usual.ys[[0, -1]].mean()
    sides = np.array([np.ptp(usual.xs), np.ptp(usual.ys)])
    if size is not None:
        middle, sides[:] = main_center(record), radius_in_arcsec(record, size)
    if center is not None:
        middle = center_on_plane(record, center)
    counts = np.floor(sides / step + 1e-6) + 1
    if not (counts.min() >= 2 and counts.max() <= _MOST_PIXELS):
        raise InputError(
            f"Pixels of {step:.3g} arcsec make maps of {counts[0]:.0f} × {counts[1]:.0f}; a side "
            f"must have 2 to {_MOST_PIXELS}. Choose another pixel or size."
        )
    xs, ys = (
        at + step * (np.arange(n) - (n - 1) / 2) for at, n in zip(middle, counts, strict=True)
    )
    return Pixels(record.maps, xs, ys)


def export(record: Record, folder: Path, name: str, pixels: Pixels, overwrite: bool) -> list[Path]:
    """Write NAME_kappa.fits and its fellows for D_ls/D_s = 1, all or none. Returns their paths."""
    if (distances := record.distances) is None:
        raise InputError(
            "Frontier Fields maps refer to D_ls/D_s = 1, which needs the lens's redshift. Fit "
            "with --z-lens, or use the maps in result.fits, which refer to the catalogue's sources."
        )
    if not re.fullmatch(r"\w[\w.+-]*", name):
        raise InputError(f"{name!r} cannot begin a file's name. Use letters, digits, _, + and -.")
    maps = _maps(pixels, distances)
    if np.isnan(maps["kappa"][0]).all():
        raise InputError("The maps would lie outside the field. Check their centre.")
    paths = [folder / f"{name}_{ending}.fits" for ending in maps]
    check_writable(paths, overwrite)
    shared = pixels.cards(record.frame) | description(record)
    shared = {
        key: card for key, card in shared.items() if key not in ("ZSOURCE", "SIGCRIT", "NWARN")
    }
    with ExitStack() as pending:
        for path, (data, meaning, unit) in zip(paths, maps.values(), strict=True):
            hdu = fits.PrimaryHDU(data)
            hdu.header.update(shared | {"BTYPE": (meaning, ""), "BUNIT": unit})
            hdu.header["KAPPAREF"] = meaning.partition(" for ")[2] or "sources with D_ls/D_s = 1"
            hdu.writeto(pending.enter_context(atomic(path, overwrite)))
    return paths


def _maps(pixels: Pixels, distances: Distances) -> dict[str, tuple[Floats, str, str]]:
    """By the ending of its file: each map, its meaning and its unit."""
    lens = sampled(pixels.maps, pixels.xs, pixels.ys)
    # The efficiency of a source is its D_ls/D_s over that of the map's plane.
    plane = Distances(distances.z_lens, None, distances.h0, distances.omega_m)
    ratio = 1.0 if distances.z_map is None else float(plane.efficiency(distances.z_map))
    for image in lens.values():
        image /= ratio
    gamma = np.hypot(lens["gamma1"], lens["gamma2"])
    maps = {
        "kappa": (lens["mean_kappa"], "convergence", ""),
        "gamma": (gamma, "modulus of the shear", ""),
        "gamma1": (lens["gamma1"], "shear along x", ""),
        "gamma2": (lens["gamma2"], "shear along x = y", ""),
    }
    for axis, alpha in (("x", lens["alpha1"]), ("y", lens["alpha2"])):
        maps[f"{axis}-arcsec-deflect"] = alpha, f"deflection along {axis}", "arcsec"
        maps[f"{axis}-pixels-deflect"] = alpha / pixels.size, f"deflection along {axis}", "pixel"
    for z in _REDSHIFTS:
        own = float(plane.efficiency(z))
        with np.errstate(divide="ignore"):
            mu = 1 / abs((1 - own * lens["kappa"]) ** 2 - (own * gamma) ** 2)
        maps[f"z{z:02d}-magnif"] = mu, f"absolute magnification for sources at z = {z}", ""
    maps = {key: (data.astype(np.float32), text, unit) for key, (data, text, unit) in maps.items()}
    # In double precision, since time delays are small differences of ψ.
    return maps | {"psi": (lens["psi"], "deflection potential", "arcsec2")}
