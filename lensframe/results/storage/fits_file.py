"""result.fits: images for any FITS viewer, then the fit's own arrays for `Result.load`."""

import warnings
from collections.abc import Callable, Iterator, Mapping
from dataclasses import asdict
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits

from lensframe.cosmology import Distances
from lensframe.errors import InputError
from lensframe.frame import Frame
from lensframe.lens.report_image import ReportImage
from lensframe.results.measure.pixels import Pixels, image_cards, record_core, record_pixels
from lensframe.results.record import Record, kappa_error, normalisation_assumed, source_plane
from lensframe.results.storage import fits_tables
from lensframe.results.storage.fits_lens import lens_arrays, read_lens

FORMAT_VERSION = 2
_MODELLED = "MODELLED_"
"""In front of the extensions of the second fit."""


def write_fits(record: Record, path: Path) -> None:
    """Write the whole record, in the newest format."""
    pixels = record_pixels(record)
    primary = fits.PrimaryHDU(pixels.image("kappa"))
    hdus = fits.HDUList([primary, *_images(record, pixels), *_own_extensions(record, "")])
    primary.header.update(pixels.cards(record.frame) | description(record))
    primary.header["LFFORMAT"] = FORMAT_VERSION, "version of the lensframe file format"
    primary.header["NEXTEND"] = len(hdus) - 1, "number of extensions"
    # Every card here was checked when it was made. A second check takes longer than the writing.
    hdus.writeto(path, output_verify="ignore")


def read_fits(path: Path, build: Callable[..., Any] = Record) -> dict[str, Any]:
    """The fields of the `Record` that was written. `build` makes the second fit from its own."""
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
            return _fields(hdus, "", build)
    except InputError:
        raise
    except PermissionError:
        raise InputError(f"Cannot read {path}: permission denied.") from None
    except (OSError, EOFError, LookupError, TypeError, ValueError, fits.VerifyError) as error:
        raise InputError(
            f"{path} is truncated, damaged or not a FITS file ({error}). Name a result.fits that "
            "lensframe wrote, or repeat the run from its config.toml."
        ) from error


