"""Small constructions of CSR matrices, cheaper than scipy's general ones."""

import numpy as np
from scipy import sparse

from lensframe.arrays import Floats, Integers, Sparse


def widened(matrix: Sparse, columns: int) -> Sparse:
    """The same rows, with empty columns on the right."""
    rows = matrix if isinstance(matrix, sparse.csr_array) else sparse.csr_array(matrix)
    if rows.shape[1] == columns:
        return rows
    return sparse.csr_array((rows.data, rows.indices, rows.indptr), (rows.shape[0], columns))


def scaled_rows(matrix: Sparse, factors: Floats) -> Sparse:
    """diag(factors) @ matrix."""
    data = matrix.data * np.repeat(factors, np.diff(matrix.indptr))
    return sparse.csr_array((data, matrix.indices, matrix.indptr), matrix.shape)


def diagonal(values: Floats) -> Sparse:
    """diag(values)."""
    places = np.arange(len(values) + 1, dtype=np.int32)
    return sparse.csr_array((values, places[:-1], places), (len(values),) * 2)


def selection(columns: Integers, size: int) -> Sparse:
    """The matrix that picks these entries from a vector of this size."""
    count = len(columns)
    return sparse.csr_array((np.ones(count), columns, np.arange(count + 1)), (count, size))


def block_diagonal(blocks: list[Sparse]) -> Sparse:
    """The blocks along the diagonal."""
    ends = np.cumsum([block.shape[1] for block in blocks]).tolist()
    shifted = [
        sparse.csr_array((b.data, b.indices + (end - b.shape[1]), b.indptr), (b.shape[0], ends[-1]))
        for b, end in zip(blocks, ends, strict=True)
    ]
    return sparse.vstack(shifted, format="csr")


def pointwise_blocks(blocks: Floats) -> Sparse:
    """(v, v, n) blocks as one matrix on vectors that are laid out as (v, n)."""
    variables, sites = blocks.shape[1:]
    size = variables * sites
    columns = np.arange(size, dtype=np.int32).reshape(variables, sites).T.ravel()
    entries = (blocks.transpose(0, 2, 1).ravel(), np.tile(columns, variables))
    starts = variables * np.arange(size + 1, dtype=np.int32)
    return sparse.csr_array((*entries, starts), (size, size))
