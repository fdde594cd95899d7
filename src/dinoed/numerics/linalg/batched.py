"""Batched linear algebra that reads the same for NumPy's arrays and torch's tensors.

The two libraries share most names, so code that serves both asks for the `library` of its argument. This module has
the operations in which they differ.
"""

import sys
from contextlib import suppress
from typing import Any

import numpy as np
import scipy  # it loads its slow parts on first use

from dinoed.arrays import Array, Indices

Values = Any  # an array or a tensor


def library(values: Values) -> Any:
    return np if isinstance(values, np.ndarray) else sys.modules["torch"]


def like(values: Values, other: Values) -> Values:
    """The values, in the library, in the precision and on the device of `other`."""
    return library(other).asarray(values, dtype=other.dtype, device=other.device)


def in_double(values: Values) -> Values:
    return library(values).asarray(values, dtype=library(values).float64)


def as_array(values: Values) -> Array:
    return np.asarray(values.cpu() if hasattr(values, "cpu") else values).astype(float)


def diagonals(matrices: Values) -> Values:
    return matrices.diagonal(0, -2, -1)


def dots(left: Values, right: Values) -> Values:
    """The inner products along the last axis."""
    return np.vecdot(left, right) if library(left) is np else (left * right).sum(-1)


def squared_lengths(rows: Values) -> Values:
    return np.vecdot(rows, rows) if library(rows) is np else rows.norm(dim=-1).square()


def taken(table: Values, places: Indices) -> Values:
    """table[:, places], as a new table in the usual order."""
    if library(table) is np:
        return np.take(table, places, axis=1)
    chosen = table.index_select(1, library(table).tensor(places.ravel(), device=table.device))
    return chosen.unflatten(1, places.shape)


def padded(rows: Values, zeros: int) -> Values:
    """With so many zeros at the end of each row."""
    shape, xp = (*rows.shape[:-1], zeros), library(rows)
    return xp.concatenate([rows, xp.zeros(shape, dtype=rows.dtype, device=rows.device)], axis=-1)


def cholesky(matrices: Values) -> tuple[Values, Values]:
    """Lower-triangular factors, and the mask of the matrices that have none."""
    if library(matrices) is not np:
        roots, failed = library(matrices).linalg.cholesky_ex(matrices)
        return roots, failed != 0
    with suppress(np.linalg.LinAlgError):
        return np.linalg.cholesky(matrices), np.zeros(matrices.shape[:-2], bool)
    roots = np.full_like(matrices, np.nan)
    for place in np.ndindex(matrices.shape[:-2]):
        with suppress(np.linalg.LinAlgError):
            roots[place] = np.linalg.cholesky(matrices[place])
    return roots, np.isnan(diagonals(roots)).any(-1)


def _substituted(root: Array, table: Array) -> Array:
    """By one loop: over the matrices or over their rows, whichever are fewer."""
    batch, size = np.broadcast_shapes(root.shape[:-2], table.shape[:-2]), root.shape[-1]
    root, result = np.broadcast_to(root, (*batch, size, size)), np.empty((*batch, *table.shape[-2:]), table.dtype)
    result[...] = table
    if np.prod(batch) < size and result.size:
        solve = scipy.linalg.get_blas_funcs("trsm", (result,))
        for place in np.ndindex(batch):  # BLAS sees the transposes, and overwrites the result
            solve(1.0, root[place].T, result[place].T, side=1, overwrite_b=True)
        return result
    for row in range(size):
        result[..., row, :] -= (root[..., row : row + 1, :row] @ result[..., :row, :])[..., 0, :]
        result[..., row, :] /= root[..., row, row, None]
    return result


def divided(root: Values, table: Values) -> Values:
    """root⁻¹ · table, for lower-triangular roots."""
    if root.shape[-1] == 1:
        return table / root
    if library(root) is np:
        return _substituted(root, table)
    return library(root).linalg.solve_triangular(root, table, upper=False)


def solved(root: Values, table: Values) -> Values:
    """(root · rootᵀ)⁻¹ · table."""
    if library(root) is not np:
        return library(root).cholesky_solve(table, root)
    backwards = root.mT[..., ::-1, ::-1]  # lower triangular again
    return divided(backwards, divided(root, table)[..., ::-1, :])[..., ::-1, :]
