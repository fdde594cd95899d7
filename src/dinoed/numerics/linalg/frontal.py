"""Compiled kernels of the multifrontal solver.

A front [[P, U], [L, S]] is stored as (P⁻¹, W = −P⁻¹U, L) and passes S + L W to its parent, so that the
factorisation and every solve are dense matrix products. Rows are exchanged only within P.
The solves of a symmetric matrix need no L, so there the next front is stored over it.
"""

import numpy as np

from dinoed.arrays import Array
from dinoed.numerics.linalg.compiled import compiled
from dinoed.numerics.linalg.dissection import Fronts

_SMALL = 40  # below this size LAPACK's call overhead exceeds the work


@compiled
def _blocks(fronts: Fronts, factors: Array, f: int) -> tuple[Array, Array, Array]:
    p, b = fronts.start[f + 1] - fronts.start[f], fronts.border_start[f + 1] - fronts.border_start[f]
    upper = fronts.block_start[f] + p * p
    lower = upper + p * b
    return (
        factors[upper - p * p : upper].reshape(p, p),
        factors[upper:lower].reshape(p, b),
        factors[lower : lower + p * b].reshape(b, p),
    )


@compiled
def _update(fronts: Fronts, work: Array, f: int) -> tuple[Array, Array]:
    """Front f's Schur complement, and the positions of its rows in the parent."""
    place = fronts.in_parent[fronts.border_start[f] : fronts.border_start[f + 1]]
    b = fronts.border_start[f + 1] - fronts.border_start[f]
    return work[fronts.update_start[f] : fronts.update_start[f] + b * b].reshape(b, b), place


@compiled
def _invert_small(a: Array) -> None:
    """Gauss–Jordan with row exchanges, in place."""
    n = len(a)
    swaps, row = np.empty(n, np.intp), np.empty(n)
    for k in range(n):
        best = k
        for i in range(k + 1, n):
            if abs(a[i, k]) > abs(a[best, k]):
                best = i
        swaps[k] = best
        scale = 1.0 / a[best, k]
        for j in range(n):
            row[j] = a[best, j] * scale
            a[best, j] = a[k, j]
        row[k] = scale
        for i in range(n):
            factor = a[i, k]
            a[i, k] = 0.0
            for j in range(n):
                a[i, j] -= factor * row[j]
        for j in range(n):
            a[k, j] = row[j]
    for k in range(n - 1, -1, -1):
        if swaps[k] != k:
            for i in range(n):
                a[i, k], a[i, swaps[k]] = a[i, swaps[k]], a[i, k]


@compiled
def _assign(target: Array, source: Array, sign: float) -> None:
    for i in range(target.shape[0]):
        for j in range(target.shape[1]):
            target[i, j] = sign * source[i, j]


@compiled
def _add_row(target: Array, source: Array, place: Array, shift: int) -> None:
    for j in range(len(place)):
        target[np.uintp(place[j] - shift)] += source[j]


@compiled
def factorise(fronts: Fronts, data: Array, factors: Array, work: Array) -> None:
    for f in range(len(fronts.children)):
        pivot, upper, lower = _blocks(fronts, factors, f)
        own = factors[fronts.block_start[f] : fronts.block_start[f] + pivot.size + upper.size + lower.size]
        own[:] = 0.0
        for e in range(fronts.entry_start[f], fronts.entry_start[f + 1]):
            own[fronts.entry_target[e]] = data[fronts.entry_source[e]]
        p = len(pivot)
        for child in fronts.children[f]:
            if child >= 0:
                update, place = _update(fronts, work, child)
                split = np.searchsorted(place, p)
                head, tail = place[:split], place[split:]
                for i in range(split):
                    _add_row(pivot[place[i]], update[i], head, 0)
                    _add_row(upper[place[i]], update[i, split:], tail, p)
                for i in range(split, len(place)):
                    _add_row(lower[place[i] - p], update[i], head, 0)
        if p <= _SMALL:
            _invert_small(pivot)
        else:
            _assign(pivot, np.linalg.inv(pivot), 1.0)
        schur, _ = _update(fronts, work, f)
        if p and len(schur):
            _assign(upper, np.dot(pivot, upper), -1.0)
            np.dot(lower, upper, schur)
        else:
            schur[:] = 0.0
        for child in fronts.children[f]:
            if child >= 0:
                update, place = _update(fronts, work, child)
                split = np.searchsorted(place, p)
                tail = place[split:]
                for i in range(split, len(place)):
                    _add_row(schur[place[i] - p], update[i, split:], tail, p)


@compiled
def _is_zero(block: Array) -> bool:
    for value in block.ravel():  # noqa: SIM110 (numba has no generators)
        if value != 0.0:
            return False
    return True


@compiled
def solve(fronts: Fronts, factors: Array, x: Array, transpose: bool, symmetric: bool) -> None:
    """Overwrite x (n, columns), in elimination order, with the solution. Zero blocks (point loads) are skipped."""
    columns = x.shape[1]
    down_by_upper, up_by_lower = transpose or symmetric, transpose and not symmetric
    for f in range(len(fronts.children)):
        own = x[fronts.start[f] : fronts.start[f + 1]]
        if _is_zero(own):
            continue
        inverse, upper, lower = _blocks(fronts, factors, f)
        if not down_by_upper:
            _assign(own, np.dot(inverse, own), 1.0)
        border = fronts.border[fronts.border_start[f] : fronts.border_start[f + 1]]
        if len(border):
            change = np.dot(upper.T, own) if down_by_upper else np.dot(lower, own)
            sign = 1.0 if down_by_upper else -1.0
            for i in range(len(border)):
                row = x[border[i]]
                for j in range(columns):
                    row[j] += sign * change[i, j]
        if symmetric:
            _assign(own, np.dot(inverse, own), 1.0)
    for f in range(len(fronts.children) - 1, -1, -1):
        own = x[fronts.start[f] : fronts.start[f + 1]]
        if not len(own):
            continue
        inverse, upper, lower = _blocks(fronts, factors, f)
        border = fronts.border[fronts.border_start[f] : fronts.border_start[f + 1]]
        if len(border):
            known = np.empty((len(border), columns))
            for i in range(len(border)):
                row = x[border[i]]
                for j in range(columns):
                    known[i, j] = row[j]
            change = np.dot(lower.T, known) if up_by_lower else np.dot(upper, known)
            sign = -1.0 if up_by_lower else 1.0
            for i in range(len(own)):
                for j in range(columns):
                    own[i, j] += sign * change[i, j]
        if up_by_lower:
            _assign(own, np.dot(inverse.T, own), 1.0)