def description(record: Record) -> dict[str, tuple[Any, str]]:
    """The header cards that say what the map refers to and how far it can be trusted."""
    cards: dict[str, tuple[Any, str]] = {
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
        # Beside components there are many more pixels, and these images are only for viewing.
        single = maps.components and data.dtype == float and name != "PSI"
        hdu = fits.ImageHDU(data.astype(np.float32) if single else data, name=name)
        hdu.header.update(on.cards(frame), BTYPE=meaning, KAPPAREF=source_plane(record))
        hdu.header["NORMASSM"] = normalisation_assumed(record)
        if unit:
            hdu.header["BUNIT"] = unit
        return hdu

    def optics(prefix: str, on: Pixels) -> Iterator[Any]:
        alpha = on.deflection()
        yield image(f"{prefix}ALPHA1", alpha.real.copy(), "deflection along x", "arcsec", on=on)
        yield image(f"{prefix}ALPHA2", alpha.imag.copy(), "deflection along y", "arcsec", on=on)
        yield image(f"{prefix}MU", on.magnification(), "signed magnification", on=on)
        yield image(f"{prefix}GAMMA1", on.image("gamma1"), "shear along x", on=on)
        yield image(f"{prefix}GAMMA2", on.image("gamma2"), "shear along x = y", on=on)

    if core := record_core(record):
        yield image("CORE", core.image("kappa"), "convergence on finer pixels", on=core)
        if maps.components:
            yield from optics("CORE_", core)
    yield from optics("", pixels)
    yield image("PSI", pixels.image("psi"), "deflection potential", "arcsec2")
    if distances is not None:
        density = pixels.image("kappa") * distances.critical_density
        yield image("DENSITY", density, "surface mass density", "solMass/pc2")
    for name, values, meaning in (
        ("ERROR", kappa_error(record), "standard deviation of kappa"),
        ("SNR", record.significance, "signal-to-noise ratio of kappa"),
        ("BMODE", record.b_mode, "B mode, a null test"),
    ):
        if values is not None:
            yield image(name, pixels.resample(values), meaning)
    observed = pixels.resample(np.where(maps.piece >= 0, maps.observed, np.nan))
    state = np.isfinite(observed).astype(np.uint8) + (observed >= 0.5)
    yield image("MASK", state, "0 outside, 1 bridged, 2 observed")
    if maps.unconstrained is not None:
        marked = pixels.resample(maps.unconstrained.astype(float)) > 0.5
        yield image("UNCONSTRAINED", marked.astype(np.uint8), "1 where no data constrain the map")


def _own_extensions(record: Record, prefix: str) -> Iterator[Any]:
    """What `_fields` reads."""
    arrays, contents = lens_arrays(record)
    yield from (fits.ImageHDU(data, name=prefix + name) for name, data in arrays.items())
    contents |= {"tables": {}, "images": {}, "modelled": record.modelled is not None}
    for name, extension in _extension_names(record.images, f"{prefix}IMAGE_"):
        image = record.images[name]
        hdu = fits.ImageHDU(image.data, name=extension)
        hdu.header.update(image_cards(image, record.frame))
        for key, text in (("BTYPE", image.meaning), ("BUNIT", image.unit)):
            if text:
                hdu.header[key] = fits_tables.escape(text)[:68]
        yield hdu
        yield fits.ImageHDU(np.stack([image.x, image.y]), name=f"XY_{extension}")
        contents["images"][name] = {
            "extension": extension,
            "unit": image.unit,
            "meaning": image.meaning,
        }
    for name, extension in _extension_names(record.tables, f"{prefix}TABLE_"):
        dtypes = {key: column.dtype.str for key, column in record.tables[name].items()}
        contents["tables"][name] = {"extension": extension, "columns": dtypes}
        yield fits_tables.table_hdu(extension, record.tables[name])
    if record.modelled is not None:
        yield from _own_extensions(record.modelled, prefix + _MODELLED)
    yield fits_tables.json_hdu(f"{prefix}SUMMARY", record.summary)
    yield fits_tables.json_hdu(f"{prefix}CONFIG", record.config)
    # Not in the header, whose cards round numbers and cannot hold every name.
    center, distances = record.frame.center, record.distances
    contents["center"] = center and [float(angle) for angle in center]
    contents["distances"] = distances and {
        key: None if value is None else float(value) for key, value in asdict(distances).items()
    }
    yield fits_tables.json_hdu(f"{prefix}CONTENTS", contents)


def _extension_names(named: Mapping[str, Any], prefix: str) -> Iterator[tuple[str, str]]:
    plain = (prefix + name.upper() for name in fits_tables.plain_names(named))
    return zip(named, plain, strict=True)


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


def _fields(hdus: Any, prefix: str, build: Callable[..., Any]) -> dict[str, Any]:
    def array(name: str) -> Any:
        if name not in hdus:
            return None
        data = hdus[name].data
        native = data.astype(data.dtype.newbyteorder("="))
        native.flags.writeable = False
        del hdus[name].data
        return native

    def image(extension: str, unit: str, meaning: str) -> ReportImage:
        x, y = array(f"XY_{extension}")
        return ReportImage(array(extension), x, y, unit, meaning)

    contents = fits_tables.read_json(hdus[f"{prefix}CONTENTS"])
    center, distances = contents["center"], contents["distances"]
    second = contents.get("modelled")
    return {
        **read_lens(lambda name: array(prefix + name), contents),
        "frame": Frame(center and tuple(center)),
        "distances": distances and Distances(**distances),
        "summary": fits_tables.read_json(hdus[f"{prefix}SUMMARY"]),
        "config": fits_tables.read_json(hdus[f"{prefix}CONFIG"]),
        "tables": {
            name: fits_tables.read_table(hdus[entry["extension"]], entry["columns"])
            for name, entry in contents["tables"].items()
        },
        "images": {name: image(**entry) for name, entry in contents.get("images", {}).items()},
        "modelled": build(**_fields(hdus, prefix + _MODELLED, build)) if second else None,
    }
