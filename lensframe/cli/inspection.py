"""The command that shows how a table is read, without a fit."""

from collections.abc import Mapping
from enum import StrEnum
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from lensframe.cli import console
from lensframe.cli.flags import with_config_flags
from lensframe.cli.panels import catalogue
from lensframe.errors import InputError

if TYPE_CHECKING:
    from lensframe.data.catalog import Catalog
    from lensframe.inputs.options import CatalogOptions
    from lensframe.inputs.tables.raw import RawTable

_MOST_NAMES = 60


class Content(StrEnum):
    """What a table lists."""

    galaxies = "galaxies"
    images = "images"
    members = "members"
    distribution = "distribution"


@partial(with_config_flags, panels=catalogue.PANELS)
def inspect(
    file: Annotated[Path, typer.Argument(metavar="FILE", show_default=False)],
    *,
    changes: list[tuple[str, Any]],
    content: Annotated[
        Content | None,
        typer.Option(
            "--as",
            metavar="galaxies|images|members|distribution",
            help="What the table lists. Default: a guess.",
        ),
    ] = None,
) -> None:
    """Show how a table is read: its roles, units, ranges, density and signs. Fits nothing."""
    from lensframe.inputs.catalogs.guessing import guess_content
    from lensframe.inputs.tables.reading import read_table

    if file.suffix.lower() == ".toml":
        raise InputError(f"{file} is a config. Name one of its tables.")
    options, center = _settings(file, changes)
    raw = read_table(file, options, ragged=content in (None, "images"))
    kind = content or guess_content(raw, options)
    if kind != "images" and raw.row_lengths is not None:
        raw = read_table(file, options)
    guessed = "" if content else " (--as chooses otherwise)"
    print(f"{raw.name}: {len(raw)} rows and {len(raw.columns)} columns, read as {kind}{guessed}.")
    try:
        if kind == "distribution":
            _show_distribution(raw, options)
        else:
            _show_catalog(raw, _read(kind, raw, options, center))
    except InputError:
        _show_columns(raw)
        raise


def _settings(
    file: Path, changes: list[tuple[str, Any]]
) -> tuple["CatalogOptions", tuple[float, float] | None]:
    """The table's options and the plane's centre, from the flags of `reconstruct`."""
    from lensframe.inputs.options import CatalogOptions
    from lensframe.run.config.settings import RunConfig, merged, nested

    given: dict[str, Any] = {"file": file}
    center = None
    for key, value in changes:
        option = key.removeprefix("catalog.")
        if option.partition(".")[0] in CatalogOptions.model_fields:
            given = merged(given, nested(option, value))
        elif key == "center":
            center = value
        else:
            console.warn([f"{key} does not change how a table is read, and is not used here."])
    plugins: dict[str, Any] = {"terms": {}, "regularizer": {}, "geometry": {}}
    return CatalogOptions.parse(given), RunConfig.parse({"center": center} | plugins).center


def _read(
    kind: str, raw: "RawTable", options: "CatalogOptions", center: tuple[float, float] | None
) -> "Catalog":
    from lensframe.inputs.catalogs.building import build_catalog
    from lensframe.inputs.catalogs.images import read_images
    from lensframe.inputs.catalogs.members import read_members
    from lensframe.inputs.tables.roles import Roles

    if kind == "images":
        extras = ("delay", "delay_error", "flux", "flux_error")
        return read_images(raw, options, None, center, extras)
    if kind == "members":
        return read_members(raw, options, None, center)
    # Those of a shear fit, so that the same rows are dropped, and any that the user has named.
    named = [role for role in options.columns if role not in ("a", "b", "theta", "e_rms")]
    shapes = ("e1", "e2") if Roles(raw, options.columns).shape_pairs() else ()
    return build_catalog(
        raw, options, shapes, ("e1", "e2", "weight", "sigma", "z", *named), None, center
    )


