"""result.fits: images for any FITS viewer, then the fit's own arrays for `Result.load`."""

import warnings
from collections.abc import Iterator
from dataclasses import asdict
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits

from lensframe.cosmology import Distances
from lensframe.errors import InputError
from lensframe.frame import Frame
from lensframe.lens.maps import FIELDS, Maps
from lensframe.results.measure.pixels import Pixels, core_pixels, field_pixels
from lensframe.results.record import Record, kappa_error, normalisation_assumed, source_plane
from lensframe.results.storage import fits_tables

FORMAT_VERSION = 1
OPTIONAL_ARRAYS = {"samples": "SAMPLES", "significance": "GRID_SNR", "b_mode": "GRID_BMODE"}


def write_fits(record: Record, path: Path) -> None:
    pixels = field_pixels(record.maps)
    primary = fits.PrimaryHDU(pixels.resample(record.maps.kappa))
    hdus = fits.HDUList([primary, *_images(record, pixels), *_own_arrays(record), *_text(record)])
    primary.header.update(pixels.cards(record.frame) | _description(record))
    primary.header["NEXTEND"] = len(hdus) - 1, "number of extensions"
    hdus.writeto(path)


def read_fits(path: Path) -> dict[str, Any]:
    """The fields of the `Record` that was written."""
    if not path.is_file():
        raise InputError(f"There is no file {path}. Name a result.fits, or the folder it is in.")
    try:
        # astropy only warns of a short file; `_check` turns that into an error.
        with (
            warnings.catch_warnings(action="ignore"),
            path.open("rb") as stream,
            fits.open(stream, memmap=False) as hdus,
        ):
            _check(hdus, path)
            return _fields(hdus)
    except InputError:
        raise
    except PermissionError:
        raise InputError(f"Cannot read {path}: permission denied.") from None
    except (OSError, EOFError, LookupError, TypeError, ValueError, fits.VerifyError) as error:
        raise InputError(
            f"{path} is truncated, damaged or not a FITS file ({error}). Name a result.fits that "
            "lensframe wrote, or repeat the run from its config.toml."
        ) from error


def _description(record: Record) -> dict[str, tuple[Any, str]]:
    cards: dict[str, tuple[Any, str]] = {
        "LFFORMAT": (FORMAT_VERSION, "version of the lensframe file format"),
        "CREATOR": (f"lensframe {version('lensframe')}", ""),
        "BTYPE": ("convergence", "kappa; NaN outside the field"),
        "KAPPAREF": (source_plane(record), "the plane of kappa"),
        "CONVERGD": (record.converged, "the fit converged"),
        "NORMASSM": (normalisation_assumed(record), "the mass sheet is assumed, not measured"),
        "NWARN": (len(record.warnings), "number of warnings in extension SUMMARY"),
    }
    if regularizer := record.summary.get("regularizer"):
        cards["REGULARZ"] = fits_tables.escape(str(regularizer))[:68], ""
    if distances := record.distances:
        cards["ZLENS"] = distances.z_lens, "redshift of the lens"
        if distances.z_map is not None:
            cards["ZSOURCE"] = distances.z_map, "source redshift to which kappa refers"
        cards["H0"] = distances.h0, "[km/s/Mpc]"
        cards["OMEGAM"] = distances.omega_m, "flat Lambda-CDM"
        cards["SIGCRIT"] = distances.critical_density, "[solMass/pc2] density at kappa = 1"
    return cards


def _images(record: Record, pixels: Pixels) -> Iterator[Any]:
    maps, frame, distances = record.maps, record.frame, record.distances

    def image(name: str, data: Any, meaning: str, unit: str = "", *, on: Pixels = pixels) -> Any:
        hdu = fits.ImageHDU(data, name=name)
        hdu.header.update(on.cards(frame), BTYPE=meaning, KAPPAREF=source_plane(record))
        hdu.header["NORMASSM"] = normalisation_assumed(record)
        if unit:
            hdu.header["BUNIT"] = unit
        return hdu

    if core := core_pixels(maps):
        yield image("CORE", core.resample(maps.kappa), "convergence at the finest cell", on=core)
    alpha = pixels.deflection()
    yield image("ALPHA1", alpha.real.copy(), "deflection along x", "arcsec")
    yield image("ALPHA2", alpha.imag.copy(), "deflection along y", "arcsec")
    yield image("MU", pixels.magnification(), "signed magnification")
    density = None if distances is None else maps.kappa * distances.critical_density
    for name, values, *description in (
        ("GAMMA1", maps.gamma1, "shear along x"),
        ("GAMMA2", maps.gamma2, "shear along x = y"),
        ("PSI", maps.psi, "deflection potential", "arcsec2"),
        ("DENSITY", density, "surface mass density", "solMass/pc2"),
        ("ERROR", kappa_error(record), "standard deviation of kappa"),
        ("SNR", record.significance, "signal-to-noise ratio of kappa"),
        ("BMODE", record.b_mode, "B mode, a null test"),
    ):
        if values is not None:
            meaning, *unit = description
            yield image(name, pixels.resample(values), meaning, *unit)
    observed = pixels.resample(np.where(maps.piece >= 0, maps.observed, np.nan))
    state = np.isfinite(observed).astype(np.uint8) + (observed >= 0.5)
    yield image("MASK", state, "0 outside, 1 bridged, 2 observed")


