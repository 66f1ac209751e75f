"""What must hold for the arrays and operators of any geometry that is laid out."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from lensframe.arrays import Floats, Integers, Sparse
from lensframe.contracts.geometry import Geometry
from lensframe.fit.newton.preconditioner import gauge_points
from lensframe.lens.quantities import CURVATURES, QUANTITIES
from lensframe.testing.findings import Fault, require, require_array

_AREA_TOLERANCE = 0.05


def check_shapes(geometry: Geometry) -> None:
    """`setup` made every array, with one finite entry for each node or unknown."""
    of_nodes, of_unknowns = ("x", "y", "area", "piece", "observed"), ("psi_x", "psi_y", "psi_piece")
    missing = [name for name in (*of_nodes, *of_unknowns, "axes") if not hasattr(geometry, name)]
    require(not missing, f"`setup` must set {', '.join(missing)}. A GridGeometry calls `lay_out`.")
    for names, each in ((of_nodes, "node"), (of_unknowns, "unknown")):
        shape = (np.size(getattr(geometry, names[0])),)
        for name in names:
            require_array(getattr(geometry, name), shape, f"`{name}`", f"Give one for each {each}.")
            require(np.isfinite(getattr(geometry, name)).all(), f"`{name}` must be finite.")
    require(geometry.observed.dtype == bool, "`observed` must hold booleans.")
    for name in ("piece", "psi_piece"):
        labels = getattr(geometry, name)
        require(
            labels.dtype.kind in "iu" and set(labels) == set(range(geometry.piece.max() + 1)),
            f"`{name}` must number the pieces with the integers from 0, leaving none out.",
        )
    require(
        len(geometry.axes) == 2 and all(np.all(np.diff(axis) > 0) for axis in geometry.axes),
        "`axes` must be two increasing arrays.",
    )
    inside = geometry.contains(geometry.x, geometry.y)
    require_array(inside, geometry.x.shape, "the result of `contains`", "Answer for each position.")
    require(
        inside.dtype == bool and inside.all(),
        "`contains` must be True at every node. Count the edge as inside.",
    )


def check_pieces(geometry: Geometry, x: Floats, y: Floats) -> None:
    """No row of any operator may reach into two pieces."""
    if not geometry.piece.any():
        return
    nodes, unknowns = geometry.piece, geometry.psi_piece
    stencils = [(f"differences({k})", geometry.differences(k), nodes) for k in (1, 2)]
    stencils += [("edge_differences", geometry.edge_differences(), nodes)]
    stencils += [("interpolation", geometry.interpolation(x, y), nodes)]
    stencils += [(f"node_operator('{q}')", geometry.node_operator(q), unknowns) for q in CURVATURES]
    stencils += [(f"operator('{q}')", geometry.operator(q, x, y), unknowns) for q in QUANTITIES]
    for call, matrix, piece in stencils:
        row, column = _matrix(matrix, None, len(piece), call).nonzero()
        own = np.zeros(matrix.shape[0], int)
        own[row] = piece[column]
        if call.startswith("node_operator") and len(own) == len(nodes):
            own = nodes
        place = (geometry.x, geometry.y) if piece is nodes else (geometry.psi_x, geometry.psi_y)
        require_separate(call, own[row], piece[column], place[0][column], place[1][column])


def require_separate(call: str, one: Integers, other: Integers, x: Floats, y: Floats) -> None:
    """For the entries of a matrix: the pieces of their rows and columns, and where they lie."""
    for at in np.flatnonzero(one != other)[:1]:
        first, second = sorted((one[at], other[at]))
        raise Fault(
            f"`{call}` has a stencil that joins two pieces of the field ({first} and {second}), "
            f"near x = {x[at]:.0f}, y = {y[at]:.0f} arcsec. Each piece has a mass sheet of its "
            "own: end the stencil where `piece` changes."
        )


def check_interpolation(geometry: Geometry, x: Floats, y: Floats) -> None:
    """Interpolation is exact for linear functions, and empty outside the grid."""
    matrix = _matrix(geometry.interpolation(x, y), len(x), len(geometry.x), "interpolation")
    nodes, points = (np.c_[np.ones(len(a)), a, b] for a, b in ((geometry.x, geometry.y), (x, y)))
    require(
        np.allclose(matrix @ nodes, points, rtol=0, atol=1e-8 * (1 + abs(nodes).max())),
        "`interpolation` does not reproduce a linear function. Its weights must sum to 1, and "
        "have their centroid at the position.",
    )
    far = geometry.x.max() + 10 * np.ptp(geometry.x) * np.array([1.0, -1.0]), geometry.y[:2]
    require(not geometry.contains(*far).any(), "`contains` must be False far outside the grid.")
    require(
        not abs(geometry.interpolation(*far)).sum(),
        "`interpolation` must give empty rows for positions outside the grid.",
    )


def check_operators(geometry: Geometry, x: Floats, y: Floats) -> None:
    """Every operator is exact for a quadratic potential."""
    side = max(np.ptp(geometry.x), np.ptp(geometry.y))

    def quadratic(x: Floats, y: Floats) -> dict[str, Any]:
        x, y = x - geometry.x.mean(), y - geometry.y.mean()
        psi = 0.35 * x**2 + 0.2 * x * y - 0.05 * y**2 + side * (0.3 * x - 0.1 * y + side)
        alpha = 0.7 * x + 0.2 * y + 0.3 * side, 0.2 * x - 0.1 * y - 0.1 * side
        return dict(zip(QUANTITIES, (psi, *alpha, 0.3, 0.4, 0.2), strict=True))

    psi, true = quadratic(geometry.psi_x, geometry.psi_y)["psi"], quadratic(x, y)
    found = [("node_operator", q, geometry.node_operator(q), len(geometry.x)) for q in CURVATURES]
    found += [("operator", q, geometry.operator(q, x, y), len(x)) for q in QUANTITIES]
    for method, name, matrix, rows in found:
        call = f"{method}('{name}')"
        error = abs(_matrix(matrix, rows, len(psi), call) @ psi - true[name]).max()
        require(
            error <= 1e-6 * np.abs(true[name]).max(),
            f"`{call}` is off by {error:.3g} for a quadratic ψ, where it must be exact. Mind "
            "uneven spacings, and κ = (ψ₁₁ + ψ₂₂)/2, γ₁ = (ψ₁₁ − ψ₂₂)/2, γ₂ = ψ₁₂.",
        )


def check_areas(geometry: Geometry) -> None:
    """The nodes' areas are positive, and add up to the ground that the grid contains."""
    require(np.all(geometry.area > 0), "`area` must be positive at every node.")
    across, up = (
        values.min() + np.ptp(values) * (np.arange(401) + 0.5) / 401
        for values in (geometry.x, geometry.y)
    )
    inside = geometry.contains(*(part.ravel() for part in np.meshgrid(across, up)))
    covered = inside.mean() * np.ptp(geometry.x) * np.ptp(geometry.y)
    require(
        abs(geometry.area.sum() / covered - 1) < _AREA_TOLERANCE,
        f"`area` sums to {geometry.area.sum():.4g} arcsec², but `contains` covers {covered:.4g}. "
        "A node on the edge stands only for the part of its cell that is inside.",
    )


