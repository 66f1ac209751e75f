"""What a term or a mass component may ask of the run while it reads its data."""

from collections.abc import Sequence
from typing import Any, Protocol, runtime_checkable

from numpy.typing import ArrayLike

from lensframe.arrays import Booleans, Floats
from lensframe.cosmology import Distances
from lensframe.data.catalog import Catalog
from lensframe.data.field import Bounds
from lensframe.data.footprint import Footprint
from lensframe.frame import Frame
from lensframe.lens.sources import Sources


@runtime_checkable
class Context(Protocol):
    """Reads a plugin's tables onto the run's tangent plane, clean and with conventions settled.

    A `source` is a path, a table, or `CatalogOptions` that name one. Positions are arcsec.
    Terms are set up in the config's order, those that need a fine grid last; then components.
    A term that asks for `frame`, `place` or `shapes` before there is an answer is set up again,
    on a fresh copy, after the others.
    """

    @property
    def distances(self) -> Distances | None:
        """The lens's cosmological distances; None without a lens redshift."""

    @property
    def frame(self) -> Frame:
        """The run's tangent plane. Unless `center` is given, the first table read defines it."""

    @property
    def has_components(self) -> bool:
        """Whether the lens holds halos or other mass components beside the grid."""

    @property
    def galaxy_bounds(self) -> Bounds | None:
        """Left, right, bottom and top of the galaxies that other terms have read, if any have."""

    @property
    def shapes(self) -> Catalog | None:
        """The first catalogue of ellipticities that another term has read, if one has."""

    @property
    def multiple_images(self) -> tuple[Catalog, ...]:
        """The lists of multiple images that have been read so far."""

    @property
    def sheet_is_fixed(self) -> bool:
        """Whether a term of the fit that was set up earlier fixes the mass sheet."""

    def warn(self, text: str) -> None:
        """Add a warning to every output of the run."""

    def place(self, position: str) -> tuple[float, float]:
        """x and y of 'RA,DEC', in degrees or sexagesimal; or of 'x,y' for an x/y catalogue."""

    def table(
        self, *columns: str, source: Any, optional: Sequence[str] = (), on_field: bool = True
    ) -> Catalog:
        """Positions and these columns. The mask does not apply.

        With `on_field` false, the table may lie anywhere on the sky and keeps a plane of its own.
        """

    def galaxies(self, *columns: str, source: Any = None, optional: Sequence[str] = ()) -> Catalog:
        """The run's catalogue, or another, less what the mask covers. Galaxies define the field."""

    def keep(self, galaxies: Catalog, keep: Booleans, reason: str) -> Catalog:
        """Drop more of the galaxies, and have them counted under this reason."""

    def images(self, source: Any, optional: Sequence[str] = ()) -> Catalog:
        """Multiple images, with the columns system, image, z and perhaps sigma.

        Those `optional` columns that the table has come too, with NaN for a blank.
        """

    def members(self, source: Any) -> Catalog:
        """Cluster galaxies, with the column mag. The mask does not apply."""

    def footprint(self, galaxies: Catalog) -> Footprint:
        """The area that these galaxies cover."""

    def sources(self, galaxies: Catalog, individually: bool = True) -> Sources:
        """Efficiencies from each galaxy's p(z), else its z, else the run's stand-in.

        A probability of cluster membership dilutes them. With `individually` false, every galaxy
        is drawn from the whole population of those that are not members.
        """

    def efficiency(self, z: ArrayLike) -> Floats:
        """The factors from the map to sources at these redshifts; 1 without a lens redshift."""