def _own_arrays(record: Record) -> Iterator[Any]:
    maps = record.maps
    arrays = {
        "GRID_X": maps.xs,
        "GRID_Y": maps.ys,
        "GRID_FIELDS": np.stack([getattr(maps, name) for name in FIELDS]),
        "GRID_PIECE": maps.piece,
        "GRID_OBSERVED": maps.observed.astype(np.uint8),
        **{name: getattr(record, field) for field, name in OPTIONAL_ARRAYS.items()},
    }
    return (fits.ImageHDU(data, name=name) for name, data in arrays.items() if data is not None)


def _text(record: Record) -> Iterator[Any]:
    tables = {}
    for name, plain in zip(record.tables, fits_tables.plain_names(record.tables), strict=True):
        table, extension = record.tables[name], f"TABLE_{plain.upper()}"
        dtypes = {key: column.dtype.str for key, column in table.items()}
        tables[name] = {"extension": extension, "columns": dtypes}
        yield fits_tables.table_hdu(extension, table)
    yield fits_tables.json_hdu("SUMMARY", record.summary)
    yield fits_tables.json_hdu("CONFIG", record.config)
    # Not in the header, whose cards round numbers and cannot hold every name.
    center, distances = record.frame.center, record.distances
    contents = {
        "center": center and [float(angle) for angle in center],
        "distances": distances
        and {key: None if v is None else float(v) for key, v in asdict(distances).items()},
        "arrays": [field for field in OPTIONAL_ARRAYS if getattr(record, field) is not None],
        "tables": tables,
    }
    yield fits_tables.json_hdu("CONTENTS", contents)


def _check(hdus: Any, path: Path) -> None:
    found = hdus[0].header.get("LFFORMAT")
    if not isinstance(found, int) or found < 1:
        raise InputError(
            f"{path} is not a lensframe result: its header has no format version (LFFORMAT). "
            "Name the result.fits of a run."
        )
    if found > FORMAT_VERSION:
        raise InputError(
            f"{path} has format {found}, and this lensframe reads up to {FORMAT_VERSION}. "
            "Upgrade lensframe."
        )
    if len(hdus) - 1 < (expected := hdus[0].header["NEXTEND"]):
        raise InputError(
            f"{path} is truncated: it holds {len(hdus) - 1} of {expected} extensions. "
            "Copy it again, or repeat the run from its config.toml."
        )


def _fields(hdus: Any) -> dict[str, Any]:
    def array(name: str) -> Any:
        data = hdus[name].data
        native = data.astype(data.dtype.newbyteorder("="))
        native.flags.writeable = False
        del hdus[name].data
        return native

    contents = fits_tables.read_json(hdus["CONTENTS"])
    center, distances = contents["center"], contents["distances"]
    maps = Maps(
        xs=array("GRID_X"),
        ys=array("GRID_Y"),
        piece=array("GRID_PIECE"),
        observed=array("GRID_OBSERVED"),
        **dict(zip(FIELDS, array("GRID_FIELDS"), strict=True)),
    )
    return {
        "maps": maps,
        "frame": Frame(center and tuple(center)),
        "distances": distances and Distances(**distances),
        "summary": fits_tables.read_json(hdus["SUMMARY"]),
        "config": fits_tables.read_json(hdus["CONFIG"]),
        "tables": {
            name: fits_tables.read_table(hdus[entry["extension"]], entry["columns"])
            for name, entry in contents["tables"].items()
        },
        **{field: array(OPTIONAL_ARRAYS[field]) for field in contents["arrays"]},
    }
