"""Which cells, facets and points are the same or connected, found by sorting."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from dinoed.arrays import Array, Indices


def simplex_keys(simplices: Indices) -> Indices:
    """One integer per row. Two are equal where the rows have the same vertices, in any order."""
    base = int(simplices.max(initial=0)) + 1
    keys = np.zeros(len(simplices), dtype=np.intp)
    for column in np.sort(simplices, axis=1).T:
        if (int(keys.max(initial=0)) + 1) * base > np.iinfo(np.intp).max:
            keys = np.unique(keys, return_inverse=True)[1]
        keys = keys * base + column
    return keys


def distinct(simplices: Indices) -> tuple[Indices, Indices]:
    """The simplices without repeats, in their order, and where each of the given ones is among those."""
    _, first, same = np.unique(simplex_keys(simplices), return_index=True, return_inverse=True)
    position = np.argsort(np.argsort(first))
    return simplices[np.sort(first)], position[same]


def cell_facets(cells: Indices) -> Indices:
    """The facets of all cells. Row c · corners + v is that of cell c which is opposite its vertex v."""
    corners = cells.shape[1]
    others = [np.delete(np.arange(corners), vertex) for vertex in range(corners)]
    return cells[:, others].reshape(-1, corners - 1)


def are_facets(candidates: Indices, cells: Indices) -> Array:
    """A mask of the candidates that are a facet of some cell."""
    near = np.isin(cells, candidates).sum(axis=1) >= candidates.shape[1]
    keys = simplex_keys(np.concatenate([candidates, cell_facets(cells[near])]))
    return np.isin(keys[: len(candidates)], keys[len(candidates) :])


def components(count: int, pairs: Indices) -> Indices:
    """The number of the connected part that each of `count` things is in, given the pairs that are linked."""
    links = sparse.csr_array((np.ones(len(pairs), dtype=bool), pairs.T), shape=(count, count))
    return connected_components(links, directed=False)[1]
