"""The data of a result, apart from its methods, so that every module here can take one."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

from lensframe.arguments import in_unit, one_number
from lensframe.arrays import Floats
from lensframe.cosmology import HIGHEST_REDSHIFT, Distances
from lensframe.errors import InputError
from lensframe.frame import Frame
from lensframe.lens.maps import Maps, read_only
from lensframe.lens.report_image import ReportImage
from lensframe.results.frozen import FrozenDict, frozen

Table: TypeAlias = Mapping[str, NDArray[Any]]
Role: TypeAlias = Literal["shear", "images"]

ONE_SIGMA = (0.158655, 0.841345)
"""The quantiles that enclose ±1σ of a Gaussian."""


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Record:
    """Everything that a fit leaves behind. Arrays lie on the grid of `maps`."""

    maps: Maps
    frame: Frame
    distances: Distances | None = None
    """None without a lens redshift: κ then refers to the catalogue's sources."""
    summary: Mapping[str, Any] = field(default_factory=dict)
    config: Mapping[str, Any] = field(default_factory=dict)
    samples: Floats | None = None
    """(draws, ny, nx): draws of κ, whose scatter gives every error."""
    significance: Floats | None = None
    b_mode: Floats | None = None
    tables: Mapping[str, Table] = field(default_factory=dict)
    psi_samples: Floats | None = None
    """(draws, ny, nx): how the grid's ψ in each draw differs from the fit's, less a plane."""
    images: Mapping[str, ReportImage] = field(default_factory=dict)
    """What terms report on pixels of their own."""
    modelled: Self | None = None
    """For a plain grid on an assumed sheet: a second fit with halos, whose sheet is modelled."""

    def __post_init__(self) -> None:
        settled = {
            "summary": frozen(self.summary, "summary"),
            "config": frozen(self.config, "config"),
            "samples": self._on_grid("samples", 3),
            "psi_samples": self._on_grid("psi_samples", 3),
            "images": FrozenDict(self.images),
            "significance": self._on_grid("significance", 2),
            "b_mode": self._on_grid("b_mode", 2),
            "tables": FrozenDict({name: _table(name, t) for name, t in self.tables.items()}),
        }
        for name, value in settled.items():
            object.__setattr__(self, name, value)
        if self.samples is not None and len(self.samples) < 2:
            raise InputError("Errors need at least two samples. Draw more, or pass samples=None.")

    @property
    def converged(self) -> bool:
        """Whether the fit passed its convergence test."""
        return bool(self.summary.get("converged", False))

    @property
    def warnings(self) -> list[str]:
        """What to read before trusting the map."""
        return list(self.summary.get("warnings", ()))

    def _on_grid(self, name: str, dimensions: int) -> Floats | None:
        if (given := getattr(self, name)) is None:
            return None
        if hasattr(given, "unit"):
            given = in_unit(given, "arcsec2" if name == "psi_samples" else "", name)
        array = read_only(given, np.float32 if np.asarray(given).dtype == np.float32 else float)
        if array.ndim != dimensions or array.shape[-2:] != self.maps.kappa.shape:
            raise InputError(
                f"{name} has shape {array.shape}. Give {dimensions} axes that end in the "
                f"grid's {self.maps.kappa.shape}."
            )
        return array

    def __getstate__(self) -> dict[str, Any]:
        """Without what is cached."""
        return {key: value for key, value in vars(self).items() if not key.startswith("_")}

    @cached_property
    def _scatter(self) -> Floats | None:
        if self.samples is None:
            return None
        # Row by row, since a second copy of the samples can be the largest array of a run.
        rows = self.samples.swapaxes(0, 1)
        return read_only([row.std(axis=0, ddof=1, dtype=float) for row in rows])


def kappa_error(record: Record) -> Floats | None:
    """σ(κ) at the grid points."""
    return record._scatter


def tables_of(record: Record, role: Role) -> dict[str, Table]:
    """The tables of galaxy shapes, or those of multiple images, by name.

    A table that declares no role has the one that it is named for, as in release 1.0.
    """
    roles = record.summary.get("table_roles") or {}
    return {name: table for name, table in record.tables.items() if roles.get(name, name) == role}


def table_of(record: Record, role: Role) -> Table | None:
    """All tables of this role as one, with the columns that they share."""
    tables = list(tables_of(record, role).values())
    if len(tables) < 2:
        return tables[0] if tables else None
    shared = [name for name in tables[0] if all(name in table for table in tables)]
    return {name: np.concatenate([table[name] for table in tables]) for name in shared}


def normalisation_assumed(record: Record) -> bool:
    """Whether neither data nor a model of the cluster fix the mass sheet."""
    return bool((record.summary.get("normalisation") or {}).get("assumed", False))


def efficiency_at(record: Record, z: float | None) -> float:
    """The factor from the map to sources at z; None stands for the map's own plane."""
    return 1.0 if z is None else float(efficiencies(record, one_number(z, "", "z")))


def efficiencies(record: Record, z: Any) -> Floats:
    """`efficiency_at` for any number of redshifts."""
    if z is None:
        return np.ones(())
    z = in_unit(z, "", "z")
    if record.distances is None:
        raise InputError(
            f"The map cannot be scaled to sources at z = {z}, since the lens has no redshift. "
            "Fit with --z-lens, or leave z out for the catalogue's own sources."
        )
    if np.any(bad := ~((z > 0) & (z <= HIGHEST_REDSHIFT))):
        raise InputError(
            f"z = {z[bad][0]:g} is no source redshift. Give one in (0, {HIGHEST_REDSHIFT:g}]."
        )
    return np.asarray(record.distances.efficiency(z))


def source_plane(record: Record, z: float | None = None) -> str:
    """In ASCII words, the sources at z, or else those to which the map refers."""
    if z is None and record.distances is None:
        return "the catalogue's sources"
    if z is None and record.distances is not None:
        z = record.distances.z_map
    return "sources with D_ls/D_s = 1" if z is None else f"sources at z = {z:.4g}"


def _table(name: str, columns: Table) -> Table:
    table = FrozenDict({key: _column(f"{name}.{key}", columns[key]) for key in columns})
    lengths = {key: len(column) for key, column in table.items()}
    if len(set(lengths.values())) > 1:
        raise InputError(f"The columns of table '{name}' must be equally long, not {lengths}.")
    return table


def _column(name: str, values: Any) -> NDArray[Any]:
    column = np.asarray(values)
    if column.dtype.kind in "OT" and all(isinstance(item, str) for item in column.flat):
        column = np.array(column.tolist(), str)
    if column.ndim != 1 or column.dtype.kind not in "biufcU":
        raise InputError(
            f"Column {name} holds {column.dtype} in shape {column.shape}. "
            "Give one number, truth value or text a row."
        )
    return read_only(column, column.dtype.newbyteorder("="))
