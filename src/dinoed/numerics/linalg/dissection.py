"""Symbolic analysis for the multifrontal solver: geometric nested dissection, done once per pattern."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from dinoed.arrays import Array, Indices

LEAF_SIZE = 16
_CUTS = np.linspace(0.35, 0.65, 13)


class Fronts(NamedTuple):
    """The elimination tree in postorder, as flat arrays. Unknowns are numbered in elimination order.

    Front f eliminates the unknowns start[f]:start[f+1] (p of them) and updates the b unknowns
    border[border_start[f]:border_start[f+1]]. Its factor blocks (p×p, p×b, b×p) begin at block_start[f].
    """

    start: Indices
    border_start: Indices
    border: Indices
    in_parent: Indices  # beside `border`: each unknown's position in the parent's front
    children: Indices  # (fronts, 2), -1 where there is none
    block_start: Indices
    update_start: Indices  # where the b×b Schur complement waits for the parent
    entry_start: Indices
    entry_source: Indices  # per front, the matrix entries it owns …
    entry_target: Indices  # … and their offsets in its factor blocks
    workspace: int
    storage: int  # of the factors


def _bisect(nodes: Indices, position: Array, reach: Array) -> tuple[Indices, Indices, Indices] | None:
    """(left, right, separator) for the best of a few axis-aligned cuts, or None if none splits `nodes`."""
    x, far = position[nodes], reach[nodes]
    cuts = np.sort(x, axis=0)[(_CUTS * len(nodes)).astype(int)][:, None, :]
    right, left = x > cuts, far <= cuts
    n_right, n_left = right.sum(axis=1), left.sum(axis=1)
    balance = n_left * n_right
    if not balance.any():
        return None
    cost = np.where(balance > 0, (len(nodes) - n_left - n_right + 1) / np.maximum(balance, 1), np.inf)
    cut, axis = np.unravel_index(np.argmin(cost), cost.shape)
    is_left, is_right = left[cut, :, axis], right[cut, :, axis]
    return nodes[is_left], nodes[is_right], nodes[~(is_left | is_right)]


def _dissect(pattern: sparse.csr_array, position: Array) -> list[tuple[Indices, tuple[int, int], int]]:
    """(pivots, children, depth) of every front, in postorder."""
    reach = np.maximum.reduceat(position[pattern.indices], pattern.indptr[:-1], axis=0)
    tree: list[tuple[Indices, tuple[int, int], int]] = []

    def visit(nodes: Indices, depth: int) -> int:
        parts = _bisect(nodes, position, reach) if len(nodes) > LEAF_SIZE else None
        if parts is None:
            tree.append((nodes, (-1, -1), depth))
        else:
            left, right, separator = parts
            children = visit(left, depth + 1), visit(right, depth + 1)
            tree.append((separator, children, depth))
        return len(tree) - 1

    visit(np.arange(len(position)), 0)
    return tree


def _offsets(sizes: Array | list[int]) -> Indices:
    return np.concatenate([[0], np.cumsum(sizes)]).astype(np.intp)


def _stack_updates(sizes: Indices, children: Indices, depth: Indices) -> tuple[Indices, int]:
    """Place the Schur complements on two stacks by depth, so that none overlaps its children's."""
    offset = np.zeros(len(sizes), np.intp)
    top, peak = [0, 0], [0, 0]
    for front, size in enumerate(sizes):
        side = depth[front] % 2
        offset[front] = top[side]
        top[side] += size
        peak[side] = max(peak[side], top[side])
        top[1 - side] -= sum(sizes[child] for child in children[front] if child >= 0)
    return offset + peak[0] * (depth % 2), int(sum(peak))


def analyse(pattern: sparse.csr_array, position: Array, symmetric: bool = False) -> tuple[Indices, Fronts]:
    """The elimination order and tree for a square pattern whose unknowns sit at `position` (n, dim)."""
    n = pattern.shape[0]
    ones = sparse.csr_array((np.ones(pattern.nnz), pattern.indices, pattern.indptr), shape=pattern.shape)
    graph = (ones + ones.T + sparse.eye_array(n)).tocsr()
    tree = _dissect(graph, position)
    order = np.concatenate([pivots for pivots, _, _ in tree])
    start = _offsets([len(pivots) for pivots, _, _ in tree])
    children = np.array([pair for _, pair, _ in tree], dtype=np.intp)
    rank = np.argsort(order)
    graph = graph[order]

    rows, columns = rank[np.repeat(np.arange(n), np.diff(pattern.indptr))], rank[pattern.indices]
    owner = np.searchsorted(start, np.minimum(rows, columns), side="right") - 1
    entry_source = np.argsort(owner, kind="stable")
    entry_start = _offsets(np.bincount(owner, minlength=len(tree)))
    entry_target = np.empty_like(entry_source)

    borders: list[Indices] = []
    in_parent = [np.empty(0, np.intp)] * len(tree)
    local = np.empty(n, np.intp)
    for front in range(len(tree)):
        first, stop = start[front], start[front + 1]
        below = [child for child in children[front] if child >= 0]
        touched = rank[graph.indices[graph.indptr[first] : graph.indptr[stop]]]
        touched = np.concatenate([touched, *(borders[child] for child in below)])
        borders.append(np.unique(touched[touched >= stop]))
        p, b = stop - first, len(borders[front])
        local[first:stop], local[borders[front]] = np.arange(p), p + np.arange(b)
        for child in below:
            in_parent[child] = local[borders[child]]
        owned = slice(entry_start[front], entry_start[front + 1])
        i, j = local[rows[entry_source[owned]]], local[columns[entry_source[owned]]]
        entry_target[owned] = np.where(j >= p, p * p + i * b + j - p, i * p + j + (i >= p) * p * b)

    pivots, border = np.diff(start), np.array([len(nodes) for nodes in borders])
    update_start, workspace = _stack_updates(border**2, children, np.array([depth for _, _, depth in tree]))
    whole = pivots * (pivots + 2 * border)
    block_start = _offsets(whole - pivots * border if symmetric else whole)
    return order, Fronts(
        start=start,
        border_start=_offsets(border),
        border=np.concatenate(borders),
        in_parent=np.concatenate(in_parent),
        children=children,
        block_start=block_start,
        update_start=update_start,
        entry_start=entry_start,
        entry_source=entry_source,
        entry_target=entry_target,
        workspace=workspace,
        storage=int((block_start[:-1] + whole).max()),
    )