def _show_catalog(raw: "RawTable", catalog: "Catalog") -> None:
    import numpy as np

    from lensframe.inputs.catalogs.positions import density

    values = {"x": catalog.x, "y": catalog.y, **catalog.values}
    if "ra" in catalog.columns:
        values["ra"], values["dec"] = catalog.frame.to_sky(catalog.x, catalog.y)
    _show_roles(raw, catalog.columns, values, catalog.rows - 1)
    dropped = "".join(f"; {count} dropped: {why}" for why, count in catalog.dropped.items())
    print(f"{len(catalog)} rows are usable{dropped}.")
    width, height = np.ptp(catalog.x) / 60, np.ptp(catalog.y) / 60
    field = f"The field is {width:.3g}′ × {height:.3g}′"
    if center := catalog.frame.center:
        field += f" around RA {center[0]:.5f}, Dec {center[1]:+.5f}"
    per_area = density(catalog.x, catalog.y)
    print(field + (f", with {per_area:.4g} rows per arcmin²." if np.isfinite(per_area) else "."))
    warnings = list(catalog.warnings)
    if "system" in catalog:
        _show_systems(catalog)
    elif "e1" in catalog and "magnitude" not in catalog:
        warnings += _show_signs(catalog)
    elif "magnitude" not in catalog:
        print(
            "No shapes are found. A shear fit needs --columns e1=NAME,e2=NAME, or a, b and theta."
        )
    console.warn(warnings)


def _show_distribution(raw: "RawTable", options: "CatalogOptions") -> None:
    from lensframe.inputs.catalogs.distribution import read_distribution

    found = read_distribution(options.model_copy(update={"file": raw}))
    _show_roles(raw, found.columns, {"z": found.z}, slice(None))
    print(f"{len(found.z)} redshifts have a weighted mean of {found.z @ found.weights:.4g}.")
    console.warn(found.warnings)


def _show_roles(
    raw: "RawTable", columns: Mapping[str, Mapping[str, str]], values: Mapping[str, Any], rows: Any
) -> None:
    by_name = {column.heading or column.name: column for column in raw.columns}
    lines = []
    for role, entry in columns.items():
        shown = values.get(role)
        if shown is None and (column := by_name.get(entry["column"])):
            shown = raw.try_numbers(column)
            shown = None if shown is None else shown[rows]
        lines.append((role, entry["column"], entry["unit"], *_spread(shown), entry["convention"]))
    console.table(("role", "column", "unit", "least", "median", "most", "convention"), lines)
    print("Values are as a fit sees them: calibrated, and with positions in degrees or arcsec.")
    used = {entry["column"] for entry in columns.values()}
    if unused := [name for name in by_name if name not in used]:
        more = f", and {len(unused) - _MOST_NAMES} more" if len(unused) > _MOST_NAMES else ""
        print(f"Other columns: {', '.join(unused[:_MOST_NAMES])}{more}.")


def _show_columns(raw: "RawTable") -> None:
    """What the file holds, for a user who has to name a column."""
    lines = [
        (number, column.name, column.unit, *_spread(raw.try_numbers(column)))
        for number, column in enumerate(raw.columns[: 5 * _MOST_NAMES], 1)
    ]
    console.table(("number", "column", "unit", "least", "median", "most"), lines)


def _spread(values: Any) -> tuple[str, ...]:
    import numpy as np

    if values is None or values.dtype.kind != "f" or not np.isfinite(values).any():
        return "", "", ""
    return tuple(f"{value:.7g}" for value in np.quantile(values[np.isfinite(values)], (0, 0.5, 1)))


def _show_systems(images: "Catalog") -> None:
    import numpy as np

    lines = []
    for name in dict.fromkeys(images["system"].tolist()):
        rows = images["system"] == name
        z = images["z"][rows][0]
        lines.append(
            (name, "unknown" if np.isnan(z) else f"{z:g}", " ".join(images["image"][rows]))
        )
    print(f"{len(images)} images belong to {len(lines)} systems.")
    console.table(("system", "z", "images"), lines)


def _show_signs(galaxies: "Catalog") -> list[str]:
    """Print the strongest mass peak under each choice of signs; return the check's warnings."""
    import numpy as np

    from lensframe.direct.sign_check import FEWEST_GALAXIES, check_signs, peaks_by_flags

    if len(galaxies) < FEWEST_GALAXIES or galaxies.positions_in_doubt:
        print("The signs are not checked: there are too few rows, or their positions are in doubt.")
        return []
    weight = galaxies["weight"] if "weight" in galaxies else np.ones(len(galaxies))
    data = (galaxies.x, galaxies.y, galaxies.epsilon, weight)
    peaks = peaks_by_flags(*data)[0]
    console.table(
        ("signs", "highest mass peak (S/N)", "highest B mode (S/N)"),
        [
            (f"with {flags} switched" if flags else "as given", f"{e_mode:.1f}", f"{b_mode:.1f}")
            for flags, (e_mode, b_mode) in peaks.items()
        ],
    )
    if not (doubts := check_signs(*data)):
        print("The sign check finds nothing against the signs as given.")
    return [f"{galaxies.name}: {text}" for text in doubts]