def check_differences(geometry: Geometry) -> None:
    """First differences vanish for constants, and second ones for linear functions."""
    count, area = len(geometry.x), geometry.area.sum()
    first, second = (_matrix(geometry.differences(k), None, count, "differences") for k in (1, 2))
    edge = _matrix(geometry.edge_differences(), None, count, "edge_differences")
    x, y, level = geometry.x - geometry.x.mean(), geometry.y - geometry.y.mean(), geometry.piece + 1
    for call, matrix, flat, what in (
        ("differences(1)", first, level, "constant"),
        ("edge_differences", edge, level, "constant"),
        ("differences(2)", second, level + x - 2 * y, "linear"),
    ):
        require(
            matrix.nnz and np.all(abs(matrix @ flat) <= 1e-8 * (abs(matrix) @ abs(flat))),
            f"`{call}` must have rows, and vanish for values that are {what} in each piece.",
        )
    require(
        np.all((first != 0).sum(axis=1) == 2), "each row of `differences(1)` must join two nodes."
    )
    require(
        connected_components(abs(first.T) @ abs(first))[0] == geometry.piece.max() + 1,
        "`differences(1)` must link all nodes of a piece. Number what it leaves apart in `piece`.",
    )
    for slope in (x, y):
        ratio = np.sum((first @ slope) ** 2) / area
        require(
            abs(ratio - 1) < 2 * _AREA_TOLERANCE,
            f"`differences(1)` gives {ratio:.3g} times ∫|∇u|² for a linear u. Weight each "
            "difference by √(width / length) of its edge.",
        )
    require(
        all(abs(second @ bend).max() > 1e-6 * abs(second).max() for bend in (x * x, x * y, y * y)),
        "`differences(2)` must see each of x², xy and y².",
    )


