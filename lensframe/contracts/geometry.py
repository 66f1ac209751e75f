"""The contract of a grid."""

from abc import abstractmethod
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from lensframe.arrays import Booleans, Floats, Integers, Sparse
from lensframe.contracts.plugin import Plugin
from lensframe.data.field import DataField
from lensframe.frame import Frame
from lensframe.linalg.sparse import scaled_rows

# Explicit diffusion is stable up to 1/4; this much also damps the checkerboard mode.
_DIFFUSION_STEP = 1 / 6


class Geometry(Plugin):
    """The unknowns ψ, the nodes where κ and γ live, and the operators between them.

    Lengths are arcsec. Operators are exact for a quadratic ψ. Most geometries
    are simplest as a `GridGeometry`, which derives all of this from two axes.
    """

    x: Floats
    """The positions of the nodes."""
    y: Floats
    area: Floats
    """The area that each node stands for."""
    piece: Integers
    """The connected piece of each node, counted from 0."""
    observed: Booleans
    """False at nodes that only bridge a hole."""
    psi_x: Floats
    """The positions of the unknowns: the nodes and the boundary points around them."""
    psi_y: Floats
    psi_piece: Integers
    """The piece of each unknown. Pieces share none."""
    axes: tuple[Floats, Floats]
    """The increasing x and y values on which the result is stored."""
    crops: bool = False
    """Whether it leaves galaxies out on purpose. Otherwise the checker calls that a fault."""
    frame: Frame = Frame()
    """Ties the plane to the sky. The run sets it."""

    @abstractmethod
    def setup(self, field: DataField) -> None:
        """Lay the grid over the field. Called once, on a copy of the object."""

    @abstractmethod
    def contains(self, x: Floats, y: Floats) -> Booleans:
        """Which positions lie on the grid, its edge included."""

    @abstractmethod
    def interpolation(self, x: Floats, y: Floats) -> Sparse:
        """Values at the nodes → values at these positions. Rows outside the grid are empty."""

    @abstractmethod
    def node_operator(self, quantity: str) -> Sparse:
        """ψ → kappa, gamma1 or gamma2 at the nodes."""

    @abstractmethod
    def operator(self, quantity: str, x: Floats, y: Floats) -> Sparse:
        """ψ → psi, alpha1, alpha2, kappa, gamma1 or gamma2 at these positions."""

    @abstractmethod
    def differences(self, order: int) -> Sparse:
        """D such that |Du|² is ∫|∇u|² (order 1) or ∫ hH ‖∇∇u‖² (order 2).

        h is the local cell size and H the largest, so fine cells may bend more.
        Each row of order 1 joins two neighbouring nodes.
        """

    @abstractmethod
    def edge_differences(self) -> Sparse:
        """D such that |Du|² is ∫(du/ds)² ds along the boundary."""

    @cached_property
    def share(self) -> Floats:
        """The weight of each node in a sum over nodes: 1 inside, less on the boundary."""
        return np.asarray(self._laplacian.diagonal() / 4)

    def smooth(self, values: Floats, width: float) -> Floats:
        """Node values (or columns of them) under a Gaussian of `width` local cells.

        It is diffusion between neighbours, so nothing crosses a cut or leaves the field.
        """
        time = width**2 / 2
        steps = int(np.ceil(time / _DIFFUSION_STEP))
        for _ in range(steps):
            values = values - (time / steps) * (self._diffusion @ values)
        return values

    def _sampled(self, quantities: Sequence[str], x: Floats, y: Floats, psi: Floats) -> Floats:
        """(quantities, points): ψ or α of one potential, for which a grid needs no matrices."""
        return np.array([self.operator(quantity, x, y) @ psi for quantity in quantities])

    @cached_property
    def _laplacian(self) -> Sparse:
        first = self.differences(1)
        return first.T.tocsr() @ first

    @cached_property
    def _diffusion(self) -> Sparse:
        return scaled_rows(self._laplacian, 1 / self.share)