def check_smoothing(geometry: Geometry) -> None:
    """Smoothing damps noise, and keeps each piece's constant and sum."""
    noise = np.random.default_rng(0).standard_normal((len(geometry.x), 2))
    smooth, level = geometry.smooth(noise.copy(), 1.5), geometry.piece + 1.0
    require_array(smooth, noise.shape, "the result of `smooth`", "Smooth each column.")
    require(
        np.allclose(geometry.smooth(level.copy(), 1.5), level),
        "`smooth` must leave a constant in each piece as it is. Let nothing cross an edge.",
    )
    before, after = (np.bincount(geometry.piece, geometry.share * u[:, 0]) for u in (noise, smooth))
    require(
        np.allclose(before, after, atol=1e-8 * geometry.share.sum()),
        "`smooth` must conserve each piece's sum, weighted by `share`.",
    )
    require(smooth.std() < 0.7 * noise.std(), "`smooth` hardly damps noise. Its width is in cells.")


def check_unknowns(geometry: Geometry) -> None:
    """Every unknown enters κ at some node."""
    unused = len(geometry.psi_x) - len(set(geometry.node_operator("kappa").nonzero()[1]))
    require(
        not unused,
        f"{unused} unknowns enter no κ, so nothing constrains them. Leave them out of `psi_x`, and "
        "extrapolate where `node_operator` needs them.",
    )


def check_definiteness(geometry: Geometry) -> None:
    """κ everywhere and γ on the edge must fix ψ up to a plane. The priors see no more."""
    edge = np.unique(sparse.csr_array(geometry.edge_differences()).indices)
    kappa, *shears = (sparse.csr_array(geometry.node_operator(name)) for name in CURVATURES)
    weights = sparse.diags_array(np.r_[geometry.area, geometry.area[edge], geometry.area[edge]])
    rows = sparse.vstack([kappa, *(shear[edge] for shear in shears)], format="csc")
    rows = weights @ rows[:, np.setdiff1d(np.arange(rows.shape[1]), gauge_points(geometry))]
    complaint = (
        "κ at the nodes and γ on the edge leave more of ψ free than a plane in each piece. Remove "
        "surplus unknowns, and let `edge_differences` run along every boundary, holes included."
    )
    matrix = sparse.csc_array(rows.T @ rows)
    try:
        factor = splu(matrix + 1e-15 * sparse.diags_array(matrix.diagonal()))
    except RuntimeError as error:
        raise Fault(complaint) from error
    # Inverse iteration finds the softest mode.
    mode = np.random.default_rng(0).standard_normal(matrix.shape[0])
    for _ in range(4):
        mode = factor.solve(mode / np.linalg.norm(mode))
    require(np.linalg.norm(rows @ mode) > 1e-9 * np.linalg.norm(abs(rows) @ abs(mode)), complaint)


def _matrix(matrix: Any, rows: int | None, columns: int, call: str) -> Sparse:
    require(
        sparse.issparse(matrix) and matrix.shape == (rows or matrix.shape[0], columns),
        f"`{call}` must return a scipy.sparse array of shape ({rows or 'any'}, {columns}).",
    )
    return sparse.csr_array(matrix)
